"""The clock and the stop signal of one solve."""

import math
import threading
from time import perf_counter
from typing import Literal, get_args

Interruption = Literal["cancelled", "time_limit"]
INTERRUPTIONS = get_args(Interruption)


class Interrupted(Exception):
    """The solve was cancelled, or ran out of time."""

    def __init__(self, reason: Interruption) -> None:
        self.reason = reason


class _Pauses:
    """The time that this process has spent without machine code. It counts against no time limit."""

    seconds = _began = 0.0

    def __enter__(self) -> None:
        self._began = perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += perf_counter() - self._began


OFF_THE_CLOCK = _Pauses()


class Control:
    """Long computations call `check` several times a second; the driver catches what it raises."""

    def __init__(self, time_limit: float = math.inf, stop: threading.Event | None = None, spent: float = 0.0) -> None:
        """`spent` is what earlier attempts took to reach the point at which this one starts."""
        self._started = perf_counter() - OFF_THE_CLOCK.seconds - spent
        self._time_limit = time_limit
        self._stop = stop

    def elapsed(self) -> float:
        return perf_counter() - OFF_THE_CLOCK.seconds - self._started

    def has_expired(self) -> bool:
        return self.elapsed() >= self._time_limit

    def has_stopped(self) -> bool:
        return self.has_expired() or (self._stop is not None and self._stop.is_set())

    def check(self) -> None:
        if self._stop is not None and self._stop.is_set():
            raise Interrupted("cancelled")
        if self.has_expired():
            raise Interrupted("time_limit")
