"""A `Design` over a dense matrix, by rows or by columns."""

import math

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.control import Control
from proxserve.solver.designs.design import BAND_ENTRIES, Block, Design
from proxserve.solver.kernels import columns as kernels
from proxserve.solver.kernels import moments

WHOLE_GRAM_COLUMNS = 300
"""The Gram matrix of so many columns costs a few passes over them."""
SWEEPS_PER_COPY, MOST_COPIED_ENTRIES = 7.0, 2.5e7
"""Beyond that, the memory of a copy is dearer than its time."""
COLUMNS_PER_SWEEP = 25
"""Measured: for each so many columns, their Gram matrix costs as much as a sweep over them."""


class DenseDesign(Design):
    """It uses BLAS, and copies columns where that pays."""

    favours_gram = True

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
        is_in_place = not known and self.is_whole(columns) and self.is_raw
        gram[new, :size] = np.outer(-self.total_weight * self.means, self.means) if is_in_place and self.centre else 0.0
        for rows in self._rows_of_bands(size):
            band = self.A[rows].T if is_in_place else self._band(columns, rows)
            control.check()
            gram[new, new] += band[new] @ band[new].T
            if known:
                gram[new, :known] += band[new] @ band[:known].T
        kernels.mirror(gram, known, size)

    def gram_cost(self, columns: Indices) -> float:
        return self.entries_of(columns) * (1 + columns.size / COLUMNS_PER_SWEEP)

    @property
    def view_cost(self) -> float:
        if self.is_raw and not self.is_by_rows:
            return 0.0
        return SWEEPS_PER_COPY * (1 if self.entries <= MOST_COPIED_ENTRIES else 20)

    def view(self, columns: Indices, control: Control) -> Block:
        if self.view_cost:
            return self.block(columns, control)
        offsets = self._offsets(self.means[columns])
        return Block(columns * self.shape[0], np.empty(0, np.int32), self.A.T.reshape(-1), offsets)

    def entries_of(self, columns: Indices) -> int:
        return columns.size * self.shape[0]

    def columns_per_pass(self) -> int:
        rows, columns = self.shape  # Beside the products, each entry of the Gram matrix costs sweeps.
        return int(min(3 * math.sqrt(columns * rows / (rows + 600)), rows / 2))

    def is_worth_whole(self, size: int) -> bool:
        rows, columns = self.shape
        return rows >= 2 * columns and columns**2 - size**2 <= WHOLE_GRAM_COLUMNS * columns

    def _measure(self) -> Array:
        correlation = np.zeros(self.shape[1])
        if self.is_by_rows or self.centre or self.is_weighted:
            measure = moments.moments_by_rows if self.is_by_rows else moments.moments_by_columns
            measure(self.A, self.weights, self.centre, self._rooted(self.target), self.means, self.squares, correlation)
        else:
            moments.plain_moments_by_columns(self.A, self.target, self.squares, correlation)
        return correlation

    def combine(self, x: Array) -> Array:
        (support,) = (x != 0).nonzero()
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
