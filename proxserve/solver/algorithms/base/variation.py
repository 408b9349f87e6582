"""Σ wᵢ|xᵢ₊₁ − xᵢ − bᵢ|: an l1 norm behind the first differences of a vector, whose prox is exact in linear time."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.function import Proximable, one_step
from proxserve.solver.kernels.variation import denoise_line


class LineVariation(Proximable):
    """Total variation on a line, as one function of x."""

    def __init__(self, weights: Entries, offset: Entries, size: int) -> None:
        self._weights, self._offset = np.broadcast_to(weights, size - 1), offset
        self._trend = np.append(0.0, np.cumsum(np.broadcast_to(offset, size - 1))) if np.any(offset) else 0

    def value(self, z: Array) -> float:
        return float(np.sum(self._weights * np.abs(np.diff(z) - self._offset)))

    def prox(self, v: Array, step: Entries) -> Array:
        level = self._trend + np.mean(v - self._trend)
        signal, z = v - level, np.empty(v.size)
        # No multiplier can pass this size, and a larger threshold would only cost digits.
        thresholds = np.minimum(one_step(step) * self._weights, np.sqrt(v.size * (signal @ signal)))
        denoise_line(signal, thresholds, z, np.empty(v.size), np.empty((2 * v.size, 2)))
        z += level
        return z

    def subgradient(self, z: Array) -> Array:
        return np.asarray(-np.diff(self._weights * np.sign(np.diff(z) - self._offset), prepend=0, append=0))

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        # The subgradient sums to zero but for rounding, which would pile up along the line.
        return [np.cumsum(subgradient.mean() - subgradient[:-1])]
