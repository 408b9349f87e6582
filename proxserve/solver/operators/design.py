"""The matrix B = √W (A − 1μᵀ) of a weighted regression whose intercept has been eliminated. B is never formed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxserve.arrays import Array, Indices, Matrix
from proxserve.solver.control import Control
from proxserve.solver.kernels import columns as kernels

# A column whose spread is this small beside its mean (both squared) is constant but for rounding.
CONSTANT_COLUMN = 1e-29
BAND_ENTRIES = 1 << 18
SPARSE_PRODUCT_WORK = 5e7
WHOLE_GRAM_COLUMNS, WHOLE_GRAM_PASSES = 300, 40
"""The Gram matrix of so many dense columns costs a few passes over them; and the most for a sparse one, in sweeps."""
PROBED_COLUMNS, MOST_COHERENCE = 24, 0.2
"""Sweeps gain most of a digit each while a column's squared cosines with all others sum to less than this."""


class Block(NamedTuple):
    """A copy of some columns of B, in the form that the coordinate kernels take."""

    starts: Indices
    rows: NDArray[np.int32]
    data: Array
    offsets: Array


class Design(ABC):
    def __init__(self, A: Matrix, weights: Array, centre: bool, b: Array | None = None) -> None:
        self.A, self.centre = A, centre
        self.shape: tuple[int, int] = A.shape
        self.weights, self.root_weights = weights, np.sqrt(weights)
        self.total_weight = float(weights.sum())
        self.means, self.squares = np.zeros(A.shape[1]), np.zeros(A.shape[1])
        self.is_weighted = self.total_weight != weights.size or weights.min() != 1
        self.target = self.root_weights if b is None else self.transform(b)
        """b, if that was given, as `transform` makes it."""
        self._target_pull = self._measure()
        if centre:
            self.squares[self.squares <= CONSTANT_COLUMN * self.total_weight * self.means**2] = 0.0

    def transform(self, b: Array) -> Array:
        """Centre and weight a target as the columns are."""
        if self.centre:
            b = b - self.weights @ b / self.total_weight
            b -= self.weights @ b / self.total_weight
        return self.root_weights * b

    def residual_and_pull(self, x: Array) -> tuple[Array, Array]:
        """The target less Bx, and Bᵀ times that. At zero, the pass that measured the columns has found it."""
        if self._target_pull is not None and not np.count_nonzero(x):
            return self.target, self._target_pull
        residual = self.target - self.apply(x)
        return residual, self.adjoint(residual)

    def apply(self, x: Array) -> Array:
        return self.root_weights * self.combine(x)

    def adjoint(self, y: Array) -> Array:
        weighted = self.root_weights * y
        products = self.correlate(weighted)
        if self.centre:
            products -= weighted.sum() * self.means
        return products

    def bands(self, columns: Indices) -> Iterator[tuple[slice, Array]]:
        """These columns of B, a band of rows at a time, each band transposed and dense."""
        height = max(256, BAND_ENTRIES // columns.size)
        for first in range(0, self.shape[0], height):
            rows = slice(first, min(first + height, self.shape[0]))
            yield rows, self._band(columns, rows)

    def taken(self, columns: Indices) -> Matrix:
        """These columns of A, as they are."""
        return self.A[:, columns]

    @property
    @abstractmethod
    def entries(self) -> int:
        """How many numbers A stores."""

    @abstractmethod
    def block(self, columns: Indices, control: Control) -> Block: ...

    def view(self, columns: Indices, control: Control) -> Block:
        """A block whose dense columns need not be next to each other."""
        return self.block(columns, control)

    def suits_sweeps(self, pull: Array) -> bool:
        """Whether sweeps over all columns are likely to end before a Gram matrix could be built."""
        return False

    @abstractmethod
    def extend_gram(self, gram: Array, columns: Indices, known: int, control: Control) -> None:
        """Complete the Gram matrix of `columns`, of which the first `known` are filled in."""

    @abstractmethod
    def gram_cost(self, columns: Indices) -> float:
        """The cost of their Gram matrix, as the number of entries that sweeps would read in that time."""

    @abstractmethod
    def columns_per_pass(self) -> int:
        """How many columns a working set can take on for about the cost of one more pass over all of A."""

    @abstractmethod
    def is_worth_whole(self, size: int) -> bool:
        """Whether going from this many columns to the Gram matrix of all costs only a few passes over A."""

    @abstractmethod
    def _measure(self) -> Array | None:
        """Fills in the means and squares. Returns the target's pull, if that costs next to nothing more."""

    @abstractmethod
    def combine(self, x: Array) -> Array:
        """(A − 1μᵀ)x, without the weights."""

    @abstractmethod
    def correlate(self, y: Array) -> Array:
        """Aᵀy, without the weights or the means."""

    @abstractmethod
    def _band(self, columns: Indices, rows: slice) -> Array: ...


class DenseDesign(Design):
    @property
    def entries(self) -> int:
        return int(self.A.size)

    @property
    def is_by_rows(self) -> bool:
        # A matrix with one row or column is both, and Numba calls it row-major.
        return bool(self.A.flags.c_contiguous)

    def block(self, columns: Indices, control: Control) -> Block:
        data, width = np.empty((columns.size, self.shape[0])), max(8, 16 * BAND_ENTRIES // self.shape[0])
        for first in range(0, columns.size, width):
            control.check()
            self._gather(columns[first : first + width], slice(0, self.shape[0]), data[first : first + width])
        starts = np.arange(columns.size + 1) * self.shape[0]
        return Block(starts, np.empty(0, np.int32), data.reshape(-1), np.zeros(columns.size))

    def extend_gram(self, gram: Array, columns: Indices, known: int, control: Control) -> None:
        size, new = columns.size, slice(known, columns.size)
        gram[new, :size] = 0.0
        for _, band in self.bands(columns):
            control.check()
            gram[new, new] += band[new] @ band[new].T
            if known:
                gram[new, :known] += band[new] @ band[:known].T
        kernels.mirror(gram, known, size)

    def gram_cost(self, columns: Indices) -> float:
        return 0.0  # Matrix products run so much faster than sweeps that, unless `suits_sweeps`, it always pays.

    @property
    def _is_viewable(self) -> bool:
        """Implicit centring would cancel digits where a mean dominates."""
        if self.is_by_rows or self.is_weighted:
            return False
        return not self.centre or bool((self.total_weight * self.means**2 <= 100 * self.squares).all())

    def view(self, columns: Indices, control: Control) -> Block:
        if not self._is_viewable:
            return self.block(columns, control)
        offsets = self.means[columns] * math.sqrt(self.total_weight)
        return Block(columns * self.shape[0], np.empty(0, np.int32), self.A.T.reshape(-1), offsets)

    def suits_sweeps(self, pull: Array) -> bool:
        """Judged by the columns that are pulled hardest, among which any correlated ones come together."""
        rows, columns = self.shape
        if not (4 * PROBED_COLUMNS <= columns <= MOST_COHERENCE * rows and self._is_viewable and self.squares.all()):
            return False
        probed = np.argpartition(pull**2 / self.squares, -PROBED_COLUMNS)[-PROBED_COLUMNS:]
        products, lengths = sum(band @ band.T for _, band in self.bands(probed)), np.sqrt(self.squares[probed])
        cosines = np.triu(products / lengths / lengths[:, None], 1)
        return bool(columns * np.sum(cosines**2) / math.comb(PROBED_COLUMNS, 2) <= MOST_COHERENCE)

    def columns_per_pass(self) -> int:
        rows, columns = self.shape  # Beside the products, each entry of the Gram matrix costs sweeps.
        return int(min(3 * math.sqrt(columns * rows / (rows + 600)), rows / 2))

    def is_worth_whole(self, size: int) -> bool:
        rows, columns = self.shape
        return rows >= 2 * columns and columns**2 - size**2 <= WHOLE_GRAM_COLUMNS * columns

    def _measure(self) -> Array:
        pull = np.zeros(self.shape[1])
        if self.is_by_rows or self.centre or self.is_weighted:
            measure = kernels.moments_by_rows if self.is_by_rows else kernels.moments_by_columns
            measure(self.A, self.weights, self.centre, self.root_weights * self.target, self.means, self.squares, pull)
        else:
            kernels.plain_moments_by_columns(self.A, self.target, self.squares, pull)
        return pull

    def combine(self, x: Array) -> Array:
        (support,) = x.nonzero()
        if not self.centre and support.size > x.size * (0.05 if self.is_by_rows else 0.5):
            product: Array = self.A @ x
            return product
        out = np.zeros(self.shape[0])
        combine = kernels.combine_by_rows if self.is_by_rows else kernels.combine_by_columns
        combine(self.A, support, x, self.means, out)
        return out

    def correlate(self, y: Array) -> Array:
        products: Array = y @ self.A
        return products

    def _band(self, columns: Indices, rows: slice) -> Array:
        return self._gather(columns, rows, np.empty((columns.size, rows.stop - rows.start)))

    def _gather(self, columns: Indices, rows: slice, out: Array) -> Array:
        gather = kernels.gather_by_rows if self.is_by_rows else kernels.gather_by_columns
        gather(self.A, columns, rows.start, self.means, self.root_weights[rows], out)
        return out


class SparseDesign(Design):
    @property
    def entries(self) -> int:
        return int(self.A.nnz)

    def block(self, columns: Indices, control: Control) -> Block:
        block, means = self._taken(columns, self.root_weights), self.means[columns]
        if self.centre:
            # Implicit centring cancels digits where the mean dominates. Such a column is mostly full anyway.
            explicit = np.flatnonzero(self.total_weight * means**2 > 100 * self.squares[columns])
            if explicit.size:
                row_of_means = sparse.csc_array((means[explicit], (0 * explicit, explicit)), (1, columns.size))
                matrix = sparse.csc_array(
                    self.taken(columns) - sparse.csc_array(np.ones((self.shape[0], 1))) @ row_of_means
                )
                rows, means[explicit] = matrix.indices.astype(np.int32, copy=False), 0.0
                block = Block(matrix.indptr.astype(np.int64), rows, matrix.data * self.root_weights[rows], means)
        # Each offset is the multiple of the unit vector √w/‖√w‖ that centres its column.
        return block._replace(offsets=means * np.sqrt(self.total_weight))

    def taken(self, columns: Indices) -> Matrix:
        return self._matrix(self._taken(columns, np.ones(self.shape[0])))

    def _matrix(self, block: Block) -> Matrix:
        return sparse.csc_array(
            (block.data, block.rows, block.starts.astype(np.int32)), (self.shape[0], block.offsets.size)
        )

    def _taken(self, columns: Indices, scales: Array) -> Block:
        A, starts = self.A, np.zeros(columns.size + 1, np.int64)
        np.cumsum(A.indptr[columns + 1] - A.indptr[columns], out=starts[1:])
        is_whole = columns.size == self.shape[1] and bool((columns[1:] > columns[:-1]).all())
        rows, data = np.empty(0 if is_whole else starts[-1], np.int32), np.empty(starts[-1])
        kernels.take_sparse(A.indptr, A.indices, A.data, columns, scales, rows, data)
        return Block(starts, A.indices if is_whole else rows, data, np.zeros(columns.size))

    def extend_gram(self, gram: Array, columns: Indices, known: int, control: Control) -> None:
        block, size, first = self.block(columns, control), columns.size, 0
        by_rows, offsets = self._matrix(block).tocsr(), block.offsets
        parts = by_rows.indptr.astype(np.int32, copy=False), by_rows.indices.astype(np.int32, copy=False), by_rows.data
        np.multiply.outer(-offsets[known:], offsets, out=gram[known:size, :size])
        while first < self.shape[0]:
            control.check()
            first = kernels.add_row_products(*parts, first, known, SPARSE_PRODUCT_WORK, gram)
        kernels.mirror(gram, known, size)

    def gram_cost(self, columns: Indices) -> float:
        return self._gram_cost(float((self.A.indptr[columns + 1] - self.A.indptr[columns]).sum()), columns.size)

    def _gram_cost(self, entries: float, count: int) -> float:
        return entries**2 / self.shape[0] + 10 * entries + 3 * count**2 + 2e5

    def columns_per_pass(self) -> int:
        return min(self.shape[1] // 30, self.shape[0] // 2)

    def is_worth_whole(self, size: int) -> bool:
        return self._gram_cost(self.entries, self.shape[1]) <= WHOLE_GRAM_PASSES * self.entries

    def _measure(self) -> Array | None:
        parts = self.A.indptr, self.A.indices, self.A.data
        if self.centre or self.is_weighted:
            kernels.moments_sparse(*parts, self.weights, self.centre, self.means, self.squares)
            return None
        kernels.plain_moments_sparse(*parts, self.target, self.squares, pull := np.empty(self.shape[1]))
        return pull

    def combine(self, x: Array) -> Array:
        out = np.full(self.shape[0], -(self.means @ x) if self.centre else 0.0)
        kernels.combine_sparse(self.A.indptr, self.A.indices, self.A.data, x, out)
        return out

    def correlate(self, y: Array) -> Array:
        out = np.empty(self.shape[1])
        kernels.correlate_sparse(self.A.indptr, self.A.indices, self.A.data, y, out)
        return out

    def _band(self, columns: Indices, rows: slice) -> Array:
        band: Array = (self.A[:, columns][rows].toarray() - self.means[columns]).T * self.root_weights[rows]
        return np.ascontiguousarray(band)


def design_of(A: Matrix, weights: Array, centre: bool, b: Array | None = None) -> Design:
    return (DenseDesign if isinstance(A, np.ndarray) else SparseDesign)(A, weights, centre, b)
