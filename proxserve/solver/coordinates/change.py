"""x = centre + T·u, and the way back to the floats that x must be made of."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from proxserve.arrays import Array, Indices, Matrix
from proxserve.solver.coordinates.lattice import Lattice
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble
from proxserve.solver.linear.scaling import power_of_two

HARMLESS = 1e-13
"""Rounding x may move u by this share of its length."""
LARGEST_LATTICE, FINEST_STEP = 10, 1e-9


@dataclass(frozen=True)
class Change:
    """T is sparse, and triangular up to the order of its columns. All entries of u have about the same effect."""

    centre: Array
    T: Matrix
    _lattices: dict[bytes, Lattice] = field(default_factory=dict, repr=False)

    @property
    def mixes(self) -> bool:
        return bool(self.T.nnz > self.centre.size)

    @cached_property
    def _inverse(self) -> "splu":
        # With no pivoting, this is substitution, which no scale can disturb.
        return splu(self.T.tocsc(), diag_pivot_thresh=0.0, options={"Equil": False, "SymmetricMode": True})

    def to_u(self, x: Array) -> Array:
        u = np.zeros(x.size)
        for _ in range(3):
            u = u - self._inverse.solve((self._exact(u) + -x).high)
        return u

    def float_x(self, u: Array) -> Array:
        return np.asarray(self.centre + self.T @ u)

    def _exact(self, u: Array) -> DoubleDouble:
        return compensated.product(self.T, DoubleDouble.of(u)) + self.centre

    def to_x(self, u: Array, pins: Array) -> Array:
        """The floats that come nearest to u, with the entries that `pins` gives; it has NaN for the others.

        Rounding an intercept of 6e12 by itself would move every fitted value by 5e-4. A slope's last digits can make
        up for that, so the entries are rounded together.
        """
        exact, is_free = self._exact(u), np.isnan(pins)
        x = np.where(is_free, exact.high, pins)
        if not self.mixes or not np.isfinite(x).all():
            return x
        error = self._inverse.solve((exact + -x).high)
        if not (distance := np.linalg.norm(error)) > HARMLESS * np.linalg.norm(u):
            return x
        is_mixed = (np.diff(self.T.indptr) > 1) | (np.bincount(self.T.indices, minlength=x.size) > 1)
        (entries,) = (is_free & is_mixed).nonzero()
        if not entries.size:
            return x
        x_moved = self._nudged(x, entries, error)
        return x_moved if np.linalg.norm(self._inverse.solve((exact + -x_moved).high)) < distance / 2 else x

    def _nudged(self, x: Array, entries: Indices, error: Array) -> Array:
        """x, with those of these entries that are rounded most coarsely moved so as to cancel the error in u."""
        effects = self._inverse.solve(_unit_vectors(x.size, entries))
        norms, spacings = np.linalg.norm(effects, axis=0), np.spacing(np.abs(x[entries]))
        chosen = np.sort(np.argsort(-norms * spacings)[:LARGEST_LATTICE])
        steps = np.maximum(spacings, power_of_two(FINEST_STEP * (norms * spacings).max() / norms))[chosen]
        key = entries[chosen].tobytes() + steps.tobytes()
        if key not in self._lattices:
            self._lattices[key] = Lattice(effects[:, chosen] * steps)
        x = x.copy()
        x[entries[chosen]] += steps * self._lattices[key].nearest(error)
        return x


def _unit_vectors(size: int, entries: Indices) -> Array:
    vectors = np.zeros((size, entries.size))
    vectors[entries, np.arange(entries.size)] = 1.0
    return vectors
