"""Norms that tie all the entries together: l2, linf and SLOPE."""

import numpy as np
from scipy.optimize import isotonic_regression

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import Norm, length, one_step
from proxserve.solver.functions.sets import simplex_threshold


class EuclideanNorm(Norm):
    even = True

    def value(self, z: Array) -> float:
        return length(z)

    def overshoot(self, y: Array) -> float:
        return length(y)

    def prox(self, v: Array, step: Entries) -> Array:
        size, step = length(v), one_step(step)
        return v * (1 - step / size) if size > step else np.zeros(v.size)

    def subgradient(self, z: Array) -> Array:
        return z / (length(z) or 1.0)


class MaximumNorm(Norm):
    even = True

    def value(self, z: Array) -> float:
        return float(np.abs(z).max())

    def overshoot(self, y: Array) -> float:
        return float(np.abs(y).sum())

    def prox(self, v: Array, step: Entries) -> Array:
        level = max(simplex_threshold(np.abs(v), one_step(step)), 0.0)
        return np.clip(v, -level, level)

    def subgradient(self, z: Array) -> Array:
        subgradient, largest = np.zeros(z.size), np.abs(z).argmax()
        subgradient[largest] = np.sign(z[largest])
        return subgradient


class SortedL1(Norm):
    """Σ wᵢ|z|₍ᵢ₎, with both sorted downward. The prox is an isotonic regression of the sorted magnitudes."""

    even = True

    def __init__(self, weights: Array) -> None:
        self._weights = weights

    def value(self, z: Array) -> float:
        return float(self._weights @ np.sort(np.abs(z))[::-1])

    def overshoot(self, y: Array) -> float:
        sums = np.cumsum(np.sort(np.abs(y))[::-1])
        return float((sums / np.cumsum(self._weights)).max()) if sums[0] else 0.0

    def prox(self, v: Array, step: Entries) -> Array:
        order, shrunk = np.argsort(-np.abs(v)), np.empty(v.size)
        shrunk[order] = isotonic_regression(np.abs(v)[order] - one_step(step) * self._weights, increasing=False).x
        return np.copysign(np.maximum(shrunk, 0), v)

    def subgradient(self, z: Array) -> Array:
        subgradient = np.empty(z.size)
        subgradient[np.argsort(-np.abs(z), kind="stable")] = self._weights
        return np.asarray(subgradient * np.sign(z))
