"""The worker's watch over its solver processes, for what they cannot do themselves."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import psutil

from proxserve.logs import labelled
from proxserve.schema.jobs import ProblemDetails
from proxserve.store.leases import Lease, Leases, Progress
from worker.slots import Slot

log = logging.getLogger(__name__)


@dataclass
class _Seen:
    cpu_seconds: float
    told_to_stop_at: float = math.inf
    is_settled: bool = False


class Watchdog:
    def __init__(self, leases: Leases, slots: Sequence[Slot], overrun_seconds: float) -> None:
        self._leases, self._slots, self._overrun = leases, slots, overrun_seconds
        self._seen: dict[str, _Seen] = {}
        """By token."""

    def look(self) -> None:
        held = [(slot, lease) for slot in self._slots if (lease := slot.lease(self._leases))]
        self._seen = {lease.token: self._seen[lease.token] for _, lease in held if lease.token in self._seen}
        for slot, lease in held:
            with labelled(job_id=lease.job_id):
                self._look_at(slot, lease)

    def _look_at(self, slot: Slot, lease: Lease) -> None:
        pid, cpu_seconds = slot.pid, _cpu_seconds(slot.pid)
        is_new, seen = lease.token not in self._seen, self._seen.setdefault(lease.token, _Seen(cpu_seconds or 0.0))
        if seen.is_settled or (is_new and cpu_seconds is not None):
            return
        if cpu_seconds is None:
            report_death(lease)
            seen.is_settled = True
            return
        # A library call can hold the GIL for longer than a lease. A frozen process uses no time, and gets no renewal.
        order = lease.renew(Progress()) if cpu_seconds > seen.cpu_seconds else lease.order()
        seen.cpu_seconds = cpu_seconds
        if order in ("cancel", "lost"):
            seen.told_to_stop_at = min(seen.told_to_stop_at, monotonic())
        if order != "cancel" and monotonic() > slot.deadline and slot.token.decode() == lease.token:
            detail = f"the solver did not stop within {self._overrun:g} s of its time limit, so it was killed"
            if lease.fail(Progress(), ProblemDetails.of(504, detail)):
                _kill(pid, lease, "overran its time limit")
        elif monotonic() > seen.told_to_stop_at + self._overrun and slot.token.decode() == lease.token:
            _kill(pid, lease, "did not stop when told to")


def report_death(lease: Lease) -> None:
    if lease.lose("died"):
        log.warning("job %s: its solver process died", lease.job_id)


def _kill(pid: int, lease: Lease, cause: str) -> None:
    log.warning("job %s: killing process %d, which %s", lease.job_id, pid, cause)
    with suppress(psutil.NoSuchProcess):
        psutil.Process(pid).kill()


def _cpu_seconds(pid: int) -> float | None:
    """None if the process is dead."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return float(sum(process.cpu_times()[:2]))
    return None
