"""The lasso and the elastic net, to the same recomputed duality gap, beside scikit-learn, skglm and celer."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import celer
import skglm
from scipy import sparse
from sklearn import linear_model

from benchmarks import problems
from benchmarks.problems import Case
from benchmarks.report import Finding, mean_of, ratio_table
from benchmarks.timing import Contest, Fit, contest
from proxserve import solve
from proxserve.arrays import Array

GAP = 1e-6
PEER_TOLERANCES = [10 ** (-half / 2) for half in range(-2, 29)]
PEERS = ("scikit-learn", "skglm", "celer")
RATIOS = (0.1, 0.01, 0.001)


def cases(data: Iterable[Case]) -> Iterator[Case]:
    for case in data:
        yield from (replace(case, ratio=ratio) for ratio in RATIOS)
        yield replace(case, has_ridge=True)


def _peer_settings(case: Case) -> list[tuple[str, Fit]]:
    """Every setting worth trying, the likeliest first, so that the others can be given up early."""
    rows, columns = case.A.shape
    A = sparse.csc_matrix(case.A) if sparse.issparse(case.A) else case.A
    strengths = {"alpha": (case.strength + case.ridge) / rows} | ({"l1_ratio": 0.5} if case.has_ridge else {})

    def fit(library: object, tol: float, **settings: object) -> Array:
        estimator = getattr(library, "ElasticNet" if case.has_ridge else "Lasso")
        return estimator(**strengths, fit_intercept=False, tol=tol, **settings).fit(A, case.b).coef_

    scikit_learn = partial(fit, linear_model, max_iter=10**6, copy_X=False)
    plain = [("scikit-learn", scikit_learn)]
    working_sets: list[tuple[str, Fit]] = [("skglm", partial(fit, skglm, max_iter=1000, p0=p0)) for p0 in (100, 10)]
    working_sets += [("celer", partial(fit, celer, max_iter=1000, prune=prune)) for prune in (True, False)]
    if sparse.issparse(A):
        return plain + working_sets
    if rows > columns:
        return [("scikit-learn", partial(scikit_learn, precompute=True)), *plain, *working_sets]
    return working_sets + plain


def ours(case: Case, tol: float) -> Array:
    return solve({"kind": "lasso", "A": case.A, "b": case.b, "lambda": case.strength, "l2": case.ridge}, {"tol": tol}).x


def _row(case: Case, most_settings: int | None = None) -> tuple[list[str], Contest]:
    settings = _peer_settings(case)[:most_settings]
    found = contest(partial(ours, case), GAP, settings, lambda x: case.gap(x) <= GAP, PEER_TOLERANCES)
    return [case.label, f"{case.ratio:g}" + ", ridge" * case.has_ridge], found


def report(folder: Path | None) -> list[Finding]:
    warnings.simplefilter("ignore")
    data = *problems.generated(), *problems.real(folder)
    ratios = ratio_table(["Lasso", "λ/λ_max"], PEERS, map(_row, cases(data)))
    easy = ratio_table(["Easy lasso", "λ/λ_max"], PEERS, map(_row, cases(problems.easy())))
    tall = ratio_table(
        ["Tall, correlated", "λ/λ_max"], ["scikit-learn"], (_row(case, 1) for case in cases(problems.tall()))
    )
    return [
        mean_of("Lasso and elastic net", ratios, 2),
        Finding("Lasso and elastic net, the worst problem", min(ratios.values()), 0.9),
        mean_of("Easy lassos", easy, 1),
        Finding("Easy lassos, the worst problem", min(easy.values()), 0.9),
        mean_of("Tall, correlated lassos beside precompute", tall, 1.5),
    ]
