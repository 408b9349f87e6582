"""Seconds to the same recomputed duality gap, for proxserve and its peers."""

import math
import statistics
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import celer
import skglm
from scipy import sparse
from sklearn import linear_model

from benchmarks.problems import Case
from benchmarks.timing import median_seconds
from proxserve import solve
from proxserve.arrays import Array

GAP = 1e-6
PEER_TOLERANCES = [10 ** (-half / 2) for half in range(2, 29)]
PEERS = ("scikit-learn", "skglm", "celer")

Fit = Callable[[float], Array]


def _peer_settings(case: Case) -> Iterator[tuple[str, Fit]]:
    """Every setting worth trying, as a function of the peer's own tolerance. A peer is scored by its best."""
    rows, columns = case.A.shape
    A = sparse.csc_matrix(case.A) if sparse.issparse(case.A) else case.A

    def fit(estimator: type, tol: float, **settings: object) -> Array:
        return estimator(alpha=case.strength / rows, fit_intercept=False, tol=tol, **settings).fit(A, case.b).coef_

    scikit_learn = partial(fit, linear_model.Lasso, max_iter=10**6, copy_X=False)
    yield "scikit-learn", scikit_learn
    if rows > columns and not sparse.issparse(A):
        yield "scikit-learn", partial(scikit_learn, precompute=True)
    for first_working_set in 10, 100:
        yield "skglm", partial(fit, skglm.Lasso, max_iter=1000, p0=first_working_set)
    for prune in True, False:
        yield "celer", partial(fit, celer.Lasso, max_iter=1000, prune=prune)


def _ours(case: Case, tol: float) -> Array:
    return solve({"kind": "lasso", "A": case.A, "b": case.b, "lambda": case.strength}, {"tol": tol}).x


def _seconds(case: Case, fit: Fit, tolerances: Iterable[float]) -> float:
    """The median time at the loosest tolerance that reaches the gap. The search for it is the warm-up."""
    tol = next((tol for tol in tolerances if case.gap(fit(tol)) <= GAP), None)
    if tol is None:
        return math.inf
    return median_seconds(partial(fit, tol))[0]


def report(cases: Iterable[Case]) -> bool:
    """Print the table; true if proxserve is at least as fast as the fastest peer in geometric mean."""
    warnings.simplefilter("ignore")
    print(f"Milliseconds to a relative gap of {GAP:g}, one thread\n")
    print("| Lasso | λ/λ_max | proxserve |", " | ".join(PEERS), "| Fastest peer / proxserve |")
    print("| --- |" + " ---: |" * (3 + len(PEERS)))
    ratios = []
    for case in cases:
        ours, peers = _seconds(case, partial(_ours, case), [GAP]), dict.fromkeys(PEERS, math.inf)
        if ours == math.inf:
            raise SystemExit(f"proxserve did not reach the gap on {case.label}")
        for peer, fit in _peer_settings(case):
            peers[peer] = min(peers[peer], _seconds(case, fit, PEER_TOLERANCES))
        ratios.append(min(peers.values()) / ours)
        cells = " | ".join(f"{1000 * seconds:,.{2 if seconds < 0.01 else 0}f}" for seconds in (ours, *peers.values()))
        print(f"| {case.label} | {case.ratio:g} | {cells} | {ratios[-1]:.2f} |", flush=True)
    mean = statistics.geometric_mean(ratios)
    print(f"\nGeometric mean: {mean:.2f}× the speed of the fastest peer on each problem\n")
    return mean >= 1
