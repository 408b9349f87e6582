"""What short requests cost the API: dry runs of long problems, long exports, and compression bombs."""

import bz2
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
import orjson

from benchmarks.report import Finding, print_header, print_row, print_summary
from benchmarks.servers import Server, ask, forget_peak, fresh_server, resident_bytes
from benchmarks.timing import timed
from proxserve.schema.limits import MOST_TERMS
from tests.support.small_requests import composite, differences, problems

EXPORTED_VALUES = 2_000_000


def _measured(server: Server, what: str, request: Callable[[], Any], at_once: int = 1) -> tuple[float, float, float]:
    """Seconds, the API's whole peak in MB, and the longest wait of `/healthz` meanwhile in ms."""
    api, connection, waits = server.role("service.server").pid, server.lean_connection(), [0.0]
    forget_peak(api)
    with ThreadPoolExecutor(at_once) as pool:
        runs = [pool.submit(timed, request) for _ in range(at_once)]
        while wait(runs, 0.01).not_done:
            waits.append(timed(lambda: ask(connection, "/healthz"))[0])
    found = max(run.result()[0] for run in runs), resident_bytes(api, "VmHWM") / 1e6, 1000 * max(waits)
    print_row(what, f"{found[0]:.2f}", f"{found[1]:,.0f}", f"{found[2]:,.0f}")
    return found


def _dry_run(what: str, problem: dict[str, Any]) -> tuple[float, float, float]:
    """On a new server, since a process keeps some of the memory that it has freed."""
    with fresh_server() as server:
        body, link = orjson.dumps({"problem": problem}), server.lean_connection()
        return _measured(server, f"{what} ({len(body):,} bytes)", lambda: ask(link, "/v1/jobs?dry_run=true", body))


def _nearly_empty() -> dict[str, dict[str, Any]]:
    """Apart from `problems`, since these reserve zeros that only the resident size shows to be free."""
    size, entries = 10**7, {"format": "coo", "row": [0, 0, 1, 1], "col": [0, 1, 0, 1], "data": [2, 1, 1, 2]}
    P, image = entries | {"shape": [size, size]}, entries | {"shape": [4000, 4000]}
    return {
        "A program with a sparse P of 10,000,000 columns": {"kind": "quadratic_program", "P": P},
        "That P beside differences": composite([size], {"type": "quadratic", "P": P}, differences(2)),
        "A sparse 4,000 × 4,000 point": {"kind": "prox", "point": image, "terms": [{"type": "l1"}]},
        "A sparse 4,000 × 4,000 kernel": composite(
            [4000, 4000], {"type": "l1", "A": {"operator": "convolution", "kernel": image}}
        ),
    }


def _export(server: Server, link: str, form: str, at_once: int) -> tuple[float, float, float]:
    def download() -> None:
        with server.client.stream("GET", link, params={"format": form}) as reply:
            if sum(map(len, reply.raise_for_status().iter_raw())) < EXPORTED_VALUES:
                raise SystemExit("the export is too short")

    return _measured(server, f"{EXPORTED_VALUES:,} values as {form.upper()}, {at_once} at once", download, at_once)


def _bombs(server: Server) -> float:
    bomb = 130 * bz2.compress(bytes(45_000_000))

    def upload() -> None:
        if server.client.post("/v1/datasets", content=bomb).status_code != 413:
            raise SystemExit("the bomb was not refused")

    return _measured(server, f"Two bzip2 bombs of {len(bomb):,} bytes, refused", upload, 2)[0]


def report() -> list[Finding]:
    print_header("Request", "Seconds", "API's peak, MB", "Longest wait, ms")
    cases = problems(MOST_TERMS) | _nearly_empty()
    seconds, peaks, _ = zip(*(_dry_run(*case) for case in cases.items()), strict=True)
    with fresh_server() as server:
        idle = _measured(server, "A second of idling", lambda: time.sleep(1))[1]
        point = np.random.default_rng(0).standard_normal(EXPORTED_VALUES)
        server.result(server.uploaded({"kind": "prox", "point": point, "terms": [{"type": "sum_squares"}]}))
        link = server.client.get("/v1/jobs").json()["items"][0]["links"]["solution"]
        exports = [_export(server, link, form, at_once) for form in ("json", "csv") for at_once in (1, 4)]
        bombs = _bombs(server)
    return [
        Finding("A dry run of a short request, the longest", max(seconds), 5, is_cost=True, unit=" s"),
        Finding("The API's peak during those", max(peaks), 250, is_cost=True, unit=" MB"),
        Finding(
            "What exports add to the idle API",
            max(peak for _, peak, _ in exports) - idle,
            250,
            is_cost=True,
            unit=" MB",
        ),
        Finding("Refusing two bzip2 bombs", bombs, 2, is_cost=True, unit=" s"),
    ]


if __name__ == "__main__":
    print_summary(report())
