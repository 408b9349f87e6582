"""Functions that are not convex. Each prox is a global minimiser, found by comparing the candidates."""

from abc import abstractmethod

import numpy as np

from proxserve.arrays import Array, Entries, Shape
from proxserve.solver.functions.function import Function, Set
from proxserve.solver.functions.spectral import with_singular_values

CAUCHY_STEPS = 100


class _EntrywisePenalty(Function):
    """Σ p(|z|), for a p that starts at 0 and grows more slowly than any line."""

    convex = False
    separable = even = True

    @abstractmethod
    def _penalty(self, size: Array) -> Array: ...

    @abstractmethod
    def _derivative(self, size: Array) -> Array: ...

    @abstractmethod
    def _candidates(self, size: Array, step: Entries) -> list[Array]:
        """Points among which the prox of a magnitude lies, the smallest first."""

    def value(self, z: Array) -> float:
        return float(self._penalty(np.abs(z)).sum())

    def subgradient(self, z: Array) -> Array:
        return np.asarray(np.sign(z) * self._derivative(np.abs(z)))

    def prox(self, v: Array, step: Entries) -> Array:
        size = np.abs(v)
        candidates = np.array(self._candidates(size, step))
        best = np.argmin(step * self._penalty(candidates) + 0.5 * (candidates - size) ** 2, axis=0)
        return np.asarray(np.copysign(candidates[best, np.arange(v.size)], v))

    def conjugate(self, y: Array) -> float:
        return np.inf if y.any() else 0.0

    def slope(self, direction: Array) -> float:
        return 0.0


class Cauchy(_EntrywisePenalty):
    lipschitz = 1.0

    def __init__(self, scale: float) -> None:
        self._scale = scale

    def _penalty(self, size: Array) -> Array:
        return self._scale**2 / 2 * np.log1p((size / self._scale) ** 2)

    def _derivative(self, size: Array) -> Array:
        return size / (1 + (size / self._scale) ** 2)

    def _candidates(self, size: Array, step: Entries) -> list[Array]:
        """The outer roots of the cubic (u − a)(1 + u²) + tu, which is concave below a/3 and convex above.

        From 0 and from a, Newton's method moves monotonically to the root on that side, if there is one.
        """
        given = size / self._scale
        roots = np.array([np.zeros(size.size), given])
        for _ in range(CAUCHY_STEPS):
            value = (roots - given) * (1 + roots**2) + step * roots
            rate = 1 + step + roots * (3 * roots - 2 * given)
            moved = roots - value / np.where(rate > 0, rate, np.inf)
            moved = np.array([np.clip(moved[0], roots[0], given / 3), np.clip(moved[1], given / 3, roots[1])])
            settled, roots = (np.abs(moved - roots) <= 1e-15 * moved).all(), moved
            if settled:
                break
        return list(self._scale * roots)


class NonzeroCount(_EntrywisePenalty):
    def _penalty(self, size: Array) -> Array:
        return np.asarray(1.0 * (size != 0))

    def _derivative(self, size: Array) -> Array:
        return np.zeros(size.size)

    def _candidates(self, size: Array, step: Entries) -> list[Array]:
        return [np.zeros(size.size), size]


class _FoldedConcave(_EntrywisePenalty):
    """The slope is s up to `bend`, then falls linearly to 0 at γs."""

    def __init__(self, scale: float, bend: float, gamma: float) -> None:
        self._scale, self._bend, self._end = scale, bend, gamma * scale
        self._concavity = scale / (self._end - bend)

    def _penalty(self, size: Array) -> Array:
        size = np.minimum(size, self._end)
        return np.asarray(self._scale * size - self._concavity / 2 * np.maximum(size - self._bend, 0) ** 2)

    def _derivative(self, size: Array) -> Array:
        return np.clip(self._concavity * (self._end - size), 0, self._scale)

    def _candidates(self, size: Array, step: Entries) -> list[Array]:
        convexity = 1 - step * self._concavity
        middle = (size - step * self._concavity * self._end) / np.where(convexity > 0, convexity, np.inf)
        straight = np.clip(size - step * self._scale, 0, self._bend)
        return [straight, np.clip(middle, self._bend, self._end), np.maximum(size, self._end)]


def minimax_concave(scale: float, gamma: float) -> Function:
    return _FoldedConcave(scale, 0.0, gamma)


def clipped_absolute_deviation(scale: float, gamma: float) -> Function:
    return _FoldedConcave(scale, scale, gamma)


class _UnionOfSubspaces(Set):
    convex = False

    def conjugate(self, y: Array) -> float:
        return np.inf if self.project(y).any() else 0.0

    def obstruction(self, direction: Array) -> Array:
        return direction


class Cardinality(_UnionOfSubspaces):
    even = True

    def __init__(self, most: int) -> None:
        self._most = most

    def project(self, v: Array) -> Array:
        if self._most >= v.size:
            return v
        kept = v.copy()
        kept[np.argpartition(-np.abs(v), self._most)[self._most :]] = 0.0
        return kept


class Rank(_UnionOfSubspaces):
    def __init__(self, shape: Shape, most: int) -> None:
        self._shape, self._most = shape, most

    def project(self, v: Array) -> Array:
        return with_singular_values(v, self._shape, lambda values: values * (np.arange(values.size) < self._most))
