"""The logistic loss, for two classes."""

import numpy as np
import scipy

from proxserve.arrays import Array, Entries
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.losses.loss import LOSSES, NO_WEIGHTS, TINY, Loss, Outline
from proxserve.solver.functions.registry import TERMS, entries

MOST_NEWTON_STEPS = 200


class Logistic(Loss):
    """log(1 + e^z) − bz, for b in {0, 1}."""

    metric = "log_loss"
    lipschitz = 0.25

    def __init__(self, b: Array, weights: Array = NO_WEIGHTS) -> None:
        super().__init__(b, weights)
        self.low, self.high, self._signs = -b, 1 - b, 2 * b - 1

    def excesses(self, z: Array) -> Array:
        margins = self._signs * z
        return np.asarray(np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0))

    @np.errstate(over="ignore")  # This is several times as fast as `expit`.
    def slopes(self, z: Array) -> Array:
        return np.asarray(-self._signs / (1 + np.exp(self._signs * z)))

    def gaps(self, z: Array, y: Array) -> Array:
        wrong = np.abs(y)
        entropy = wrong * np.log(wrong + TINY) + (1 - wrong) * np.log1p(-wrong * (wrong < 1))
        return np.asarray(self.excesses(z) + entropy - y * z)

    def curvature(self, z: Array) -> Entries:
        return np.asarray(scipy.special.expit(z) * scipy.special.expit(-z))

    def hessian(self, z: Array, y: Array, damping: float) -> LossHessian:
        wrong = np.abs(y[0])
        return self._floored(wrong * (1 - wrong), damping * usual_curvature(wrong))

    def outline(self, z: Array) -> Outline:
        odds = np.exp(-self._signs * z)  # Of the wrong class.
        weighted = self.weights * odds * (right := 1 / (1 + odds))
        curvature = LossHessian((weighted * right)[:, 0])
        return Outline(self.totals(np.log1p(odds)), self._signs * weighted, curvature, self.totals(odds))

    def constant_fit(self) -> Array:
        return np.log([[self.total(self.b) / self.total(1 - self.b)]])

    @staticmethod
    def inverse_link(z: Array) -> Array:
        return np.asarray(scipy.special.expit(np.column_stack([-z, z])))

    def is_receding(self, z: Array) -> bool:
        return bool((self._signs * z > 0).all())

    def tails(self, y: Array) -> Array:
        return np.abs(y)

    def prox(self, v: Array, step: Entries) -> Array:
        """Newton's method on m − m₀ = t·σ(−m). From the side of 0, where that inflects, it is monotone."""
        given = self._signs * v
        margins = np.minimum(np.maximum(given, 0), given + step)
        for _ in range(MOST_NEWTON_STEPS):
            wrong = scipy.special.expit(-margins)
            move = (given - margins + step * wrong) / (1 + step * wrong * (1 - wrong))
            margins = margins + move
            if (np.abs(move) <= 1e-9 * np.abs(margins) + 1e-15 * np.abs(given)).all():
                break
        return np.asarray(self._signs * margins)


def usual_curvature(wrong: Array) -> Array:
    """From each row's chance of a wrong class. It fades for a row whose class is beyond doubt.

    Such a row may hold a sentinel value, whose square would swamp the Hessian at any fixed curvature.
    """
    return np.asarray(np.minimum(wrong.mean() / 2, 1e8 * wrong))


TERMS.define(request.Logistic, lambda term, shape: Logistic(np.asarray((entries(term.labels, 1.0) + 1) / 2)))
LOSSES.define("logistic", Logistic)
