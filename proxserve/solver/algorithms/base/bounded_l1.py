"""g(x) = Σⱼ weightⱼ|xⱼ| on lower ≤ x ≤ upper. Its prox soft-thresholds, then clips."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.functions.function import soft_threshold


class BoundedL1:
    def __init__(self, weights: Array, lower: Array, upper: Array) -> None:
        self._weights, self._lower, self._upper = weights, lower, upper
        self._bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())

    def value(self, x: Array) -> float:
        if self._bounded and ((x < self._lower).any() or (x > self._upper).any()):
            return np.inf
        return float(self._weights @ np.abs(x))

    def prox(self, v: Array, step: float) -> Array:
        x = soft_threshold(v, step * self._weights)
        return np.minimum(np.maximum(x, self._lower), self._upper) if self._bounded else x
