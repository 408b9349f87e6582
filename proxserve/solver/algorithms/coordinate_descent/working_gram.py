"""The Gram matrix of a working set, kept up as columns come and go."""

import numpy as np

from proxserve.arrays import Indices
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design
from proxserve.solver.designs.float32 import Float32Columns
from proxserve.solver.kernels import cholesky

# Beyond this, even copying the Gram matrix would hold up a cancel.
LARGEST_CAPACITY = 8192
SMALLEST_CAPACITY = 1200
PANEL = 512


def gram_capacity(design: Design, share: float = 0.7) -> int:
    """The most columns for which a Gram matrix is no larger than this share of the data, or than 12 MB."""
    affordable = max(SMALLEST_CAPACITY, int((share * design.entries) ** 0.5))
    return min(design.shape[1], affordable, LARGEST_CAPACITY)


class WorkingGram:
    """BᵀB on `columns`, in float64 or float32."""

    def __init__(self, design: Design, capacity: int, control: Control, is_float32: bool = False) -> None:
        self._float32 = Float32Columns(design, capacity) if is_float32 else None
        self._design, self._control, self.capacity = design, control, capacity
        self.matrix = np.empty((0, 0))
        """Its top left corner is that of `columns`; the rest is room to grow."""
        self.columns = np.empty(0, np.int64)

    def cover(self, columns: Indices) -> bool:
        """Take these columns in. Returns whether those that were here have all kept their places."""
        if not self.columns.size:
            self._extend(np.sort(columns))
            return True
        wanted = np.zeros(self._design.shape[1], bool)
        wanted[columns] = True
        (keep,) = wanted[self.columns].nonzero()
        wanted[self.columns] = False
        (missing,) = wanted.nonzero()
        # Idle columns stay while they are few, since many return; but each one slows every sweep.
        tolerated = 1.3 * (keep.size + missing.size) + 50 + (self._design.shape[0] / 20 if self._float32 else 0)
        has_room = self.columns.size + missing.size <= min(self.capacity, tolerated)
        if not has_room:
            cholesky.take_square(self.matrix, keep, self.matrix)
            self.columns = self.columns[keep]
            if self._float32:
                self._float32.keep(keep)
        if missing.size:
            self._extend(np.concatenate([self.columns, missing]))
        return has_room

    def _extend(self, columns: Indices) -> None:
        """They begin with those that are here."""
        known = self.columns.size
        if columns.size > len(self.matrix):
            larger = np.empty(2 * (min(self.capacity, int(1.2 * columns.size) + 20),))
            larger[:known, :known] = self.matrix[:known, :known]
            self.matrix = larger
        for first in range(known, columns.size, PANEL):
            (self._float32 or self._design).extend_gram(self.matrix, columns[: first + PANEL], first, self._control)
        self.columns = columns
