"""L1 logistic regression to the same recomputed duality gap, beside skglm and liblinear."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import skglm
from scipy import sparse
from scipy.special import expit, xlogy
from sklearn.linear_model import LogisticRegression

from benchmarks import problems
from benchmarks.speed import GAP, PEER_TOLERANCES
from benchmarks.timing import time_to_reach
from proxserve import solve
from proxserve.arrays import Array, Matrix

RATIOS = (0.1, 0.01)


def _data(folder: Path | None) -> Iterator[tuple[str, Matrix, Array]]:
    A, b = problems.correlated(1000, 5000, 0.6)
    yield "dense AR(0.6)", A, np.sign(b)
    if folder is not None:
        yield "a9a", *problems.libsvm(folder, "a9a")
        yield "reuters", *problems.libsvm(folder, "reuters.svm.gz")
        with np.load(problems.find(folder, "golub_leukemia.npz")) as arrays:
            yield "golub_leukemia", np.asfortranarray(arrays["X"], np.float64), arrays["y"].ravel()


def _gap(A: Matrix, signs: Array, strength: float, x: Array) -> float:
    margins = signs * (A @ x)
    primal, shares = np.logaddexp(0, -margins).sum() + strength * np.abs(x).sum(), expit(-margins)
    shares *= min(1.0, strength / np.abs(A.T @ (signs * shares)).max())
    return float((primal + (xlogy(shares, shares) + xlogy(1 - shares, 1 - shares)).sum()) / primal)


def _row(A: Matrix, signs: Array, strength: float) -> list[str | float]:
    """Each solver gets the layout that it works in."""
    by_columns, by_rows = (sparse.csc_matrix(A), sparse.csr_matrix(A)) if sparse.issparse(A) else (A, A.copy("C"))

    def ours(tol: float) -> Array:
        return solve({"kind": "glm", "loss": "logistic", "A": A, "b": signs, "lambda": strength}, {"tol": tol}).x

    def with_skglm(tol: float) -> Array:
        model = skglm.SparseLogisticRegression(strength / len(signs), tol=tol, max_iter=1000, fit_intercept=False)
        return np.ravel(model.fit(by_columns, signs).coef_)

    def with_liblinear(tol: float) -> Array:
        settings = {"l1_ratio": 1, "solver": "liblinear", "fit_intercept": False, "max_iter": 1000, "random_state": 0}
        return np.ravel(LogisticRegression(C=1 / strength, tol=tol, **settings).fit(by_rows, signs).coef_)

    reach = partial(time_to_reach, is_good=lambda x: _gap(A, signs, strength, x) <= GAP)
    own = reach(ours, tolerances=[GAP])
    if not own.reached:
        raise SystemExit("proxserve did not reach the gap")
    tolerances = [10.0, 1.0, *PEER_TOLERANCES]
    peers = [reach(peer, tolerances=tolerances, patience=3 + own.seconds) for peer in (with_skglm, with_liblinear)]
    return [*map(str, (own, *peers)), min(peer.seconds for peer in peers) / own.seconds]


def report(folder: Path | None) -> bool:
    """Print the table; true if proxserve is at least as fast as the better peer on every problem."""
    warnings.simplefilter("ignore")
    print(f"Milliseconds to a relative gap of {GAP:g}, one thread\n")
    print("| L1 logistic | λ/λ_max | proxserve | skglm | liblinear | Better peer / proxserve |")
    print("| --- |" + " ---: |" * 5)
    ratios = []
    for name, A, labels in _data(folder):
        signs = np.where(labels == labels.max(), 1.0, -1.0)
        for ratio in RATIOS:
            *cells, gain = _row(A, signs, ratio * float(np.abs(A.T @ signs).max()) / 2)
            ratios.append(float(gain))
            label = f"{name}, {A.shape[0]:,} × {A.shape[1]:,}"
            print(f"| {label} | {ratio:g} | {' | '.join(map(str, cells))} | {gain:.2f} |", flush=True)
    print()
    return min(ratios) >= 1
