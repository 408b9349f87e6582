"""A mean, and row and column effects, fitted to the observed entries by least squares."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Indices, Matrix
from proxserve.solver.control import Control, Interrupted

TOLERANCE, MOST_STEPS = 1e-13, 20_000


class Effects(NamedTuple):
    """An entry is about mean + rows[i] + cols[j]."""

    mean: float
    rows: Array
    cols: Array
    converged: bool

    def at(self, rows: Indices, cols: Indices) -> Array:
        return self.mean + self.rows[rows] + self.cols[cols]


def fit_effects(observed: Matrix, ridge: float, control: Control) -> Effects:
    """By conjugate gradients. Of the many best fits, this is the least, with each effect weighed by its entries."""
    height, mean = observed.shape[0], float(observed.data.mean())
    pattern = sparse.csc_array((np.ones(observed.nnz), observed.indices, observed.indptr), observed.shape)
    centred = sparse.csc_array((observed.data - mean, observed.indices, observed.indptr), observed.shape)
    diagonal = np.concatenate([pattern.sum(axis=1), pattern.sum(axis=0)]) + ridge
    inverse, transposed = 1 / np.where(diagonal > 0, diagonal, np.inf), pattern.T
    miss = np.concatenate([centred.sum(axis=1), centred.sum(axis=0)])
    effects, direction, energy = np.zeros(miss.size), np.zeros(miss.size), np.inf
    wanted = TOLERANCE**2 * float(centred.data @ centred.data)
    with suppress(Interrupted):  # The driver then stops at its start.
        for _ in range(MOST_STEPS):
            previous, energy = energy, float((inverse * miss) @ miss)
            if energy <= wanted:
                break
            control.check()
            direction = inverse * miss + energy / previous * direction
            image = diagonal * direction + np.append(pattern @ direction[height:], transposed @ direction[:height])
            length = energy / float(direction @ image)
            effects, miss = effects + length * direction, miss - length * image
    return Effects(mean, effects[:height], effects[height:], energy <= wanted)
