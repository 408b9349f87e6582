"""Huber's loss."""

from typing import Self

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.losses.loss import LOSSES, NO_TARGETS, NO_WEIGHTS
from proxserve.solver.functions.losses.residual import RobustLoss
from proxserve.solver.functions.registry import TERMS, entries


class Huber(RobustLoss):
    """½r² where |r| ≤ δ, else δ(|r| − δ/2), for r = z − b.

    In general the slope is r / width, held between `low` and `high`: the Moreau envelope of a piecewise linear loss.
    """

    metric = "mean_huber_loss"

    def __init__(
        self, low: Entries, high: Entries, b: Array = NO_TARGETS, weights: Array = NO_WEIGHTS, width: float = 1.0
    ) -> None:
        super().__init__(b, weights)
        self.low, self.high, self.width, self.lipschitz, self.even = low, high, width, 1 / width, b is NO_TARGETS

    @classmethod
    def of(cls, model: Glm, b: Array, weights: Array) -> Self:
        return cls(-(delta := model.delta or 1.0), delta, b, weights)

    def excesses(self, z: Array) -> Array:
        y = self.slopes(z)
        return y * (self._residuals(z) - self.width / 2 * y)

    def slopes(self, z: Array) -> Array:
        return self.dual_point(self._residuals(z) / self.width)

    def gaps(self, z: Array, y: Array) -> Array:
        own = self.slopes(z)
        return (own - y) * (self._residuals(z) - self.width / 2 * (own + y))

    def curvature(self, z: Array) -> Entries:
        y = self._residuals(z) / self.width
        return np.where((self.low < y) & (y < self.high), 1 / self.width, 0.0)

    def prox(self, v: Array, step: Entries) -> Array:
        inside = v / (1 + step)
        slopes = self.dual_point(inside)
        return np.where(slopes == inside, inside, v - step * slopes)


TERMS.define(request.Huber, lambda term, shape: Huber(-(delta := entries(term.delta, 1.0)), delta))
LOSSES.define("huber", Huber)
