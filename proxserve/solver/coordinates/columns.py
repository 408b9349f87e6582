"""Good coordinates for a regression. Only coefficients that nothing holds back can be mixed into others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from proxserve.arrays import Array, Indices, Matrix, canonical_sparse
from proxserve.solver.control import Control
from proxserve.solver.coordinates.change import Change
from proxserve.solver.coordinates.mixing import NEAR, Mixing, transformed
from proxserve.solver.linear.gram import dense
from proxserve.solver.linear.scaling import power_of_two

MOST_MIXED_COLUMNS, MOST_DENSE_ENTRIES = 1000, 2e7
SAMPLED_ROWS = 4
"""For each column. A sample that is well conditioned by itself shows that the whole is."""
OFF_CENTRE = 1e5
"""A column whose mean is this many times its deviation is centred outright. Others are centred implicitly."""


@dataclass(frozen=True)
class Columns:
    """A regression's matrix, and what is known of it."""

    A: Matrix
    weights: Array
    fit_intercept: bool
    norms: Array
    """Weighted, and not centred. They bound what rounding does to a product."""

    def mixing(self, free: Indices, followers: Indices, control: Control, targets: Array | None = None) -> "Mixed":
        """The free columns and the intercept made well conditioned, and taken from those that they nearly explain."""
        (rows, size), count = self.A.shape, min(MOST_MIXED_COLUMNS, int(MOST_DENSE_ENTRIES / self.A.shape[0]))
        free = free[self.norms[free] > 0]
        is_clear = free.size <= MOST_MIXED_COLUMNS and self._are_independent(free)
        if is_clear and not followers.size and targets is None:
            return Mixed(self)
        if free.size > count:
            lengths = np.diff(self.A.indptr)[free] if sparse.issparse(self.A) else np.zeros(free.size)
            kept = count if sparse.issparse(self.A) and not is_clear else 0
            free = np.sort(free[np.argsort(-lengths, kind="stable")[:kept]])
        extra = np.column_stack([np.full(rows, float(self.fit_intercept)), *(() if targets is None else targets)])
        mixing = Mixing(self.A, extra, np.sqrt(self.weights), control)
        mixing.add(np.array([size] * self.fit_intercept, np.int64))
        mixing.add(free)
        mixing.follow(followers)
        mixing.follow(size + np.arange(1, extra.shape[1]))
        return Mixed(self, mixing.T, extra, mixing.tied, mixing.lost)

    def _are_independent(self, columns: Indices) -> bool:
        """Plainly so, of each other and of the intercept."""
        rows, count = self.A.shape[0], columns.size + self.fit_intercept
        if count <= 1 or count > rows:
            return count <= 1
        step = 1 if sparse.issparse(self.A) else max(1, rows // (SAMPLED_ROWS * count + 50))
        for stride in dict.fromkeys([step, 1] if rows * count <= MOST_DENSE_ENTRIES else [step]):
            weights = self.weights[::stride]
            block = (self.A[::stride] if stride > 1 else self.A)[:, columns] * np.sqrt(weights)[:, None]
            gram = dense(block.T @ block)
            if self.fit_intercept:
                sums = np.sqrt(weights) @ block
                gram -= np.outer(sums, sums / (weights.sum() or 1.0))
            gram /= np.outer(self.norms[columns], self.norms[columns])
            gram[np.diag_indices(columns.size)] -= (NEAR / 10) ** 2
            if linalg.lapack.dpotrf(gram, overwrite_a=1)[1] == 0:
                return True
        return False


@dataclass(frozen=True)
class Mixed:
    """[A, 1, b]·T, which has the same fits as [A, 1] and the same residuals."""

    given: Columns
    T: Matrix | None = None
    extra: Array | None = None
    """The column of ones, or of zeros with no intercept; then any targets."""
    tied: int | None = None
    lost: int | None = None

    @cached_property
    def _whole(self) -> Matrix:
        A, extra = self.given.A, np.asarray(self.extra)
        whole = sparse.hstack([A, extra], format="csc") if sparse.issparse(A) else np.hstack([A, extra])
        return transformed(whole, self.T)

    @cached_property
    def columns(self) -> Columns:
        if self.T is None:
            return self.given
        A = self._whole[:, : self.given.A.shape[1]]
        A = canonical_sparse(A) if sparse.issparse(A) else np.asfortranarray(A)
        return Columns(A, self.given.weights, self.given.fit_intercept, np.sqrt(self.given.weights @ (A * A)))

    def targets(self, given: Array) -> Array:
        """One row per task."""
        first = self.given.A.shape[1] + 1
        is_unchanged = self.T is None or self.T.shape[1] == first
        return given if is_unchanged else np.ascontiguousarray(dense(self._whole[:, first:]).T)

    def aims(self, products: Array) -> Array:
        """A vector's products with the new columns, from those with the old. With an intercept, it sums to zero."""
        size = self.given.A.shape[1]
        return products if self.T is None else np.asarray(products @ self.T[:size, :size])

    def change(self, task: int, shift: float) -> tuple[Change, Array]:
        """For one task's coefficients and intercept, and the units by which those of the new columns give its u."""
        assert self.T is not None
        size = self.given.A.shape[1] + 1
        units = power_of_two(np.append(self.columns.norms, np.sqrt(self.given.weights.sum())))
        centre = np.zeros(size) if self.T.shape[1] == size else -dense(self.T[:size, [size + task]]).ravel()
        centre[-1] += shift
        return Change(centre, sparse.csc_array(self.T[:size, :size] @ sparse.diags_array(1 / units))), units
