"""Matrix completion on MovieLens: time beside soft-impute with a full SVD, and error on held-out ratings."""

from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks import problems
from benchmarks.report import Finding, print_header, print_row
from benchmarks.timing import median_seconds
from proxserve import solve
from proxserve.arrays import Array

RATIO, GAP = 0.25, 1e-4
ITERATIONS_BETWEEN_GAPS = 5
TEST_SHARE = 0.1


def _gap(Y: Array, M: Array, nuclear_norm: float, strength: float) -> float:
    residual = np.nan_to_num(Y - M)
    primal = 0.5 * np.vdot(residual, residual) + strength * nuclear_norm
    theta = residual * min(1.0, strength / np.sqrt(np.linalg.eigvalsh(residual @ residual.T)[-1]))
    return float(1 - (np.nansum(theta * Y) - 0.5 * np.vdot(theta, theta)) / primal)


def _soft_impute(Y: Array, strength: float) -> tuple[float, int, int]:
    """Seconds, iterations and rank. The gap is off the clock, and so are the iterations since the last that failed."""
    M, seen, times = np.zeros(Y.shape), np.isfinite(Y), []
    while True:
        for _ in range(ITERATIONS_BETWEEN_GAPS):
            started = perf_counter()
            U, s, Vt = np.linalg.svd(np.where(seen, Y, M).T, full_matrices=False)  # The tall way round is quicker.
            s = s[s > strength] - strength
            M = (U[:, : s.size] * s @ Vt[: s.size]).T
            times.append(perf_counter() - started)
        if _gap(Y, M, s.sum(), strength) <= GAP:
            count = len(times) - ITERATIONS_BETWEEN_GAPS + 1
            return sum(times[:count]), count, s.size


def _ratings(table: Array, values: Array) -> dict[str, Any]:
    return {"kind": "matrix_completion", "observed": {"row": table[:, 0], "col": table[:, 1], "value": values}}


def _speed(table: Array) -> float:
    problem = _ratings(table, table[:, 2] - table[:, 2].mean()) | {"lambda_ratio": RATIO}
    answer, (seconds,) = solve(problem, {"tol": GAP}), median_seconds(lambda: solve(problem, {"tol": GAP}))
    rows, cols = (np.unique(ids, return_inverse=True)[1] for ids in table.T[:2])
    Y = np.full((rows.max() + 1, cols.max() + 1), np.nan)
    Y[rows, cols] = problem["observed"]["value"]
    gap = _gap(Y, answer.U * answer.s @ answer.Vt, answer.s.sum(), answer.result.lambda_)
    theirs, iterations, rank = _soft_impute(Y, answer.result.lambda_)
    print_header(f"MovieLens less its mean, at {RATIO} λ_max, to a gap of {GAP:g}", "Seconds", "Iterations", "Rank")
    print_row("proxserve", f"{seconds:.2f}", answer.result.iterations, answer.rank)
    print_row("Soft-impute, full SVD", f"{theirs:.1f}", iterations, rank)
    if gap > GAP:
        raise SystemExit("proxserve did not reach the gap")
    return theirs / seconds


def _accuracy(table: Array) -> None:
    is_test = np.random.default_rng(0).random(len(table)) < TEST_SHARE
    training, test = table[~is_test], table[is_test]
    test = test[np.isin(test[:, 1], training[:, 1])]

    def error(answer: Any) -> float:
        guesses = answer.predict(rows=test[:, 0], cols=test[:, 1])["predictions"]
        return float(np.sqrt(np.mean((guesses - test[:, 2]) ** 2)))

    print(f"\nRMSE on {len(test):,} held-out ratings")
    print_header("`effects_l2`", "Effects alone", "With `cv`", "Best λ/λ_max", "Rank", "Seconds")
    for ridge in 0, 5:
        problem = _ratings(training, training[:, 2]) | {"center": True, "effects_l2": ridge}
        tuned = solve(problem | {"cv": {}})
        if tuned.result.termination != "optimal":
            raise SystemExit(f"the cross-validation ended {tuned.result.termination}")
        errors = (f"{error(answer):.4f}" for answer in (solve(problem | {"lambda_ratio": 1}), tuned))
        best = tuned.result.lambda_ / tuned.path["lambdas"][0]
        print_row(ridge, *errors, f"{best:.2f}", tuned.rank, f"{tuned.result.seconds:.0f}")


def report(folder: Path | None) -> list[Finding]:
    if folder is None:
        print("Matrix completion is timed on MovieLens, which needs the data folder.\n")
        return []
    table = np.loadtxt(problems.find(folder, "movielens_small.csv"), delimiter=",", skiprows=1)
    gain = _speed(table)
    _accuracy(table)
    return [Finding("Matrix completion, beside soft-impute", gain, 100)]
