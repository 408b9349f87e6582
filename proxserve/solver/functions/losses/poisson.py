"""The Poisson loss, for counts."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.losses.loss import LOSSES, TINY, Loss, Outline


class Poisson(Loss):
    """e^z − bz."""

    metric = "mean_poisson_deviance"
    lipschitz = np.inf

    def __init__(self, b: Array, weights: Array) -> None:
        super().__init__(b, weights)
        self.low, self.rounding, self._weighted = -b, 1e-26 * self.total(b), weights * b[0]
        self.infimum = self.total(b * (1 - np.log(b + TINY)))

    def excesses(self, z: Array) -> Array:
        return _divergence(z, self.b)

    def slopes(self, z: Array) -> Array:
        return np.exp(z) - self.b

    def hessian(self, z: Array, y: Array, damping: float) -> LossHessian:
        return self._floored(np.maximum(np.exp(z), damping * self.b)[0], 0.0)

    def gaps(self, z: Array, y: Array) -> Array:
        return _divergence(z, y + self.b)

    def dual_metric(self, y: Array) -> LossHessian:
        return self._floored((y + self.b)[0], 0.0)

    def outline(self, z: Array) -> Outline:
        curvature = self.weights * np.exp(z[:, 0])
        residuals, excess = self._weighted - curvature, curvature.sum(axis=1) - z[:, 0] @ self._weighted - self.infimum
        return Outline(excess, residuals[:, None], LossHessian(curvature), np.vecdot(residuals, residuals / curvature))

    def constant_fit(self) -> Array:
        return np.log([[self.total(self.b) / self.weights.sum()]])

    def scores(self, z: Array) -> Array:
        return 2 * super().scores(z)

    @staticmethod
    def inverse_link(z: Array) -> Array:
        return np.exp(z)

    def is_receding(self, z: Array) -> bool:
        return not self.b.any() and bool((z < 0).all())

    def tails(self, y: Array) -> Array:
        return y + self.b


def _divergence(z: Array, mean: Array) -> Array:
    """e^z − mean·z, above its infimum. Near there, in a form that does not cancel."""
    offset = z - np.log(mean + TINY)
    return np.where(np.abs(offset) < 1, mean * (np.expm1(offset) - offset), np.exp(z) - mean * (1 + offset))


LOSSES.define("poisson", Poisson)
