"""Shared memory in which each solver process shows the worker what it is running."""

import ctypes
import math
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from proxserve.store.leases import Lease, Leases

REPLACED = -1
"""In place of the id of a process that has ended."""


class Slot(ctypes.Structure):
    _fields_ = (
        ("pid", ctypes.c_int),
        ("job_id", ctypes.c_char * 64),
        ("token", ctypes.c_char * 64),
        ("deadline", ctypes.c_double),
        ("exit_code", ctypes.c_int),
    )
    pid: int
    job_id: bytes
    token: bytes
    deadline: float
    """On the monotonic clock, which the processes of a machine share: when the solve has overrun its time limit."""
    exit_code: int
    """Of the process that ended last."""

    @contextmanager
    def holding(self, lease: Lease) -> Iterator[None]:
        self.pid, self.job_id, self.deadline = os.getpid(), lease.job_id.encode(), math.inf
        self.token = lease.token.encode()  # Last, since it marks the slot as taken.
        try:
            yield
        finally:
            self.token = b""

    def lease(self, leases: Leases) -> Lease | None:
        token = self.token
        return Lease(self.job_id.decode(), token.decode(), leases) if token else None


def shared_slots(count: int) -> Sequence[Slot]:
    """To be made before the fork."""
    slots: Sequence[Slot] = multiprocessing.RawArray(Slot, count)  # type: ignore[assignment]
    return slots
