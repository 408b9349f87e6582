"""What a function declares. Every method takes and returns flat vectors, and changes none in place."""

from abc import ABC, abstractmethod

import numpy as np

from proxserve.arrays import Array, Entries

SLACK = 1e-12
"""The share by which rounding may put a dual point outside the domain of a conjugate."""


class Proximable(ABC):
    """What has a prox: a function, or what the rules make of functions."""

    convex: bool = True
    separable: bool = False
    """It is a sum over the entries, so each entry may have a step of its own."""
    even: bool = False
    """Changing the sign of any entry leaves it the same, and shrinking an entry never raises it."""

    @abstractmethod
    def value(self, z: Array) -> float:
        """A set counts as 0 anywhere: its `domain` tells how far outside z is."""

    @abstractmethod
    def prox(self, v: Array, step: Entries) -> Array:
        """argmin f(z) + ‖z − v‖² / (2·step). Steps per entry must have passed through `admissible`."""

    @abstractmethod
    def subgradient(self, z: Array) -> Array:
        """The gradient where there is one; at a kink, 0 if that will do."""

    def admissible(self, steps: Array) -> Entries:
        """These positive numbers, averaged over the entries that must share one step."""
        return steps if self.separable else float(np.mean(steps))

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        """A subgradient at z, split into one for each of the functions that this is made of."""
        return [subgradient]


class Function(Proximable):
    """What a term applies to its argument: a prox, a conjugate and a recession function, with traits."""

    lipschitz: float | None = None
    """That of the gradient: infinite for a barrier, None if there is no gradient everywhere in the domain."""
    is_set: bool = False

    @property
    def is_smooth(self) -> bool:
        return self.lipschitz is not None and self.lipschitz < np.inf

    @property
    def domain(self) -> "Function | None":
        """The set outside which the function is infinite, closed."""
        return None

    @abstractmethod
    def conjugate(self, y: Array) -> float:
        """f*(y) = sup yᵀz − f(z), which may be infinite."""

    @abstractmethod
    def recession(self, direction: Array) -> float:
        """The limit of f(t·direction)/t, for a direction with no `recession_violation`."""

    def recession_violation(self, direction: Array) -> Array | None:
        """What must be zero if f is to grow at most linearly along the direction."""
        return None if self.domain is None else self.domain.dual_point(direction)

    def gap(self, z: Array, y: Array) -> float:
        """f(z) + f*(y) − yᵀz, which is never negative, and zero just when y is a subgradient at z."""
        return self.value(z) + self.conjugate(y) - float(y @ z)

    def dual_point(self, y: Array) -> Array:
        """The point nearest y at which the conjugate is finite."""
        return y

    def dual_scaling(self, y: Array) -> float:
        """The largest θ ≤ 1 with a finite conjugate at θy, or 0."""
        return float(np.isfinite(self.conjugate(y)))

    def curvature(self, z: Array) -> Entries:
        """The second derivative along each entry, or a typical one. Only smooth functions have it."""
        return self.lipschitz or 0.0

    @property
    def hessian_bound(self) -> Entries:
        """A diagonal matrix above the Hessian of a smooth function."""
        return float(self.lipschitz or 0.0)

    def dual_size(self, z: Array, y: Array) -> Array:
        """The magnitude of what is added up to give y at z."""
        return np.abs(y)


class Norm(Function):
    """A seminorm. Its conjugate is the indicator of the unit ball of the dual norm."""

    @abstractmethod
    def dual_norm(self, y: Array) -> float:
        """sup yᵀz over the unit ball."""

    def conjugate(self, y: Array) -> float:
        return 0.0 if self.dual_norm(y) <= 1 + SLACK else np.inf

    def recession(self, direction: Array) -> float:
        return self.value(direction)

    def dual_point(self, y: Array) -> Array:
        if self.dual_norm(y) <= 1 + SLACK:
            return y
        nearest = y - self.prox(y, 1.0)
        return nearest * self.dual_scaling(nearest)

    def dual_scaling(self, y: Array) -> float:
        return 1 / max(1.0, self.dual_norm(y))


class Set(Function):
    """An indicator. Its prox is the projection, and its conjugate the support function."""

    is_set = True

    @abstractmethod
    def project(self, v: Array) -> Array: ...

    @property
    def domain(self) -> Function:
        return self

    def value(self, z: Array) -> float:
        return 0.0

    def prox(self, v: Array, step: Entries) -> Array:
        return self.project(v)

    def subgradient(self, z: Array) -> Array:
        return np.zeros(z.size)

    def recession(self, direction: Array) -> float:
        return 0.0


def one_step(step: Entries) -> float:
    """The step of a function that is not separable."""
    return step if isinstance(step, float) else float(np.ravel(step)[0])


def soft_threshold(v: Array, by: Entries) -> Array:
    shrunk: Array = v - np.minimum(np.maximum(v, -by), by)
    return shrunk


def length(v: Array) -> float:
    return float(np.sqrt(v @ v))
