"""The store's counts as Prometheus metrics. They cover the whole deployment, so every API process gives the same."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from anyio import move_on_after, to_thread
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from redis import RedisError

from proxserve.store.presence import processes_of
from proxserve.store.statistics import Tally
from proxserve.store.store import Store

EXPONENTS = range(2, 23)
"""The bounds of a histogram are these powers of two, in milliseconds."""
PATIENCE_SECONDS = 3
"""With a Redis that hangs. Prometheus gives a scrape ten."""

_COUNTERS = {
    "submitted": ("jobs_submitted", "Accepted jobs.", ["kind"]),
    "ended": ("jobs_ended", "Jobs that reached a final state.", ["kind", "status", "termination"]),
    "retries": ("job_retries", "Times that a running job went back to the queue.", ["reason"]),
    "webhooks": ("webhook_attempts", "Attempts at delivery.", ["outcome"]),
}
_HISTOGRAMS = {
    "wait": ("job_wait_seconds", "From entering the queue to reaching a worker.", "priority"),
    "run": ("job_run_seconds", "The last attempt of each job, from its start to its end.", "kind"),
}


@dataclass
class _Scrape(Collector):
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics


async def scrape(store: Store, tenants: Sequence[str], with_others: bool) -> bytes:
    """While the store is away, only that it is. `with_others` adds the tenants that only the store knows."""

    def read() -> bytes:
        known = sorted({*tenants, *(store.statistics.tenants() if with_others else ())})
        return generate_latest(_Scrape([_store_up(True), *_counted(store, known)]))

    with move_on_after(PATIENCE_SECONDS), suppress(RedisError):
        return await to_thread.run_sync(read, abandon_on_cancel=True)
    return generate_latest(_Scrape([_store_up(False)]))


def _store_up(is_up: bool) -> Metric:
    return GaugeMetricFamily("proxserve_store_up", "Whether Redis answered this process.", is_up)


def _counted(store: Store, tenants: Sequence[str]) -> Iterator[Metric]:
    tallies = {tenant: store.statistics.of(tenant) for tenant in tenants}
    workers = store.presence.workers()
    yield GaugeMetricFamily("proxserve_workers", "Warmed-up workers.", len(workers))
    yield GaugeMetricFamily("proxserve_solver_processes", "How many jobs they can run at once.", processes_of(workers))
    yield from _gauges(tallies)
    for series, (name, meaning, labels) in _COUNTERS.items():
        counter = CounterMetricFamily(f"proxserve_{name}", meaning, labels=["tenant", *labels])
        for values, count in _counts(tallies, series):
            counter.add_metric(values, count)
        yield counter
    for series, (name, meaning, label) in _HISTOGRAMS.items():
        histogram = HistogramMetricFamily(f"proxserve_{name}", meaning, labels=["tenant", label])
        yield _filled(histogram, tallies, series)


def _gauges(tallies: Mapping[str, Tally]) -> Sequence[Metric]:
    by_lane = ["tenant", "priority"]
    depth = GaugeMetricFamily("proxserve_queue_depth", "Queued jobs.", labels=by_lane)
    age = GaugeMetricFamily("proxserve_queue_age_seconds", "How long the first of them has waited.", labels=by_lane)
    running = GaugeMetricFamily("proxserve_jobs_running", "Running jobs.", labels=["tenant"])
    stored = GaugeMetricFamily("proxserve_stored_bytes", "Arrays and records.", labels=["tenant"])
    webhooks = GaugeMetricFamily("proxserve_webhooks_pending", "Of ended jobs, not yet delivered.", labels=["tenant"])
    for tenant, tally in tallies.items():
        for lane in tally.lanes:
            depth.add_metric([tenant, lane.name], lane.jobs)
            age.add_metric([tenant, lane.name], lane.oldest_milliseconds / 1000)
        for gauge, value in (running, tally.running), (stored, tally.stored_bytes), (webhooks, tally.pending_webhooks):
            gauge.add_metric([tenant], value)
    return depth, age, running, stored, webhooks


def _counts(tallies: Mapping[str, Tally], series: str) -> Iterator[tuple[list[str], int]]:
    for tenant, tally in tallies.items():
        for field, count in sorted(tally.counters.items()):
            name, *labels = field.split(":")
            if name == series:
                yield [tenant, *labels], count


def _filled(histogram: HistogramMetricFamily, tallies: Mapping[str, Tally], series: str) -> Metric:
    parts: defaultdict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for (*labels, part), count in _counts(tallies, series):
        parts[tuple(labels)][part] = count
    for values, counts in parts.items():
        total = counts.pop("sum") / 1000
        buckets = [
            (
                str(2**bound / 1000).replace("inf", "+Inf"),
                sum(count for part, count in counts.items() if int(part) <= bound),
            )
            for bound in (*EXPONENTS, math.inf)
        ]
        histogram.add_metric(values, buckets, total)
    return histogram
