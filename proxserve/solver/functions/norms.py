"""The norms that are terms only."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.function import Norm, length, one_step
from proxserve.solver.functions.registry import TERMS
from proxserve.solver.functions.sets import simplex_threshold


class EuclideanNorm(Norm):
    """‖z‖₂."""

    even = True

    def value(self, z: Array) -> float:
        return length(z)

    def dual_norm(self, y: Array) -> float:
        return length(y)

    def prox(self, v: Array, step: Entries) -> Array:
        size, step = length(v), one_step(step)
        return v * (1 - step / size) if size > step else np.zeros(v.size)

    def subgradient(self, z: Array) -> Array:
        return z / (length(z) or 1.0)


class MaximumNorm(Norm):
    """‖z‖∞."""

    even = True

    def value(self, z: Array) -> float:
        return float(np.abs(z).max())

    def dual_norm(self, y: Array) -> float:
        return float(np.abs(y).sum())

    def prox(self, v: Array, step: Entries) -> Array:
        level = max(simplex_threshold(np.abs(v), one_step(step)), 0.0)
        return np.clip(v, -level, level)

    def subgradient(self, z: Array) -> Array:
        subgradient, largest = np.zeros(z.size), np.abs(z).argmax()
        subgradient[largest] = np.sign(z[largest])
        return subgradient


class PairNorm(Norm):
    """Σ ‖(aᵢ, bᵢ)‖₂ for z = (a, b): isotropic total variation, of an image's two differences."""

    even = True

    def _lengths(self, z: Array) -> Array:
        first, second = z.reshape(2, -1)
        return np.asarray(np.sqrt(first * first + second * second))

    def value(self, z: Array) -> float:
        return float(self._lengths(z).sum())

    def dual_norm(self, y: Array) -> float:
        return float(self._lengths(y).max())

    def prox(self, v: Array, step: Entries) -> Array:
        step = one_step(step)
        return np.ravel(v.reshape(2, -1) * (1 - step / np.maximum(self._lengths(v), step)))

    def dual_point(self, y: Array) -> Array:
        return np.ravel(y.reshape(2, -1) / np.maximum(self._lengths(y), 1))

    def subgradient(self, z: Array) -> Array:
        lengths = self._lengths(z)
        return np.ravel(z.reshape(2, -1) / np.where(lengths > 0, lengths, 1))


TERMS.define(request.L2, lambda term, shape: EuclideanNorm())
TERMS.define(request.Linf, lambda term, shape: MaximumNorm())
