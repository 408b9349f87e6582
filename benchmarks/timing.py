"""The one way that a benchmark takes a time."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

Fit = Callable[[float], Any]
"""From a solver's own tolerance to its answer."""

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
STRIDE = 4
ENOUGH_SECONDS, SHORTEST_TURN_SECONDS = 0.5, 0.005
LONGEST_LEAD = 5
"""A peer that has taken this many times as long as proxserve is given up, and counts as done."""


def median_seconds(*works: Callable[[], object], fewest: int = 3, run: int = 1) -> list[float]:
    """For each of the works, which take turns so that a slow spell of the machine hits them alike.

    A turn is a `run` of calls, since a short one that follows another library's finds the processor's caches cold.
    """
    times: list[list[float]] = [[] for _ in works]
    while len(times[0]) < fewest or (sum(map(sum, times)) < ENOUGH_SECONDS * len(works) and len(times[0]) < 200):
        for work, own in zip(works, times, strict=True):
            own += [timed(work)[0] for _ in range(run)]
    return [statistics.median(own) for own in times]


class SelfTimed(NamedTuple):
    """The answer of a peer in another process, which took its own time."""

    seconds: float
    found: Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = perf_counter()
    found = work()
    return found if isinstance(found, SelfTimed) else (perf_counter() - started, found)


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.{2 if seconds < 0.001 else 1 if seconds < 0.01 else 0}f}"


class Timing(NamedTuple):
    seconds: float
    tol: float | None
    """None if the accuracy was not reached; `seconds` is then how long a fit that was still too rough took."""

    def __str__(self) -> str:
        return "never" if self.seconds == math.inf else ("> " if self.tol is None else "") + milliseconds(self.seconds)


def time_to_reach(
    fit: Fit, is_good: Callable[[Any], bool], tolerances: Sequence[float], patience: float = math.inf
) -> Timing:
    """The time at the loosest tolerance that is good enough, unless one that is too loose already exceeds `patience`.

    It strides down the tolerances, then bisects. A time of over `ENOUGH_SECONDS` is that of one call.
    """
    rough, good, best, seconds = -1, len(tolerances), Timing(math.inf, None), 0.0
    is_warm = False
    while good - rough > 1:
        stride = STRIDE if seconds < patience / 10 else 1
        at = min(rough + stride, good - 1) if best.tol is None else (rough + good) // 2
        seconds, found = timed(partial(fit, tolerances[at]))
        if seconds > ENOUGH_SECONDS and not is_warm:  # Some peers compile, once they have real work to do.
            first, seconds = seconds, min(seconds, timed(partial(fit, tolerances[at]))[0])
            is_warm = seconds > first / 2
        if is_good(found):
            good, best = at, Timing(seconds, tolerances[at])
        elif best.tol is None and seconds > patience:
            return Timing(seconds, None)
        else:
            rough = at
    if best.tol is None or best.seconds > ENOUGH_SECONDS:
        return best
    return best._replace(seconds=median_seconds(partial(fit, best.tol))[0])


def best_of(timings: Iterable[Timing]) -> Timing:
    return min(timings, key=lambda timing: timing.seconds)


class Contest(NamedTuple):
    ours: Timing
    peers: dict[str, Timing]

    @property
    def ratio(self) -> float:
        return best_of(self.peers.values()).seconds / self.ours.seconds


def contest(
    ours: Fit,
    gap: float,
    settings: Iterable[tuple[str, Fit]],
    is_good: Callable[[Any], bool],
    tolerances: Sequence[float],
    known: dict[str, tuple[Timing, Fit]] | None = None,
) -> Contest:
    """Each peer by the best of its settings. The fastest are then timed again, taking turns with proxserve."""
    own, found = timed(partial(ours, gap))
    if not is_good(found):
        raise SystemExit("proxserve did not reach the gap")
    peers = {peer: timing for peer, (timing, _) in (known or {}).items()}
    fits = {peer: fit for peer, (_, fit) in (known or {}).items()}
    for peer, fit in settings:
        patience = min([LONGEST_LEAD * own, *(1.5 * timing.seconds for timing in peers.values())])
        timing = time_to_reach(fit, is_good, tolerances, max(patience, ENOUGH_SECONDS))
        if peer not in peers or best_of([peers[peer], timing]) is timing:
            peers[peer], fits[peer] = timing, fit
    fastest = best_of(peers.values()).seconds
    close = 3 * fastest if fastest < ENOUGH_SECONDS else 1.3 * fastest
    rivals = {peer: tol for peer in fits if (tol := peers[peer].tol) is not None and peers[peer].seconds <= close}
    works = partial(ours, gap), *(partial(fits[peer], tol) for peer, tol in rivals.items())
    own, *theirs = median_seconds(*works, run=max(1, int(SHORTEST_TURN_SECONDS / fastest)))
    again = {peer: Timing(seconds, rivals[peer]) for peer, seconds in zip(rivals, theirs, strict=True)}
    return Contest(Timing(own, gap), peers | again)
