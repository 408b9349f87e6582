"""The squared loss, of least squares and the lasso."""

from proxserve.arrays import Array, Entries
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.losses.loss import LOSSES, NO_TARGETS, NO_WEIGHTS, Outline
from proxserve.solver.functions.losses.residual import ResidualLoss
from proxserve.solver.functions.registry import TERMS


class Squared(ResidualLoss):
    """½(z − b)². As a term, it is ½‖z‖²."""

    metric = "mean_squared_error"
    lipschitz = 1.0
    is_quadratic = True

    def __init__(self, b: Array = NO_TARGETS, weights: Array = NO_WEIGHTS) -> None:
        super().__init__(b, weights)
        self.even, self.tasks = b is NO_TARGETS, len(b) if b.ndim else 1

    def excesses(self, z: Array) -> Array:
        return 0.5 * self._residuals(z) ** 2

    def value(self, z: Array) -> float:
        return 0.5 * float(z @ z) if self.even else super().value(z)

    def slopes(self, z: Array) -> Array:
        return self._residuals(z)

    def gaps(self, z: Array, y: Array) -> Array:
        return self.excesses(z - y)

    def hessian(self, z: Array, y: Array, damping: float) -> LossHessian:
        return LossHessian(self.weights)

    def outline(self, z: Array) -> Outline:
        squares = self.totals((residuals := self.b - z) ** 2)
        return Outline(0.5 * squares, self.weights * residuals, LossHessian(self.weights), squares)

    def constant_fit(self) -> Array:
        return LossHessian(self.weights).level(self.weights * self.b)

    def scores(self, z: Array) -> Array:
        return 2 * super().scores(z) / self.tasks

    def prox(self, v: Array, step: Entries) -> Array:
        return v / (1 + step)

    def dual_point(self, y: Array) -> Array:
        return y

    def recession(self, direction: Array) -> float:
        return 0.0

    def recession_violation(self, direction: Array) -> Array:
        return direction


TERMS.define(request.SumSquares, lambda term, shape: Squared())
LOSSES.define("squared", Squared)
