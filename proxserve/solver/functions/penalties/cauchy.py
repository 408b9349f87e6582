"""The Cauchy function, which is smooth but not convex."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.penalties.penalty import EntrywisePenalty
from proxserve.solver.functions.registry import TERMS

MOST_NEWTON_STEPS = 100


class Cauchy(EntrywisePenalty):
    """Σ (s²/2)·log(1 + (zᵢ/s)²)."""

    lipschitz = 1.0

    def __init__(self, scale: float) -> None:
        self._scale = scale

    def values(self, size: Array) -> Array:
        return self._scale**2 / 2 * np.log1p((size / self._scale) ** 2)

    def derivatives(self, size: Array) -> Array:
        return size / (1 + (size / self._scale) ** 2)

    def _candidates(self, size: Array, step: Entries) -> list[Array]:
        """The outer roots of the cubic (u − a)(1 + u²) + tu, which is concave below a/3 and convex above.

        From 0 and from a, Newton's method moves monotonically to the root on that side, if there is one.
        """
        given = size / self._scale
        roots = np.array([np.zeros(size.size), given])
        for _ in range(MOST_NEWTON_STEPS):
            value = (roots - given) * (1 + roots**2) + step * roots
            rate = 1 + step + roots * (3 * roots - 2 * given)
            moved = roots - value / np.where(rate > 0, rate, np.inf)
            moved = np.array([np.clip(moved[0], roots[0], given / 3), np.clip(moved[1], given / 3, roots[1])])
            settled, roots = (np.abs(moved - roots) <= 1e-15 * moved).all(), moved
            if settled:
                break
        return list(self._scale * roots)


TERMS.define(request.Cauchy, lambda term, shape: Cauchy(term.scale))
