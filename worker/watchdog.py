"""The worker's watch over its solver processes, for what they cannot do themselves."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import psutil

from proxserve.runtime.deaths import CRASHES, cause_of_death
from proxserve.runtime.logs import labelled
from proxserve.schema.jobs.status import ProblemDetails
from proxserve.store.leases import Lease, Leases, Progress
from worker.slots import REPLACED, Slot

log = logging.getLogger(__name__)


@dataclass
class _Seen:
    cpu_seconds: float
    told_to_stop_at: float = math.inf


class Watchdog:
    def __init__(self, leases: Leases, slots: Sequence[Slot], overrun_seconds: float) -> None:
        self._leases, self._slots, self._overrun = leases, slots, overrun_seconds
        self._seen: dict[str, _Seen] = {}
        """By token."""
        self._reported: set[str] = set()

    def look(self) -> None:
        held = [(slot, lease) for slot in self._slots if (lease := slot.lease(self._leases))]
        self._seen = {lease.token: self._seen[lease.token] for _, lease in held if lease.token in self._seen}
        self._reported &= {lease.token for _, lease in held}
        for slot, lease in held:
            with labelled(job_id=lease.job_id):
                self._look_at(slot, lease)

    def _look_at(self, slot: Slot, lease: Lease) -> None:
        if (pid := slot.pid) == REPLACED:
            if lease.token not in self._reported:
                report_death(lease, slot.exit_code)
                self._reported.add(lease.token)
            return
        if (cpu_seconds := _cpu_seconds(pid)) is None:
            return  # The pool is about to learn how it ended.
        is_new, seen = lease.token not in self._seen, self._seen.setdefault(lease.token, _Seen(cpu_seconds))
        if is_new:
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


def report_death(lease: Lease, exit_code: int) -> None:
    in_words = f"its solver process {cause_of_death(exit_code)}"
    if lease.lose("crashed" if -exit_code in CRASHES else "died", in_words):
        log.warning("job %s: %s", lease.job_id, in_words)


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
