"""The multinomial loss, for any number of classes."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy

from proxserve.arrays import Array
from proxserve.schema.kinds.glm import Glm
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.losses.logistic import usual_curvature
from proxserve.solver.functions.losses.loss import LOSSES, TINY, Loss, Outline


class Multinomial(Loss):
    """log Σₖ e^(zₖ) − z_b, with a task for each class."""

    separable = False
    is_shiftable = True
    metric = "log_loss"
    lipschitz = 0.5

    def __init__(self, b: Array, weights: Array, classes: int) -> None:
        super().__init__(b, weights)
        self.tasks = classes
        self._truth = ..., b[0].astype(np.int64), np.arange(b.size)

    @classmethod
    def of(cls, model: Glm, b: Array, weights: Array) -> Self:
        return cls(b, weights, model.tasks)

    def _margins(self, z: Array) -> Array:
        """Of each class over the true one."""
        return np.asarray(z - z[self._truth][..., None, :])

    def _rivals(self, z: Array) -> tuple[Array, Array]:
        """e^(margin − top) of the other classes, and top, the largest margin."""
        margins = self._margins(z)
        top = margins.max(axis=-2)
        rivals = np.exp(margins - top[..., None, :])
        rivals[self._truth] = 0.0
        return rivals, top

    def excesses(self, z: Array) -> Array:
        rivals, top = self._rivals(z)
        return np.asarray(top + np.log1p(rivals.sum(axis=-2) + np.expm1(-top)))

    def slopes(self, z: Array) -> Array:
        rivals, top = self._rivals(z)
        return self._completed(rivals / (rivals.sum(axis=0) + np.exp(-top)))

    def _completed(self, rivals: Array) -> Array:
        """The true class's slope from the others', which keeps its digits when they are tiny."""
        rivals[self._truth] = -rivals.sum(axis=0)
        return rivals

    def hessian(self, z: Array, y: Array, damping: float) -> LossHessian:
        probabilities, spread = y.copy(), damping * usual_curvature(-y[self._truth])
        probabilities[self._truth] = np.maximum(1 + probabilities[self._truth], 0)
        return LossHessian(self.weights, (1 - spread) * probabilities + spread / self.tasks)

    def gaps(self, z: Array, y: Array) -> Array:
        rivals, wrong = self.tails(y), np.minimum(-y[self._truth], 1)
        entropy = (1 - wrong) * np.log1p(-wrong * (wrong < 1))
        of_rivals = (rivals * (np.log(rivals + TINY) - self._margins(z))).sum(axis=0)
        return np.asarray(self.excesses(z) + entropy + of_rivals)

    @cached_property
    def indicators(self) -> Array:
        """1 for each observation's class."""
        return np.asarray(1.0 * (self.b == np.arange(self.tasks)[:, None]))

    def outline(self, z: Array) -> Outline:
        p = np.exp(z)
        p /= p.sum(axis=1, keepdims=True)
        true, residuals = np.einsum("lkn,kn->ln", p, self.indicators), self.weights * (self.indicators - p)
        return Outline(-self.totals(np.log(true)), residuals, LossHessian(self.weights, p), self.totals(1 / true - 1))

    def dual_point(self, y: Array) -> Array:
        rivals = self.tails(y)
        return self._completed(rivals / np.maximum(rivals.sum(axis=0), 1))

    @staticmethod
    def inverse_link(z: Array) -> Array:
        return np.asarray(scipy.special.softmax(z, axis=1))

    def constant_fit(self) -> Array:
        shares = np.log(np.bincount(self._truth[1], self.weights, self.tasks))
        return np.asarray(shares - shares.mean())[:, None]

    def is_receding(self, z: Array) -> bool:
        return int(np.count_nonzero(self._margins(z) < 0)) == z.size - self.b.size

    def tails(self, y: Array) -> Array:
        rivals = np.maximum(y, 0)
        rivals[self._truth] = 0.0
        return rivals


LOSSES.define("multinomial", Multinomial)
