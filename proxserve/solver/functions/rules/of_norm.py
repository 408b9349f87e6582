"""h(‖x‖₂), for a convex h that does not fall from 0 on: max(prox_{th}(‖v‖), 0) · v/‖v‖, and 0 at v = 0."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import Function, length, one_step
from proxserve.solver.functions.rules.maps import ScalarMap
from proxserve.solver.functions.sets import L2Ball

_ZERO, _ONE = np.zeros(1), np.ones(1)


class OfNorm(Function):
    """Here h(r) = inner(ar − b)."""

    even = True

    def __init__(self, inner: Function, a: float, b: float) -> None:
        self._inner, self._a, self._b, self._h = inner, a, b, ScalarMap(inner, a, b)
        self.is_set = inner.is_set
        self._first_slope = float(self._h.subgradient(_ZERO)[0])
        if inner.lipschitz is not None and self._first_slope == 0:
            self.lipschitz = a**2 * inner.lipschitz

    @property
    def is_valid(self) -> bool:
        """Whether h is finite at 0 and no smaller beyond it."""
        domain, at_zero = self._inner.domain, np.array([-self._b])
        inside = domain is None or np.array_equal(domain.prox(at_zero, 1.0), at_zero)
        return inside and np.isfinite(self._h.value(_ZERO)) and self._h.prox(_ZERO, 1.0)[0] <= 1e-15 * abs(self._b)

    @property
    def domain(self) -> Function | None:
        if self._inner.domain is None:
            return None
        sign = np.sign(self._a)
        radius = (self._inner.domain.conjugate(np.array([sign])) + sign * self._b) / abs(self._a)
        return L2Ball(radius) if np.isfinite(radius) else None

    def value(self, z: Array) -> float:
        return self._h.value(np.array([length(z)]))

    def prox(self, v: Array, step: Entries) -> Array:
        size = length(v)
        return v * (max(float(self._h.prox(np.array([size]), one_step(step))[0]), 0.0) / (size or 1.0))

    def subgradient(self, z: Array) -> Array:
        size = length(z)
        return z * (float(self._h.subgradient(np.array([size]))[0]) / (size or 1.0))

    def _inner_dual(self, y: Array) -> Array:
        """Up to h's first slope, the supremum in the conjugate stays at 0."""
        return np.array([max(length(y), self._first_slope) / self._a])

    def conjugate(self, y: Array) -> float:
        dual = self._inner_dual(y)
        return self._inner.conjugate(dual) + float(dual[0]) * self._b

    def dual_point(self, y: Array) -> Array:
        return y * self.dual_scaling(y)

    def dual_scaling(self, y: Array) -> float:
        longest = abs(self._a * float(self._inner.dual_point(self._inner_dual(y))[0]))
        return 1.0 if length(y) <= longest else longest / length(y)

    def recession(self, direction: Array) -> float:
        return self._inner.recession(self._a * _ONE) * length(direction)

    def recession_violation(self, direction: Array) -> Array | None:
        blocked = self._inner.recession_violation(self._a * _ONE)
        return direction if blocked is not None and blocked.any() else None
