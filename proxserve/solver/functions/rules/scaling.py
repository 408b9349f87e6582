"""A multiple of a function, and its conjugate."""

from functools import cached_property

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import Function, Proximable


class Scaled(Function):
    """a·h, for a > 0: prox_{(ta)h}(v)."""

    def __init__(self, inner: Function, factor: float) -> None:
        self._inner, self._factor = inner, factor
        self.convex, self.separable, self.even, self.is_set = inner.convex, inner.separable, inner.even, inner.is_set

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return None if self._inner.lipschitz is None else self._factor * self._inner.lipschitz

    @property
    def is_smooth(self) -> bool:
        return self._inner.is_smooth

    @property
    def domain(self) -> Function | None:
        return self._inner.domain

    def value(self, z: Array) -> float:
        return self._factor * self._inner.value(z)

    def prox(self, v: Array, step: Entries) -> Array:
        return self._inner.prox(v, step * self._factor)

    def subgradient(self, z: Array) -> Array:
        return self._factor * self._inner.subgradient(z)

    def conjugate(self, y: Array) -> float:
        return self._factor * self._inner.conjugate(y / self._factor)

    def gap(self, z: Array, y: Array) -> float:
        return self._factor * self._inner.gap(z, y / self._factor)

    def dual_point(self, y: Array) -> Array:
        return self._factor * self._inner.dual_point(y / self._factor)

    def dual_scaling(self, y: Array) -> float:
        return self._inner.dual_scaling(y / self._factor)

    def curvature(self, z: Array) -> Entries:
        return self._factor * self._inner.curvature(z)

    def dual_size(self, z: Array, y: Array) -> Array:
        return self._factor * self._inner.dual_size(z, y / self._factor)

    def recession(self, direction: Array) -> float:
        return self._factor * self._inner.recession(direction)

    def recession_violation(self, direction: Array) -> Array | None:
        return self._inner.recession_violation(direction)


class Conjugate:
    """h*, for a convex h, by Moreau's identity: v − t·prox_{h/t}(v/t)."""

    def __init__(self, inner: Proximable) -> None:
        self._inner = inner

    def pair(self, v: Array, step: Entries) -> tuple[Array, Array]:
        """The prox y, and the z at which it is a subgradient of h."""
        scaled = v / step
        z = self._inner.prox(scaled, 1 / step)
        return step * (scaled - z), z
