"""The matrix B = √W (A − 1μᵀ) of a weighted regression whose intercept has been eliminated. B is never formed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas

from proxserve.arrays import Array, Indices, Matrix
from proxserve.solver.control import Control
from proxserve.solver.kernels import columns as kernels

# A column whose spread is this small beside its mean (both squared) is constant but for rounding.
CONSTANT_COLUMN = 1e-29
BAND_ENTRIES = 1 << 18
SPARSE_PRODUCT_WORK = 5e7


class Block(NamedTuple):
    """A copy of some columns of B, in the form that the coordinate kernels take."""

    starts: Indices
    rows: NDArray[np.int32]
    data: Array
    offsets: Array


class Design(ABC):
    def __init__(self, A: Matrix, weights: Array, centre: bool) -> None:
        self.A, self.centre = A, centre
        self.shape: tuple[int, int] = A.shape
        self.weights, self.root_weights = weights, np.sqrt(weights)
        self.total_weight = float(weights.sum())
        self.means, self.squares = np.zeros(A.shape[1]), np.zeros(A.shape[1])
        self._measure()
        if centre:
            self.squares[self.squares <= CONSTANT_COLUMN * self.total_weight * self.means**2] = 0.0

    def transform(self, b: Array) -> Array:
        """Centre and weight a target as the columns are."""
        if self.centre:
            b = b - self.weights @ b / self.total_weight
            b -= self.weights @ b / self.total_weight
        return self.root_weights * b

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
    def _measure(self) -> None: ...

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
    def _by_rows(self) -> bool:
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
        size = columns.size
        among_new = np.zeros((size - known, size - known), order="F")
        with_known = np.zeros((known, size - known), order="F")
        for _, band in self.bands(columns):
            control.check()
            new = band[known:].T
            among_new = blas.dsyrk(1.0, new, 1.0, among_new, trans=1, overwrite_c=1)
            if known:
                with_known = blas.dgemm(1.0, band[:known].T, new, 1.0, with_known, trans_a=1, overwrite_c=1)
        gram[:known, known:size], gram[known:size, :known] = with_known, with_known.T
        np.add(among_new, among_new.T, out=gram[known:size, known:size])
        np.fill_diagonal(gram[known:size, known:size], among_new.diagonal())

    def gram_cost(self, columns: Indices) -> float:
        return 0.0  # Matrix products run so much faster than sweeps that it always pays.

    def columns_per_pass(self) -> int:
        return int(min(2 * np.sqrt(self.shape[1]), self.shape[0] / 2))

    def _measure(self) -> None:
        measure = kernels.moments_by_rows if self._by_rows else kernels.moments_by_columns
        measure(self.A, self.weights, self.centre, self.means, self.squares)

    def combine(self, x: Array) -> Array:
        support = np.flatnonzero(x)
        if not self.centre and support.size > x.size * (0.05 if self._by_rows else 0.5):
            product: Array = self.A @ x
            return product
        out = np.zeros(self.shape[0])
        combine = kernels.combine_by_rows if self._by_rows else kernels.combine_by_columns
        combine(self.A, support, x, self.means, out)
        return out

    def correlate(self, y: Array) -> Array:
        products: Array = y @ self.A
        return products

    def _band(self, columns: Indices, rows: slice) -> Array:
        return self._gather(columns, rows, np.empty((columns.size, rows.stop - rows.start)))

    def _gather(self, columns: Indices, rows: slice, out: Array) -> Array:
        gather = kernels.gather_by_rows if self._by_rows else kernels.gather_by_columns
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
        entries = float((self.A.indptr[columns + 1] - self.A.indptr[columns]).sum())
        return entries**2 / self.shape[0] + 10 * entries + 3 * columns.size**2 + 2e5

    def columns_per_pass(self) -> int:
        return min(self.shape[1] // 30, self.shape[0] // 2)

    def _measure(self) -> None:
        A = self.A
        kernels.moments_sparse(A.indptr, A.indices, A.data, self.weights, self.centre, self.means, self.squares)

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


def design_of(A: Matrix, weights: Array, centre: bool) -> Design:
    return (SparseDesign if sparse.issparse(A) else DenseDesign)(A, weights, centre)
