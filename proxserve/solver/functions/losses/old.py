"""Sums over the entries whose slopes stay within bounds: l1, hinge, pinball, Huber and logistic."""

from typing import Self

import numpy as np
from scipy.special import expit, xlogy

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import SLACK, Function

MOST_NEWTON_STEPS = 200


class BoundedSlopes(Function):
    """The conjugate is finite just on the box of the slopes, least ≤ y ≤ most, which contains 0."""

    separable = True

    def __init__(self, least: Entries, most: Entries) -> None:
        self.least, self.most = least, most

    def dual_point(self, y: Array) -> Array:
        return np.clip(y, self.least, self.most)

    def shrinkage(self, y: Array) -> float:
        nearest = self.dual_point(y)
        outside = nearest != y
        return float((nearest[outside] / y[outside]).min(initial=1.0))

    def slope(self, direction: Array) -> float:
        if self.even:
            return float(np.sum(self.most * np.abs(direction)))
        return float(np.maximum(self.least * direction, self.most * direction).sum())

    def _beyond(self, y: Array) -> float:
        return 0.0 if self.shrinkage(y) >= 1 - SLACK else np.inf


class Kinked(BoundedSlopes):
    """Σ max(least·(z − kink), most·(z − kink))."""

    def __init__(self, least: Entries, most: Entries, kink: Entries = 0.0) -> None:
        super().__init__(least, most)
        self.kink = kink
        self.even = bool(np.all(least == -most) and not np.any(kink))

    @classmethod
    def l1(cls, weights: Entries) -> Self:
        return cls(-weights, weights)

    @classmethod
    def hinge(cls, labels: Entries) -> Self:
        return cls(-(labels + 1) / 2, (1 - labels) / 2, labels)

    @classmethod
    def pinball(cls, quantile: float) -> Self:
        return cls(quantile - 1, quantile)

    def value(self, z: Array) -> float:
        return self.slope(z if self.even else z - self.kink)

    def prox(self, v: Array, step: Entries) -> Array:
        offset = v - self.kink
        move = np.minimum(np.maximum(offset, step * self.least), step * self.most)
        return v - move if self.even else np.where(move == offset, self.kink, v - move)

    def subgradient(self, z: Array) -> Array:
        if self.even:
            return self.most * np.sign(z)
        return np.where(z > self.kink, self.most, np.where(z < self.kink, self.least, 0.0))

    def conjugate(self, y: Array) -> float:
        return float(np.sum(y * self.kink)) + self._beyond(y)

    def gap(self, z: Array, y: Array) -> float:
        return float((self.subgradient(z) - y) @ (z - self.kink)) + self._beyond(y)


class Huber(BoundedSlopes):
    """Σ ½z² where |z| ≤ δ, else δ(|z| − δ/2)."""

    even = True
    lipschitz = 1.0

    def __init__(self, delta: Entries) -> None:
        super().__init__(-delta, delta)

    def value(self, z: Array) -> float:
        slopes = self.dual_point(z)
        return float(slopes @ (z - 0.5 * slopes))

    def prox(self, v: Array, step: Entries) -> Array:
        inside = v / (1 + step)
        slopes = self.dual_point(inside)
        return np.where(slopes == inside, inside, v - step * slopes)

    def subgradient(self, z: Array) -> Array:
        return self.dual_point(z)

    def conjugate(self, y: Array) -> float:
        return 0.5 * float(y @ y) + self._beyond(y)

    def gap(self, z: Array, y: Array) -> float:
        slopes = self.dual_point(z)
        return float((slopes - y) @ (z - 0.5 * (slopes + y))) + self._beyond(y)

    def curvature(self, z: Array) -> Entries:
        return np.where(np.abs(z) < self.most, 1.0, 0.0)


class Logistic(BoundedSlopes):
    """Σ log(1 + exp(−yz))."""

    lipschitz = 0.25

    def __init__(self, labels: Entries) -> None:
        super().__init__(-(labels + 1) / 2, (1 - labels) / 2)
        self._labels = labels

    def value(self, z: Array) -> float:
        margins = self._labels * z
        return float(np.log1p(np.exp(-np.abs(margins))).sum() - np.minimum(margins, 0).sum())

    def subgradient(self, z: Array) -> Array:
        gradient: Array = -self._labels * expit(-self._labels * z)
        return gradient

    def prox(self, v: Array, step: Entries) -> Array:
        """Newton's method on m − m₀ = t·σ(−m). From the side of 0, where that inflects, it is monotone."""
        given = self._labels * v
        margins = np.minimum(np.maximum(given, 0), given + step)
        for _ in range(MOST_NEWTON_STEPS):
            pull = expit(-margins)
            move = (given - margins + step * pull) / (1 + step * pull * (1 - pull))
            margins = margins + move
            if (np.abs(move) <= 1e-9 * np.abs(margins) + 1e-15 * np.abs(given)).all():
                break
        return np.asarray(self._labels * margins)

    def conjugate(self, y: Array) -> float:
        share = np.abs(self.dual_point(y))
        return float(np.sum(xlogy(share, share) + (1 - share) * np.log1p(-share * (share < 1)))) + self._beyond(y)

    def curvature(self, z: Array) -> Entries:
        return np.asarray(expit(z) * expit(-z))
