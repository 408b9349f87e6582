"""What losses of the residual z − b share."""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.functions.losses.hessian import Curvature
from proxserve.solver.functions.losses.loss import TINY, Loss


class ResidualLoss(Loss):
    """ℓ(z − b), which is least at 0."""

    first_caution = 1.0

    @cached_property
    def rounding(self) -> float:  # type: ignore[override]
        return self.excess(self.b * (1 + 1e-14))


class RobustLoss(ResidualLoss):
    """One whose slopes have finite limits, so that an outlier's influence is bounded."""

    width = np.inf
    """Finite if the slope is (z − b) / width between its limits. At 0 the loss has a kink."""

    def hessian(self, z: Array, y: Array, caution: float) -> Curvature:
        # At 1 this is the parabola that lies above the loss, as in iteratively reweighted least squares.
        secant = np.abs(y) / np.maximum(np.abs(z - self.b), TINY)
        return Curvature(self.weights * np.maximum(self.curvature(z), caution * secant)[0])

    def room(self, y: Array) -> Curvature:
        inward = np.minimum(y[0] - self.low, self.high - y[0]) / (self.high - self.low)
        return Curvature(self.weights * (inward + 1e-13))

    def constant_fit(self) -> Array:
        share = self.low / (self.low - self.high)
        return np.array([[np.quantile(self.b[0], share, weights=self.weights, method="inverted_cdf")]])
