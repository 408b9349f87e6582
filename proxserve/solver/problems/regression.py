"""Penalised least squares as plain data: what algorithms solve and certificates check."""

from dataclasses import dataclass

import numpy as np

from proxserve.arrays import Array, Matrix


@dataclass(frozen=True)
class Regression:
    """½ Σᵢ wᵢ(aᵢᵀx + c − bᵢ)² + Σⱼ l1ⱼ|xⱼ| + (l2ⱼ/2)xⱼ², with lower ≤ x ≤ upper."""

    A: Matrix
    b: Array
    weights: Array
    fit_intercept: bool
    l1: Array
    l2: Array
    lower: Array
    upper: Array

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)
