"""h behind a map that keeps its prox simple."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import Proximable, one_step
from proxserve.solver.operators.linear_map import LinearMap


class ScalarMap(Proximable):
    """h(ax − b), a ≠ 0: (prox_{(ta²)h}(av − b) + b) / a. If h is separable, a may differ between entries."""

    def __init__(self, inner: Proximable, a: Entries, b: Entries = 0.0) -> None:
        self._inner, self._a, self._b = inner, a, b
        self.convex, self.separable, self.even = inner.convex, inner.separable, inner.even and not np.any(b)

    def value(self, z: Array) -> float:
        return self._inner.value(self._a * z - self._b)

    def prox(self, v: Array, step: Entries) -> Array:
        return (self._inner.prox(self._a * v - self._b, step * self._a**2) + self._b) / self._a

    def subgradient(self, z: Array) -> Array:
        return self._a * self._inner.subgradient(self._a * z - self._b)

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        return self._inner.split_subgradient(self._a * z - self._b, subgradient / self._a)


class TightFrame(Proximable):
    """h(Qx), QQᵀ = νI: v + Qᵀ(prox_{(tν)h}(Qv) − Qv) / ν. If Q is square, the two terms in v cancel."""

    def __init__(self, inner: Proximable, Q: LinearMap, nu: float) -> None:
        self._inner, self._Q, self._nu, self.convex = inner, Q, nu, inner.convex

    def value(self, z: Array) -> float:
        return self._inner.value(self._Q.apply(z))

    def prox(self, v: Array, step: Entries) -> Array:
        image = self._Q.apply(v)
        moved = self._inner.prox(image, one_step(step) * self._nu)
        if image.size == v.size:
            return self._Q.adjoint(moved) / self._nu
        return v + self._Q.adjoint(moved - image) / self._nu

    def subgradient(self, z: Array) -> Array:
        return self._Q.adjoint(self._inner.subgradient(self._Q.apply(z)))

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        return self._inner.split_subgradient(self._Q.apply(z), self._Q.apply(subgradient) / self._nu)
