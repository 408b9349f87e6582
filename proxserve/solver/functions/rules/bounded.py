"""h with bounds on the entries, where clipping and h's prox can be taken in turn."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import Proximable
from proxserve.solver.functions.sets import Box


class _Bounded(Proximable):
    """The last of its `split_subgradient` is that of the bounds."""

    def __init__(self, inner: Proximable, box: Box) -> None:
        self._inner, self._box = inner, box
        self.convex, self.separable = inner.convex, inner.separable

    def value(self, z: Array) -> float:
        return self._inner.value(z)

    def subgradient(self, z: Array) -> Array:
        return self._inner.subgradient(z)

    def admissible(self, steps: Array) -> Entries:
        return self._inner.admissible(steps)

    def _split(self, z: Array, subgradient: Array, push: Array) -> list[Array]:
        outward = np.where(push > 0, z >= self._box.upper, z <= self._box.lower)
        own = np.where(outward, push, 0.0)
        return [*self._inner.split_subgradient(z, subgradient - own), own]


class ClipAfter(_Bounded):
    """For an h that is convex and separable on the bounded entries: clip its prox."""

    def prox(self, v: Array, step: Entries) -> Array:
        return self._box.project(self._inner.prox(v, step))

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        return self._split(z, subgradient, subgradient - self._inner.subgradient(z))


class ClipBefore(_Bounded):
    """For bounds of 0 and an h that is even in the bounded entries: its prox keeps signs, so clip the point."""

    def prox(self, v: Array, step: Entries) -> Array:
        return self._inner.prox(self._box.project(v), step)

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        return self._split(z, subgradient, subgradient)
