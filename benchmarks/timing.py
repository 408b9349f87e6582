"""The one way that a benchmark takes a time."""

import statistics
from collections.abc import Callable
from time import perf_counter


def median_seconds(*works: Callable[[], object], fewest: int = 3) -> list[float]:
    """For each of the works, which take turns so that a slow spell of the machine hits them alike."""
    times: list[list[float]] = [[] for _ in works]
    while len(times[0]) < fewest or (sum(times[0]) < 1 and len(times[0]) < 200):
        for work, own in zip(works, times, strict=True):
            started = perf_counter()
            work()
            own.append(perf_counter() - started)
    return [statistics.median(own) for own in times]
