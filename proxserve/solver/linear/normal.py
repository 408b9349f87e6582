"""Systems with the matrix Σ mᵢ KᵢᵀWᵢKᵢ + shift, solved again and again as the multiples mᵢ change."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Entries, Matrix
from proxserve.solver.control import Control
from proxserve.solver.linear.cost import factor_work
from proxserve.solver.linear.factors import (
    MOST_SPARSE_WORK,
    Solver,
    conjugate_gradients,
    dense_solver,
    sparse_solver,
)
from proxserve.solver.operators.entrywise import diagonal_matrix
from proxserve.solver.operators.linear_map import LinearMap

Backend = Literal["diagonal", "dense", "wide", "sparse", "iterative"]

ALWAYS_DENSE_SIZE, LARGEST_DENSE_SIZE = 150, 6000
MOST_SPARSE_ENTRIES, BAND_WORK = 2e7, 2e9


@dataclass(frozen=True)
class Gram:
    """KᵀWK for a diagonal W of weights ≥ 0; or, with a symmetric `middle` and one weight w, w·KᵀPK."""

    operator: LinearMap
    weights: Entries
    middle: LinearMap | None = None

    def weigh(self, image: Array) -> Array:
        return self.weights * (image if self.middle is None else self.middle.apply(image))

    def times(self, x: Array) -> Array:
        return self.operator.adjoint(self.weigh(self.operator.apply(x)))

    @property
    def is_diagonal(self) -> bool:
        if self.middle is not None:
            return False
        return self.operator.is_entrywise or (isinstance(self.weights, float) and self.operator.is_orthogonal)

    @cached_property
    def row_weights(self) -> Array:
        weights = self.weights * (1.0 if self.middle is None else self.middle.matrix().diagonal())
        return np.broadcast_to(weights, self.operator.shape[0])

    @cached_property
    def diagonal(self) -> Array:
        """Exact if `is_diagonal`; else a guide for scaling."""
        if self.is_diagonal and not self.operator.is_entrywise:
            return np.full(self.operator.shape[1], self.row_weights[0] * (self.operator.frame or 0.0))
        return np.abs(self.operator.squares.adjoint(np.abs(self.row_weights)))

    @cached_property
    def rows(self) -> Matrix:
        return self.operator.matrix()

    @property
    def entries(self) -> int:
        return max(self.operator.entries, 0 if self.middle is None else self.middle.entries)

    def dense(self, control: Control) -> Array:
        K, size = self.rows, self.operator.shape[1]
        if self.middle is not None:
            return self.weights * _dense(K.T @ (self.middle.matrix() @ K))
        if sparse.issparse(K) and K.nnz < 0.05 * K.shape[0] * size:
            return _dense(K.T @ (diagonal_matrix(self.row_weights) @ K))
        K, total = K.tocsr() if sparse.issparse(K) else K, np.zeros((size, size))
        height = int(np.clip(BAND_WORK / size**2, 256, 4e6 / size + 256))
        for first in range(0, K.shape[0], height):
            control.check()
            band = _dense(K[first : first + height]) * np.sqrt(self.row_weights[first : first + height, None])
            total += band.T @ band
        return total


class NormalSystem:
    """Chooses a backend from the structure, and keeps what does not depend on the multiples."""

    def __init__(self, size: int, grams: Sequence[Gram], control: Control, once: bool = False) -> None:
        """A system that is factored only `once` may take longer over it."""
        self._size, self._grams, self._control = size, grams, control
        self._most_work = MOST_SPARSE_WORK if once else MOST_SPARSE_WORK / 6
        self._coupling = [index for index, gram in enumerate(grams) if not gram.is_diagonal]
        self.backend = self._choose()

    def _choose(self) -> Backend:
        coupling, size = [self._grams[index] for index in self._coupling], self._size
        if not coupling:
            return "diagonal"
        if not all(gram.operator.is_explicit for gram in coupling):
            return "iterative"
        if size <= ALWAYS_DENSE_SIZE:
            return "dense"
        rows, entries = sum(gram.operator.shape[0] for gram in coupling), sum(gram.entries for gram in coupling)
        if entries >= 0.1 * size * min(rows, size):
            plain = all(gram.middle is None for gram in coupling)
            if plain and rows <= min(size / 2, LARGEST_DENSE_SIZE):
                return "wide"
            return "dense" if size**2 <= max(LARGEST_DENSE_SIZE**2, 2 * entries) else "iterative"
        if entries > MOST_SPARSE_ENTRIES:
            return "iterative"
        work = factor_work(self._sparse_matrix(np.ones(len(self._grams)), np.ones(size)))
        # Dense arithmetic is about ten times as fast, but then every solve reads the whole factor.
        if work > size**3 / 30 and size**3 / 6 <= self._most_work:
            return "dense"
        return "sparse" if work <= self._most_work else "iterative"

    def diagonal(self, multiples: Sequence[float] | Array) -> Array:
        return sum((m * gram.diagonal for m, gram in zip(multiples, self._grams, strict=True)), np.zeros(self._size))

    def times(self, multiples: Sequence[float] | Array, x: Array) -> Array:
        return sum((m * gram.times(x) for m, gram in zip(multiples, self._grams, strict=True)), np.zeros(self._size))

    def solver(self, multiples: Sequence[float] | Array, shift: Array, reduction: float, most_steps: int) -> Solver:
        """`shift` must be positive. The last two bound the work of conjugate gradients, if it comes to those."""
        if self.backend == "iterative":

            def product(x: Array) -> Array:
                return self.times(multiples, x) + shift * x

            diagonal = self.diagonal(multiples) + shift
            return partial(conjugate_gradients, product, diagonal, reduction, most_steps, self._control)
        diagonal = shift + self.diagonal([m * gram.is_diagonal for m, gram in zip(multiples, self._grams, strict=True)])
        if self.backend == "diagonal":
            return lambda right: right / diagonal
        if self.backend == "wide":
            return self._wide_solver(multiples, diagonal)
        if self.backend == "dense":
            matrix = np.diag(diagonal)
            for index, gram in zip(self._coupling, self._dense_grams, strict=True):
                matrix += multiples[index] * gram
            return dense_solver(matrix, self._control)
        augmented = self._sparse_matrix(multiples, diagonal)
        solve, padding = sparse_solver(augmented, self._control), np.zeros(augmented.shape[0] - self._size)
        return lambda right: solve(np.concatenate([right, padding]))[: self._size]

    @cached_property
    def _dense_grams(self) -> list[Array]:
        return [self._grams[index].dense(self._control) for index in self._coupling]

    def _wide_solver(self, multiples: Sequence[float] | Array, diagonal: Array) -> Solver:
        """By Woodbury's identity, with a factor the size of the row count."""
        # The identity cancels digits where the diagonal is tiny. Callers refine, so a larger one only slows them.
        diagonal = np.maximum(diagonal, 1e-9 * self.diagonal(multiples))
        roots = np.sqrt(np.concatenate([multiples[index] * self._grams[index].row_weights for index in self._coupling]))
        scaled = np.vstack([_dense(self._grams[index].rows) for index in self._coupling])
        scaled *= roots[:, None]
        scaled /= (root := np.sqrt(diagonal))
        inner, width = np.eye(roots.size), int(BAND_WORK / roots.size**2) + 256
        for first in range(0, self._size, width):
            self._control.check()
            inner += (band := scaled[:, first : first + width]) @ band.T
        solve = dense_solver(inner, self._control)
        return lambda right: (right / root - solve(scaled @ (right / root)) @ scaled) / root

    @cached_property
    def _sparse_parts(self) -> list[tuple[Matrix, Matrix]]:
        """For each coupling part, the product of its short rows, and its long rows, whose product would be dense."""
        parts = []
        for gram in (self._grams[index] for index in self._coupling):
            K = sparse.csr_array(gram.rows)
            if gram.middle is not None:
                parts.append((gram.weights * (K.T @ sparse.csr_array(gram.middle.matrix()) @ K), K[:0]))
                continue
            lengths = np.diff(K.indptr).astype(float)
            long = lengths > (50 if lengths @ lengths > 20 * K.nnz + 1e5 else np.inf)
            K = sparse.csr_array(diagonal_matrix(np.sqrt(gram.row_weights)) @ K)
            parts.append((K[~long].T @ K[~long], K[long]))
        return parts

    def _sparse_matrix(self, multiples: Sequence[float] | Array, diagonal: Array) -> Matrix:
        matrix, long_rows = diagonal_matrix(diagonal), []
        for index, (product, rows) in zip(self._coupling, self._sparse_parts, strict=True):
            matrix = matrix + multiples[index] * product
            if rows.shape[0]:
                long_rows.append(np.sqrt(multiples[index]) * rows)
        if not long_rows:
            return matrix
        border = sparse.vstack(long_rows)
        return sparse.block_array([[matrix, border.T], [border, -sparse.eye_array(border.shape[0])]], format="csc")


def _dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
