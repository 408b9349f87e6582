"""A generalised linear model's data."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from proxserve.arrays import Array, Entries, Indices, Matrix
from proxserve.solver.functions.losses.loss import Loss
from proxserve.solver.functions.losses.residual import RobustLoss
from proxserve.solver.operators.matrices import ImplicitMap

BAND_ENTRIES, CALL_ENTRIES = 1 << 20, 3000
CACHED_ENTRIES, FULL_SPEED_ROWS, PATH_ENTRIES = 16_000, 34, 2e6
"""A block of fitted values stays in the processor's cache, unless a product with A needs more rows for full speed."""


class DataFit(ImplicitMap):
    """loss(AX + c). As a map, it takes x, which is X flattened by rows, then any intercepts, to the fitted values."""

    def __init__(self, A: Matrix, loss: Loss, fit_intercept: bool, shift: Entries = 0.0) -> None:
        """Every row has a positive weight. `shift` was taken off each task's targets, and is owed to its intercept."""
        super().__init__(A)
        self.A, self.loss, self.fit_intercept, self.shift = A, loss, fit_intercept, shift
        self.shape = A.shape[0] * loss.tasks, (A.shape[1] + fit_intercept) * loss.tasks

    def apply(self, x: Array) -> Array:
        size = self.A.shape[1] * self.loss.tasks
        return np.ravel(self.fitted(x[:size], x[size:] if self.fit_intercept else None))

    def adjoint(self, y: Array) -> Array:
        by_task = y.reshape(self.loss.tasks, -1)
        return np.concatenate([self.correlate(by_task), by_task.sum(axis=1)])[: self.shape[1]]

    def fitted(self, x: Array, intercept: Array | None) -> Array:
        """One row per task."""
        z = product(self.A, x.reshape(self.A.shape[1], -1))
        return z if intercept is None else z + np.reshape(intercept, (-1, 1))

    def along_path(self, X: Array, support: Indices, intercepts: Array | None) -> Iterator[tuple[slice, Array]]:
        """The fitted values of the rows of X, whose entries are those of the support, for some λ at a time.

        Each block overwrites the last.
        """
        (rows, width), tasks, A = self.A.shape, self.loss.tasks, self.A
        is_dense, places = isinstance(A, np.ndarray), support // tasks
        if A.size > CACHED_ENTRIES:
            used, among_used = np.unique(places, return_inverse=True)
            if used.size * (8 if is_dense and A.flags.c_contiguous else 2) < width:
                A, places = A[:, used], among_used
        length = max(rows, width)
        most = min(self.A.size * (1 if is_dense else 4), FULL_SPEED_ROWS * length, PATH_ENTRIES)
        blocks = math.ceil(len(X) / max(max(most, 2 * CACHED_ENTRIES) // (length * tasks), 1))
        count = math.ceil(len(X) / blocks)
        coefficients, room = np.zeros((count, tasks, A.shape[1])), np.empty((count * tasks, rows))
        for first in range(0, len(X), count):
            some, z = slice(first, first + count), room[: (len(X) - first) * tasks]
            coefficients[: len(z) // tasks, support % tasks, places] = X[some]
            block = coefficients.reshape(len(room), -1)[: len(z)]
            if is_dense:
                np.matmul(block, A.T, out=z)
            else:
                z[:] = (A @ block.T).T
            if intercepts is not None:
                z += intercepts[some].reshape(-1, 1)
            yield some, z.reshape(-1, tasks, rows)

    def correlate(self, residual: Array) -> Array:
        """Aᵀ times a residual with one row per task, flattened as x is."""
        return np.ravel(self._transposed @ (residual[0] if len(residual) == 1 else residual.T))

    @cached_property
    def null_value(self) -> float:
        level = self.loss.constant_fit() if self.fit_intercept else np.zeros((self.loss.tasks, 1))
        return self.loss.excess(level.repeat(self.A.shape[0], axis=1))

    def variation(self, value: float) -> float:
        """About how much of this value of the loss and the penalty x can change. The rest is a constant."""
        if self.loss.is_quadratic:
            return abs(self.null_value - value)
        return self._usual_value if isinstance(self.loss, RobustLoss) else max(self.null_value, value)

    @cached_property
    def _usual_value(self) -> float:
        """That of the targets' median."""
        return self.usual_value(np.quantile(self.loss.b, 0.5, method="lower") + 0 * self.loss.b) or np.inf

    def usual_value(self, z: Array, loss: Loss | None = None) -> float:
        """The loss if no row were an outlier."""
        excess = (loss or self.loss).excesses(z)
        usual = np.quantile(excess[excess > 0], 0.5, method="lower") if excess.any() else 0.0
        return float(self.loss.weights.sum() * usual)

    @cached_property
    def norms(self) -> Array:
        """For each entry of x, the weighted norm of its column, about its mean if there is an intercept."""
        A, weights = self.A, self.loss.weights
        means = weights @ A / weights.sum() * self.fit_intercept
        if sparse.issparse(A):
            squares = weights @ sparse.csc_array((A.data**2, A.indices, A.indptr), A.shape)
            squares = np.maximum(squares - weights.sum() * means**2, 1e-15 * squares)
        else:
            height = max(1, BAND_ENTRIES // A.shape[1])
            bands = (slice(first, first + height) for first in range(0, len(A), height))
            squares = sum(weights[rows] @ (A[rows] - means) ** 2 for rows in bands) + 1e-28 * weights.sum() * means**2
        return np.repeat(np.sqrt(squares), self.loss.tasks)


def fitted_at(row: Array, X: Array, support: Indices, tasks: int) -> Array:
    """One row of data times each row of X, whose entries are those of the support. It has a column for each task."""
    if tasks == 1:
        return X @ row[support, None]
    return np.asarray(X @ (row[support // tasks, None] * (support[:, None] % tasks == np.arange(tasks))))


def product(A: Matrix, X: Array) -> Array:
    """(AX)ᵀ. Of a large A, it reads only the columns that X needs, if they are few."""
    is_dense, is_vector = isinstance(A, np.ndarray), X.shape[1] == 1
    if A.size > 2e5:
        used = np.flatnonzero(X[:, 0] != 0 if is_vector else X.any(axis=1))
        is_by_rows = is_dense and A.flags.c_contiguous
        if is_vector and is_dense and not is_by_rows and used.size * (len(A) + CALL_ENTRIES) < A.size:
            total = np.zeros(len(A))
            for column in used.tolist():
                total = blas.daxpy(A[:, column], total, a=X[column, 0])
            return total[None]
        if used.size * (30 if is_by_rows else 5) < len(X):
            A, X = A[:, used], X[used]
    return np.ascontiguousarray((A @ X[:, 0])[None] if is_vector else X.T @ A.T if is_dense else (A @ X).T)
