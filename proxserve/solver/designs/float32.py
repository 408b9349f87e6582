"""Gram matrices of a dense design in float32, at twice the speed. They propose steps, which float64 judges."""

import numpy as np
from numpy.typing import NDArray

from proxserve.arrays import Array, Indices
from proxserve.solver.control import Control
from proxserve.solver.designs.dense import DenseDesign
from proxserve.solver.designs.design import Design
from proxserve.solver.kernels import columns as kernels

FEWEST_ENTRIES = 1e6
"""Of the data. Below that, the time saved is less than that of the iteration that it may cost."""
DAMPING = 4e-6
"""Added to the diagonal, relative to it. It outweighs the rounding, so the matrix stays positive definite."""
WORK_PER_CALL = 4e9


def float32_pays(design: Design) -> bool:
    return isinstance(design, DenseDesign) and design.entries >= FEWEST_ENTRIES


class Float32Columns:
    """The working set's columns, each of length one, so that none leaves float32's range."""

    def __init__(self, design: Design, capacity: int) -> None:
        assert isinstance(design, DenseDesign)
        self._design, self._lengths = design, np.sqrt(design.squares)
        self._inverses = 1 / np.where(self._lengths > 0, self._lengths, np.inf)
        # Pages that are never written take no memory.
        self._held: NDArray[np.float32] = np.empty((capacity, design.shape[0]), np.float32)

    def keep(self, places: Indices) -> None:
        """They ascend."""
        for place, old in enumerate(places.tolist()):
            if place != old:
                self._held[place] = self._held[old]

    def extend_gram(self, gram: Array, columns: Indices, known: int, control: Control) -> None:
        """As `Design.extend_gram`."""
        design, size = self._design, columns.size
        gather = kernels.round_by_rows if design.is_by_rows else kernels.round_by_columns
        gather(design.A, columns[known:], design.means, design.root_weights, self._inverses, self._held[known:size])
        lengths, new, height = self._lengths[columns], slice(known, size), int(WORK_PER_CALL / size / (size - known))
        for first in range(0, design.shape[0], height):
            control.check()
            band = self._held[:size, first : first + height]
            kernels.place_products(band[new] @ band[:known].T, band[new] @ band[new].T, lengths, first > 0, gram)
        kernels.mirror(gram, known, size)
        np.fill_diagonal(gram[new, new], (1 + DAMPING) * lengths[new] ** 2)
