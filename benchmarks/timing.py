"""The one way that a benchmark takes a time."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple


def median_seconds(*works: Callable[[], object], fewest: int = 3) -> list[float]:
    """For each of the works, which take turns so that a slow spell of the machine hits them alike."""
    times: list[list[float]] = [[] for _ in works]
    while len(times[0]) < fewest or (sum(times[0]) < 1 and len(times[0]) < 200):
        for work, own in zip(works, times, strict=True):
            started = perf_counter()
            work()
            own.append(perf_counter() - started)
    return [statistics.median(own) for own in times]


class Timing(NamedTuple):
    seconds: float
    reached: bool
    """If not, `seconds` is how long a fit that was still too rough took."""

    def __str__(self) -> str:
        return f"{'' if self.reached else '> '}{1000 * self.seconds:,.{1 if self.seconds < 0.01 else 0}f}"


def time_to_reach(
    fit: Callable[[float], Any], is_good: Callable[[Any], bool], tolerances: Sequence[float], patience: float = math.inf
) -> Timing:
    """The median time at the loosest tolerance that is good enough, unless a looser one already exceeds `patience`."""
    for tol in tolerances:
        started = perf_counter()
        found = fit(tol)
        seconds = perf_counter() - started
        if is_good(found):
            return Timing(median_seconds(partial(fit, tol))[0], True)
        if seconds > patience and (seconds := median_seconds(partial(fit, tol), fewest=1)[0]) > patience:
            break  # Timed twice, since some peers compile.
    return Timing(seconds, False)


def best_of(timings: Iterable[Timing]) -> Timing:
    return min(timings, key=lambda timing: (not timing.reached, timing.seconds))
