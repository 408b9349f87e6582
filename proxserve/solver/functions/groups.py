"""Sums of the 2-norms of disjoint groups of entries."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from proxserve.arrays import Array, Entries, Indices
from proxserve.solver.functions.function import SLACK, Norm, one_step, soft_threshold

BISECTIONS = 55


class GroupNorm(Norm):
    """l1·‖z‖₁ + Σ w_g‖z_g‖₂. The prox shrinks each entry, then each group."""

    even = True

    def __init__(self, group_of: Indices | Callable[[], Indices], weights: Array, l1: float = 0.0) -> None:
        """As a function, `group_of` costs planning nothing."""
        self._groups, self._weights, self._l1 = group_of, weights, l1

    @cached_property
    def _group_of(self) -> Indices:
        return self._groups() if callable(self._groups) else self._groups

    def _lengths(self, z: Array) -> Array:
        return np.sqrt(np.bincount(self._group_of, z * z, self._weights.size))

    def value(self, z: Array) -> float:
        return float(self._weights @ self._lengths(z) + self._l1 * np.abs(z).sum())

    def prox(self, v: Array, step: Entries) -> Array:
        step = one_step(step)
        v = soft_threshold(v, step * self._l1) if self._l1 else v
        lengths = self._lengths(v)
        kept = np.maximum(lengths - step * self._weights, 0) / np.where(lengths > 0, lengths, 1)
        return np.asarray(v * kept[self._group_of])

    def subgradient(self, z: Array) -> Array:
        lengths = self._lengths(z)
        return np.asarray(
            z * (self._weights / np.where(lengths > 0, lengths, 1))[self._group_of] + self._l1 * np.sign(z)
        )

    def overshoot(self, y: Array) -> float:
        if not self._l1:
            lengths = self._lengths(y)
            over = lengths > self._weights
            return float((lengths[over] / self._weights[over]).max(initial=1.0))
        if self._is_dual(y / (1 + SLACK / 2)):
            return 1.0
        low, high = 1.0, float(np.abs(y).max()) / self._l1
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if self._is_dual(y / middle) else (middle, high)
        return high

    def _is_dual(self, y: Array) -> bool:
        return bool((self._lengths(soft_threshold(y, self._l1)) <= self._weights).all())


class PairNorm(Norm):
    """Σ ‖(aᵢ, bᵢ)‖₂ for z = (a, b): isotropic total variation, of an image's two differences."""

    even = True

    def _lengths(self, z: Array) -> Array:
        first, second = z.reshape(2, -1)
        return np.asarray(np.sqrt(first * first + second * second))

    def value(self, z: Array) -> float:
        return float(self._lengths(z).sum())

    def overshoot(self, y: Array) -> float:
        return float(self._lengths(y).max())

    def prox(self, v: Array, step: Entries) -> Array:
        step = one_step(step)
        return np.ravel(v.reshape(2, -1) * (1 - step / np.maximum(self._lengths(v), step)))

    def dual_point(self, y: Array) -> Array:
        return np.ravel(y.reshape(2, -1) / np.maximum(self._lengths(y), 1))

    def subgradient(self, z: Array) -> Array:
        lengths = self._lengths(z)
        return np.ravel(z.reshape(2, -1) / np.where(lengths > 0, lengths, 1))
