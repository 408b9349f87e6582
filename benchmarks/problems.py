"""The regressions that are timed: generated ones, and real ones if a data folder is given."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from proxserve.arrays import Array, Matrix

RANK, NOISE = 10, 0.1


@dataclass(frozen=True)
class Case:
    """A is column-major or CSC, the layout that the peers work in, so that none of them pays for a copy."""

    name: str
    A: Matrix
    b: Array
    ratio: float = 0.01
    has_ridge: bool = False
    """As strong as the L1 penalty: scikit-learn's `l1_ratio` of a half."""

    @cached_property
    def strength(self) -> float:
        return self.ratio * float(np.abs(self.A.T @ self.b).max())

    @property
    def label(self) -> str:
        return f"{self.name}, {self.A.shape[0]:,} × {self.A.shape[1]:,}"

    @property
    def data_bytes(self) -> int:
        parts = (self.A.data, self.A.indices, self.A.indptr) if sparse.issparse(self.A) else (self.A,)
        return sum(part.nbytes for part in parts)

    @property
    def ridge(self) -> float:
        return self.strength * self.has_ridge

    def gap(self, x: Array) -> float:
        """The textbook relative duality gap, by which every solver is judged. A ridge offers a second dual point."""
        residual, strength, ridge = self.b - self.A @ x, self.strength, self.ridge
        pull, squares = self.A.T @ residual, residual @ residual + ridge * x @ x
        scale = min(1.0, strength / np.abs(pull - ridge * x).max())
        dual = scale * residual @ self.b - 0.5 * scale**2 * squares
        if ridge:
            excess = np.maximum(np.abs(pull) - strength, 0)
            dual = max(dual, residual @ (self.b - 0.5 * residual) - 0.5 * excess @ excess / ridge)
        return float(1 - dual / (0.5 * squares + strength * np.abs(x).sum()))


def normal(*shape: int) -> Array:
    return np.random.default_rng(shape).standard_normal(shape)


def correlated(rows: int, columns: int, correlation: float) -> tuple[Array, Array]:
    """Gaussian columns that follow an AR(1) process."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((columns, rows)).T
    for j in range(1, columns):
        A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
    return A, _target(A, rng)


def scattered(rows: int, columns: int, density: float) -> tuple[Matrix, Array]:
    rng = np.random.default_rng(0)
    A = sparse.random_array((rows, columns), density=density, format="csc", rng=rng, data_sampler=rng.standard_normal)
    return A, _target(A, rng)


def ratings(rows: int, columns: int, count: int) -> Matrix:
    """Entries of a matrix of low rank, with noise."""
    rng = np.random.default_rng(0)
    U, V = rng.standard_normal((rows, RANK)), rng.standard_normal((columns, RANK)) / np.sqrt(RANK)
    i, j = np.divmod(rng.choice(rows * columns, count, replace=False), columns)
    values = sum(U[i, k] * V[j, k] for k in range(RANK)) + NOISE * rng.standard_normal(count)
    return sparse.csc_array((values, (i, j)), shape=(rows, columns))


def _target(A: Matrix, rng: np.random.Generator) -> Array:
    """100 true coefficients, or a fifth of all if that is fewer; and noise a third the size of the signal."""
    truth, count = np.zeros(A.shape[1]), min(100, A.shape[1] // 5)
    truth[rng.choice(A.shape[1], count, replace=False)] = rng.standard_normal(count)
    signal = A @ truth
    return signal + signal.std() / 3 * rng.standard_normal(A.shape[0])


def generated() -> Iterator[Case]:
    yield Case("wide, AR(0.6)", *correlated(1000, 10_000, 0.6))
    yield Case("tall, independent", *correlated(10_000, 500, 0.0))
    yield Case("tall, AR(0.9)", *correlated(20_000, 1000, 0.9))
    yield Case("sparse, 0.2 % filled", *scattered(20_000, 50_000, 0.002))


def easy() -> Iterator[Case]:
    """Independent columns, and no more of them than rows: plain coordinate descent is at its best."""
    for shape in (1000, 100), (50_000, 50), (2000, 1000):
        yield Case("dense", *correlated(*shape, 0.0))
    for shape, density in ((2000, 1000), 0.01), ((100_000, 1000), 0.01), ((10_000, 10_000), 0.002):
        yield Case(f"sparse, {100 * density:g} % filled", *scattered(*shape, density))


def tall() -> Iterator[Case]:
    """Correlated columns, on which a Gram matrix pays."""
    for *shape, correlation in (20_000, 1000, 0.9), (10_000, 500, 0.8), (20_000, 200, 0.9):
        yield Case(f"AR({correlation})", *correlated(*shape, correlation))


def real(folder: Path | None) -> Iterator[Case]:
    """The dense sets are centred beforehand, which stands in for an intercept."""
    if folder is None:
        return
    with np.load(find(folder, "riboflavin.npz")) as arrays:
        yield _centred("riboflavin", arrays["X"], arrays["y"])
    table = np.loadtxt(find(folder, "esl_prostate.csv"), delimiter=",", skiprows=1)
    yield _centred("prostate", table[:, :8] / table[:, :8].std(axis=0), table[:, 8])
    yield Case("reuters", *libsvm(folder, "reuters.svm.gz"))
    yield Case("a9a", *libsvm(folder, "a9a"))


def libsvm(folder: Path, name: str) -> tuple[Matrix, Array]:
    A, b = load_svmlight_file(str(find(folder, name)))
    A = sparse.csc_array(A)
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A, b


def _centred(name: str, A: Array, b: Array) -> Case:
    return Case(name, np.asfortranarray(A - A.mean(axis=0)), b - b.mean())


def find(folder: Path, name: str) -> Path:
    for path in folder.rglob(name):
        return path
    raise SystemExit(f"{name} is not under {folder}")
