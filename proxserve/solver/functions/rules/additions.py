"""A linear or a quadratic function added to h only moves the point, and shortens the step, of its prox."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import Proximable


class _Addition(Proximable):
    def __init__(self, inner: Proximable) -> None:
        self._inner, self.convex, self.separable = inner, inner.convex, inner.separable

    def admissible(self, steps: Array) -> Entries:
        return self._inner.admissible(steps)


class AffineAddition(_Addition):
    """h + cᵀx + constant: prox_{th}(v − tc)."""

    def __init__(self, inner: Proximable, c: Entries, constant: float = 0.0) -> None:
        super().__init__(inner)
        self._c, self._constant = c, constant

    def value(self, z: Array) -> float:
        return self._inner.value(z) + float(np.sum(self._c * z)) + self._constant

    def prox(self, v: Array, step: Entries) -> Array:
        return self._inner.prox(v - step * self._c, step)

    def subgradient(self, z: Array) -> Array:
        return self._inner.subgradient(z) + self._c

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        return self._inner.split_subgradient(z, subgradient - self._c)


class QuadraticAddition(_Addition):
    """h + (ρ/2)‖x − a‖²: prox_{(t/(1+tρ))h}((v + tρa) / (1 + tρ)). ρ may differ between entries that h does not tie."""

    def __init__(self, inner: Proximable, rho: Entries, centre: Array) -> None:
        super().__init__(inner)
        self.rho, self._centre = rho, centre

    def value(self, z: Array) -> float:
        offset = z - self._centre
        return self._inner.value(z) + 0.5 * float((self.rho * offset) @ offset)

    def prox(self, v: Array, step: Entries) -> Array:
        damping = 1 + step * self.rho
        return self._inner.prox((v + step * self.rho * self._centre) / damping, step / damping)

    def minimiser(self) -> Array:
        """The prox for an infinite step. It needs ρ > 0 throughout."""
        return np.array(self._inner.prox(self._centre, 1 / self.rho))

    def subgradient(self, z: Array) -> Array:
        return self._inner.subgradient(z) + self.rho * (z - self._centre)

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        return self._inner.split_subgradient(z, subgradient - self.rho * (z - self._centre))
