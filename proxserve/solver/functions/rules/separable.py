"""Σ hᵢ on disjoint entries: each block by itself. Entries in no block are free."""

import numpy as np

from proxserve.arrays import Array, Entries, Indices
from proxserve.solver.functions.function import Proximable


class SeparableSum(Proximable):
    """Σ hᵢ(x[indicesᵢ])."""

    def __init__(self, blocks: list[tuple[Indices, Proximable]]) -> None:
        self._blocks = blocks
        self.convex = all(function.convex for _, function in blocks)
        self.separable = all(function.separable for _, function in blocks)

    def value(self, z: Array) -> float:
        return sum((function.value(z[indices]) for indices, function in self._blocks), 0.0)

    def prox(self, v: Array, step: Entries) -> Array:
        z = v.copy()
        for indices, function in self._blocks:
            z[indices] = function.prox(v[indices], step[indices] if isinstance(step, np.ndarray) else step)
        return z

    def subgradient(self, z: Array) -> Array:
        subgradient = np.zeros(z.size)
        for indices, function in self._blocks:
            subgradient[indices] = function.subgradient(z[indices])
        return subgradient

    def admissible(self, steps: Array) -> Entries:
        steps = steps.copy()
        for indices, function in self._blocks:
            steps[indices] = function.admissible(steps[indices])
        return steps

    def split_subgradient(self, z: Array, subgradient: Array) -> list[Array]:
        return [share for at, function in self._blocks for share in function.split_subgradient(z[at], subgradient[at])]
