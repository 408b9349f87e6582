"""A `Design` over a dense matrix, by rows or by columns."""

import math

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.control import Control
from proxserve.solver.kernels import columns as kernels
from proxserve.solver.kernels import moments
from proxserve.solver.operators.design import BAND_ENTRIES, Block, Design

WHOLE_GRAM_COLUMNS = 300
"""The Gram matrix of so many columns costs a few passes over them."""
PROBED_COLUMNS, MOST_COHERENCE = 24, 0.2
"""Sweeps gain most of a digit each while a column's squared cosines with all others sum to less than this."""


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
            measure = moments.moments_by_rows if self.is_by_rows else moments.moments_by_columns
            measure(self.A, self.weights, self.centre, self.root_weights * self.target, self.means, self.squares, pull)
        else:
            moments.plain_moments_by_columns(self.A, self.target, self.squares, pull)
        return pull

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
