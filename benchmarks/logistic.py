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
from benchmarks.lasso import GAP, PEER_TOLERANCES, RATIOS
from benchmarks.report import Finding, mean_of, ratio_table
from benchmarks.timing import Contest, contest
from proxserve import solve
from proxserve.arrays import Array, Matrix


def _data(folder: Path | None) -> Iterator[tuple[str, Matrix, Array]]:
    A, b = problems.correlated(1000, 5000, 0.6)
    yield "wide, AR(0.6)", A, np.sign(b)
    A, b = problems.correlated(10_000, 500, 0.6)
    yield "tall, AR(0.6)", A, np.sign(b)
    A, b = problems.scattered(2000, 1000, 0.01)
    yield "sparse, 1 % filled", A, np.sign(b)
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


def cases(folder: Path | None) -> Iterator[tuple[list[str], Matrix, Array, float]]:
    for name, A, labels in _data(folder):
        signs = np.where(labels == labels.max(), 1.0, -1.0)
        for ratio in RATIOS:
            label = f"{name}, {A.shape[0]:,} × {A.shape[1]:,}"
            yield [label, f"{ratio:g}"], A, signs, ratio * float(np.abs(A.T @ signs).max()) / 2


def ours(A: Matrix, signs: Array, strength: float, tol: float) -> Array:
    return solve({"kind": "glm", "loss": "logistic", "A": A, "b": signs, "lambda": strength}, {"tol": tol}).x


def _contest(A: Matrix, signs: Array, strength: float) -> Contest:
    """Each solver gets the layout that it works in."""
    by_columns, by_rows = (sparse.csc_matrix(A), sparse.csr_matrix(A)) if sparse.issparse(A) else (A, A.copy("C"))

    def with_skglm(tol: float) -> Array:
        model = skglm.SparseLogisticRegression(strength / len(signs), tol=tol, max_iter=1000, fit_intercept=False)
        return np.ravel(model.fit(by_columns, signs).coef_)

    def with_liblinear(tol: float) -> Array:
        settings = {"l1_ratio": 1, "solver": "liblinear", "fit_intercept": False, "max_iter": 1000, "random_state": 0}
        return np.ravel(LogisticRegression(C=1 / strength, tol=tol, **settings).fit(by_rows, signs).coef_)

    peers = {"liblinear": with_liblinear, "skglm": with_skglm}.items()
    own = partial(ours, A, signs, strength)
    return contest(own, GAP, peers, lambda x: _gap(A, signs, strength, x) <= GAP, PEER_TOLERANCES)


def report(folder: Path | None) -> list[Finding]:
    warnings.simplefilter("ignore")
    rows = ((labels, _contest(*case)) for labels, *case in cases(folder))
    ratios = ratio_table(["L1 logistic", "λ/λ_max"], ("skglm", "liblinear"), rows)
    return [mean_of("L1 logistic", ratios, 2)]
