"""The second derivative of a loss in its fitted values, which have one row per task."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from proxserve.arrays import Array

FLAT = 1e-13


@dataclass(frozen=True)
class LossHessian:
    """For each observation: its weight times I or, with `probabilities` p, times diag(p) − ppᵀ."""

    weights: Array
    probabilities: Array | None = None

    def times(self, change: Array) -> Array:
        if (p := self.probabilities) is None:
            return self.weights * change
        return np.asarray(self.weights * p * (change - (p * change).sum(axis=-2, keepdims=True)))

    def of_task(self, task: int) -> Array:
        """Its diagonal, for one task."""
        p = self.probabilities
        return self.weights if p is None else self.weights * p[task] * (1 - p[task])

    def level(self, residual: Array) -> Array:
        """The Newton step of the intercepts alone, as a column."""
        total = residual.sum(axis=1, keepdims=True)
        if self.probabilities is None:
            return np.asarray(total / self.weights.sum())
        return np.asarray(self.level_root @ (self.level_root.T @ total))

    def balanced(self, residual: Array) -> Array:
        """What that step leaves of the residual, which then sums to zero for each task."""
        return residual - self.times(self.level(residual))

    @cached_property
    def level_root(self) -> Array:
        """R, with RRᵀ a generalised inverse of the intercepts' Hessian. Raising all the classes alike is free."""
        assert self.probabilities is not None
        hessian = -(self.weights * self.probabilities) @ self.probabilities.T
        np.fill_diagonal(hessian, 0.0)
        diagonal = -hessian.sum(axis=1)
        np.fill_diagonal(hessian, diagonal)
        scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        values, vectors = np.linalg.eigh(np.nan_to_num(scales[:, None] * hessian * scales))
        inverse_roots = np.where(values > FLAT, values, np.inf)[1:] ** -0.5
        return np.ascontiguousarray(scales[:, None] * vectors[:, 1:] * inverse_roots)
