"""A `Design` over compressed columns."""

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Indices, Matrix
from proxserve.solver.control import Control
from proxserve.solver.designs.design import LARGEST_IMPLICIT_MEAN, Block, Design
from proxserve.solver.kernels import columns as kernels
from proxserve.solver.kernels import moments

SPARSE_PRODUCT_WORK = 5e7
WHOLE_GRAM_PASSES = 40
"""The most that the Gram matrix of all columns may cost, in sweeps, to be built from the start."""
ITERATION_COST = 5e5
"""What Python adds to a pass, in entries."""


class SparseDesign(Design):
    """It takes the means off after each product."""

    entry_cost = 4.0

    def block(self, columns: Indices, control: Control) -> Block:
        block, means = self._taken(columns, self.root_weights), self.means[columns]
        if self.centre:
            # Implicit centring cancels digits where the mean dominates. Such a column is mostly full anyway.
            explicit = np.flatnonzero(self.total_weight * means**2 > LARGEST_IMPLICIT_MEAN * self.squares[columns])
            if explicit.size:
                row_of_means = sparse.csc_array((means[explicit], (0 * explicit, explicit)), (1, columns.size))
                ones = sparse.csc_array(np.ones((self.shape[0], 1)))
                matrix = sparse.csc_array(self.taken(columns) - ones @ row_of_means)
                rows, means[explicit] = matrix.indices.astype(np.int32, copy=False), 0.0
                block = Block(matrix.indptr.astype(np.int64), rows, matrix.data * self.root_weights[rows], means)
        return block._replace(offsets=self._offsets(means))

    @property
    def view_cost(self) -> float:
        return 1.0

    def view(self, columns: Indices, control: Control) -> Block:
        """Short columns that lie apart are slower to sweep than to copy."""
        if not (self.is_raw and self.is_whole(columns)):
            return self.block(columns, control)
        A = self.A
        return Block(A.indptr.astype(np.int64), A.indices, A.data, self._offsets(self.means))

    def entries_of(self, columns: Indices) -> int:
        return self.entries if columns.size == self.shape[1] else int(self._counts(columns).sum())

    def _counts(self, columns: Indices) -> Indices:
        counts: Indices = self.A.indptr[1:][columns] - self.A.indptr[columns]
        return counts

    def taken(self, columns: Indices) -> Matrix:
        return self._matrix(self._taken(columns, np.ones(self.shape[0])))

    def _matrix(self, block: Block) -> Matrix:
        shape = self.shape[0], block.offsets.size
        return sparse.csc_array((block.data, block.rows, block.starts.astype(np.int32)), shape)

    def _taken(self, columns: Indices, scales: Array) -> Block:
        A, starts = self.A, np.zeros(columns.size + 1, np.int64)
        np.cumsum(self._counts(columns), out=starts[1:])
        is_whole = self.is_whole(columns)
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
        return self._gram_cost(self.entries_of(columns), columns.size)

    def _gram_cost(self, entries: float, count: int) -> float:
        return entries**2 / self.shape[0] + 10 * entries + 3 * count**2 + 2e5

    def columns_per_pass(self) -> int:
        share = (1 + ITERATION_COST / (self.entries + 1)) / 30
        return int(min(share * self.shape[1], self.shape[0] / 2))

    def is_worth_whole(self, size: int) -> bool:
        return self._gram_cost(self.entries, self.shape[1]) <= WHOLE_GRAM_PASSES * self.entries

    def _measure(self) -> Array | None:
        parts = self.A.indptr, self.A.indices, self.A.data
        if self.centre or self.is_weighted:
            moments.moments_sparse(*parts, self.weights, self.centre, self.means, self.squares)
            return None
        moments.plain_moments_sparse(*parts, self.target, self.squares, correlation := np.empty(self.shape[1]))
        return correlation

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
