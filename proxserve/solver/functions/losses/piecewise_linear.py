"""Losses with one kink: the pinball loss of quantile regression, and the hinge loss."""

from typing import Self

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.losses.loss import LOSSES, NO_TARGETS, NO_WEIGHTS
from proxserve.solver.functions.losses.residual import RobustLoss
from proxserve.solver.functions.registry import TERMS, entries


class PiecewiseLinear(RobustLoss):
    """max(low·(z − b), high·(z − b))."""

    metric = "mean_pinball_loss"
    width = 0.0

    def __init__(self, low: Entries, high: Entries, b: Array = NO_TARGETS, weights: Array = NO_WEIGHTS) -> None:
        super().__init__(b, weights)
        self.low, self.high, self.even = low, high, b is NO_TARGETS and bool(np.all(low == -high))

    @classmethod
    def of(cls, model: Glm, b: Array, weights: Array) -> Self:
        return cls(-(quantile := model.quantile or 0.5), 1 - quantile, b, weights)

    def excesses(self, z: Array) -> Array:
        if self.even:
            return self.high * np.abs(z)
        residuals = self._residuals(z)
        return np.asarray(np.maximum(self.low * residuals, self.high * residuals))

    def slopes(self, z: Array) -> Array:
        if self.even:
            return self.high * np.sign(z)
        return np.where(z > self.b, self.high, np.where(z < self.b, self.low, 0.0))

    def gaps(self, z: Array, y: Array) -> Array:
        return (self.slopes(z) - y) * self._residuals(z)

    def prox(self, v: Array, step: Entries) -> Array:
        residuals = self._residuals(v)
        move = np.minimum(np.maximum(residuals, step * self.low), step * self.high)
        return v - move if self.even else np.where(move == residuals, self.b, v - move)


def _hinge(labels: Entries) -> PiecewiseLinear:
    return PiecewiseLinear(-(labels + 1) / 2, (1 - labels) / 2, np.asarray(labels))


TERMS.define(request.Hinge, lambda term, shape: _hinge(entries(term.labels, 1.0)))
TERMS.define(request.Pinball, lambda term, shape: PiecewiseLinear(term.quantile - 1, term.quantile))
LOSSES.define("quantile", PiecewiseLinear)
