"""What losses of the residual z − b share."""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.losses.loss import TINY, Loss


class ResidualLoss(Loss):
    """ℓ(z − b), which is least at 0."""

    first_damping = 1.0

    @cached_property
    def rounding(self) -> float:  # type: ignore[override]
        return self.excess(self.b * (1 + 1e-14))


class RobustLoss(ResidualLoss):
    """One whose slopes have finite limits, so that an outlier's influence is bounded."""

    width = np.inf
    """Finite if the slope is (z − b) / width between its limits. At 0 the loss has a kink."""

    def hessian(self, z: Array, y: Array, damping: float) -> LossHessian:
        # At 1 this is the parabola that lies above the loss, as in iteratively reweighted least squares.
        secant = np.abs(y) / np.maximum(np.abs(z - self.b), TINY)
        return LossHessian(self.weights * np.maximum(self.curvature(z), damping * secant)[0])

    def dual_metric(self, y: Array) -> LossHessian:
        inward = np.minimum(y[0] - self.low, self.high - y[0]) / (self.high - self.low)
        return LossHessian(self.weights * (inward + 1e-13))

    def constant_fit(self) -> Array:
        share = self.low / (self.low - self.high)
        return np.array([[np.quantile(self.b[0], share, weights=self.weights, method="inverted_cdf")]])
