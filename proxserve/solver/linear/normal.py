"""Systems with the matrix Σ mᵢ KᵢᵀWᵢKᵢ + shift, solved again and again as the multiples mᵢ change."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Entries, Mask, Matrix
from proxserve.solver.control import Control
from proxserve.solver.linear.cost import factor_work, long_rows
from proxserve.solver.linear.factors import MOST_SPARSE_WORK, Solver, conjugate_gradients, dense_solver, sparse_solver
from proxserve.solver.linear.gram import BAND_WORK, Gram, dense, diagonal_of, product_of
from proxserve.solver.linear.sketch import Sketch, is_cheap_to_write
from proxserve.solver.operators.entrywise import diagonal_matrix
from proxserve.solver.operators.matrices import MatrixMap, stacked

Backend = Literal["diagonal", "dense", "wide", "sparse", "iterative"]

ALWAYS_DENSE_SIZE, LARGEST_DENSE_SIZE, SAMPLED_ENTRIES = 150, 6000, 2e6
MOST_SPARSE_ENTRIES, MOST_KEPT_ENTRIES = 2e7, 3e7
FEWEST_COLUMNS, MOST_ENTRIES_PER_ROW, MOST_ENTRIES = 1200, 20, 1e7


class NormalSystem:
    """Chooses a backend from the structure, and keeps what does not depend on the multiples."""

    def __init__(self, size: int, grams: Sequence[Gram], control: Control, once: bool = False) -> None:
        """A system that is factored only `once` may take longer over it."""
        self._size, self._grams, self._control = size, grams, control
        self._most_work = MOST_SPARSE_WORK if once else MOST_SPARSE_WORK / 6
        self._coupling = [index for index, gram in enumerate(grams) if not gram.is_diagonal]
        self._plain = [index for index in self._coupling if grams[index].middle is None]
        self._kept: dict[int, Array] = {}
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
            if self._plain == self._coupling and rows <= min(size / 2, LARGEST_DENSE_SIZE):
                return "wide"
            return "dense" if size**2 <= max(LARGEST_DENSE_SIZE**2, 2 * entries) else "iterative"
        if entries > MOST_SPARSE_ENTRIES:
            return "iterative"
        if not is_cheap_to_write(coupling, size):
            work = Sketch(coupling, size).normal_work()
        elif self._is_plainly_too_full():
            return "iterative"
        else:
            work = factor_work(self._sparse_matrix(np.ones(len(self._grams)), np.ones(size)))
        # Dense arithmetic is about ten times as fast, but then every solve reads the whole factor.
        if work > size**3 / 30 and size**3 / 6 <= self._most_work:
            return "dense"
        return "sparse" if work <= self._most_work else "iterative"

    def _is_plainly_too_full(self) -> bool:
        """Writing out the matrix could take gigabytes. That of a sample of the variables is no harder to factor."""
        (rows, long), size = self._sparse_rows, self._size
        lengths = np.diff(rows.indptr)[~long].astype(float)
        if lengths @ lengths <= MOST_SPARSE_ENTRIES or size**3 / 6 <= self._most_work:
            return False
        count = 1 + int(size * np.sqrt(SAMPLED_ENTRIES / (lengths @ lengths)))
        sample = abs(rows[~long][:, np.sort(np.random.default_rng(0).choice(size, count, replace=False))])
        pattern = sparse.csr_array(sample.T @ sample + sparse.eye_array(count))
        # A factor is at least as full as its matrix, which shows in dense blocks that the sample makes small.
        degree = (float(np.median(np.diff(pattern.indptr))) - 1) * size / count
        return max(factor_work(pattern), size / 2 * (degree / 2) ** 2) > self._most_work

    def diagonal(self, multiples: Sequence[float] | Array) -> Array:
        return diagonal_of(self._grams, self._size, multiples)

    def times(self, multiples: Sequence[float] | Array, x: Array) -> Array:
        return product_of(self._grams, x, multiples)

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
            for index in self._coupling:
                matrix += multiples[index] * self._dense_gram(index)
            return dense_solver(matrix, self._control)
        augmented = self._sparse_matrix(multiples, diagonal)
        solve, padding = sparse_solver(augmented, self._control), np.zeros(augmented.shape[0] - self._size)
        return lambda right: solve(np.concatenate([right, padding]))[: self._size]

    def _dense_gram(self, index: int) -> Array:
        gram = self._kept[index] if index in self._kept else self._grams[index].dense(self._control)
        if len(self._kept) < max(2, MOST_KEPT_ENTRIES / self._size**2):
            self._kept[index] = gram
        return gram

    def _wide_solver(self, multiples: Sequence[float] | Array, diagonal: Array) -> Solver:
        """By Woodbury's identity, with a factor the size of the row count."""
        # The identity cancels digits where the diagonal is tiny. Callers refine, so a larger one only slows them.
        diagonal = np.maximum(diagonal, 1e-9 * self.diagonal(multiples))
        roots = self._roots(multiples)
        scaled = np.vstack([dense(self._grams[index].operator.matrix()) for index in self._coupling])
        scaled *= roots[:, None]
        scaled /= (root := np.sqrt(diagonal))
        inner, width = np.eye(roots.size), int(BAND_WORK / roots.size**2) + 256
        for first in range(0, self._size, width):
            self._control.check()
            inner += (band := scaled[:, first : first + width]) @ band.T
        solve = dense_solver(inner, self._control)
        return lambda right: (right / root - solve(scaled @ (right / root)) @ scaled) / root

    @cached_property
    def _sparse_rows(self) -> tuple[Matrix, Mask]:
        """The rows of all parts with diagonal weights, and which are so long that their product would be dense."""
        rows = stacked([self._grams[index].operator for index in self._plain], self._size)
        return rows, long_rows(rows)

    def _sparse_matrix(self, multiples: Sequence[float] | Array, diagonal: Array) -> Matrix:
        """Long rows become a border, which makes it quasi-definite."""
        self._control.check()
        rows, long = self._sparse_rows
        rows = sparse.csr_array(diagonal_matrix(self._roots(multiples)) @ rows)
        short = rows[~long] if long.any() else rows
        matrix = diagonal_matrix(diagonal) + short.T @ short
        pairs = zip(self._grams, multiples, strict=True)
        if curved := [(g.operator, m * g.weights * g.middle.matrix()) for g, m in pairs if g.middle is not None]:
            K = stacked([operator for operator, _ in curved], self._size)
            matrix = matrix + K.T @ sparse.block_diag([sparse.coo_array(P) for _, P in curved], format="csr") @ K
        if not long.any():
            return matrix
        return sparse.block_array([[matrix, rows[long].T], [rows[long], -sparse.eye_array(long.sum())]], format="csc")

    def _roots(self, multiples: Sequence[float] | Array) -> Array:
        weights = [multiples[index] * self._grams[index].row_weights for index in self._plain]
        return np.asarray(np.sqrt(np.concatenate([np.empty(0), *weights])))


def sparsely_factored(A: Matrix, weights: Entries, control: Control) -> NormalSystem | None:
    """The system of AᵀWA, if A is too wide for a dense factor and a sparse one is cheap."""
    rows, columns = A.shape
    if not sparse.issparse(A) or columns <= FEWEST_COLUMNS or A.nnz > min(MOST_ENTRIES_PER_ROW * rows, MOST_ENTRIES):
        return None
    system = NormalSystem(columns, [Gram(MatrixMap(A), weights)], control)
    return system if system.backend == "sparse" else None
