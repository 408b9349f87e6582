"""h*, for a convex h, by Moreau's identity: v − t·prox_{h/t}(v/t)."""

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import Proximable


class Conjugate:
    def __init__(self, inner: Proximable) -> None:
        self._inner = inner

    def pair(self, v: Array, step: Entries) -> tuple[Array, Array]:
        """The prox y, and the z at which it is a subgradient of h."""
        scaled = v / step
        z = self._inner.prox(scaled, 1 / step)
        return step * (scaled - z), z
