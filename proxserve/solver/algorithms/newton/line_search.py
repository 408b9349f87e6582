"""From the minimiser of a quadratic model to the next point, and how far the next model may be trusted."""

from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.designs.design import Design
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.losses.loss import Loss
from proxserve.solver.problems.datafit import product
from proxserve.solver.problems.regulariser import Regulariser

LEAST_DAMPING = 1e-11
MOST_HALVINGS, MOST_LEVELLINGS = 80, 30
SUFFICIENT_DECREASE, NOISE = 0.01, 1e-14
SHORT_STEP, LONGEST_STEP = 0.55, 2.0
"""A quadratic gains half of what its slope promises; a step that gains more than the first figure is lengthened."""


class Point(NamedTuple):
    """An iterate, with its fitted values z."""

    x: Array
    level: Array
    """The intercepts of the centred columns, as a column."""
    z: Array


class Expansion(NamedTuple):
    """The loss around a point."""

    value: float
    residual: Array
    """−w·ℓ′."""
    curvature: LossHessian


class LineSearch:
    """Armijo's rule, with a damping that adapts as in Levenberg and Marquardt's method."""

    def __init__(self, design: Design, damping: float) -> None:
        self._design, self._damping = design, damping
        self._valued: tuple[Loss, Point, float] | None = None

    def expand(self, loss: Loss, point: Point) -> Expansion:
        y = loss.slopes(point.z)
        return Expansion(self._value(loss, point), -loss.weights * y, loss.hessian(point.z, y, self._damping))

    def _value(self, loss: Loss, point: Point) -> float:
        if self._valued is None or self._valued[0] is not loss or self._valued[1] is not point:
            self._valued = loss, point, loss.excess(point.z)
        return self._valued[2]

    def at(self, x: Array, level: Array) -> Point:
        design = self._design
        if len(level) == 1:
            return Point(x, level, design.combine(x) + level)
        X = x.reshape(-1, len(level))
        return Point(x, level, product(design.A, X) + (level - (design.means @ X)[:, None]))

    def level_gain(self, around: Expansion) -> float:
        """Twice what a Newton step of the intercepts alone would gain."""
        if not self._design.centre:
            return 0.0
        return abs(float(around.curvature.level(around.residual)[:, 0] @ around.residual.sum(axis=1)))

    def levelled(self, loss: Loss, x: Array) -> Point:
        """x with its best intercepts."""
        point = self.at(x, loss.constant_fit() if self._design.centre else np.zeros((loss.tasks, 1)))
        for _ in range(MOST_LEVELLINGS if self._design.centre and x.any() else 0):
            around = self.expand(loss, point)
            if not self.level_gain(around) > 1e-24 * around.value:
                break
            point = self.towards(loss, Regulariser(np.zeros((6, x.size))), point, around, point.x)
        return point

    def towards(self, loss: Loss, penalty: Regulariser, point: Point, around: Expansion, x: Array) -> Point:
        """Armijo's rule, with the intercepts that the model gives x. A step too small to show is taken on trust."""
        whole = Point(*point) if x is point.x else self.at(x, point.level)
        if self._design.centre:
            rise = around.curvature.level(around.residual - around.curvature.times(whole.z - point.z))
            whole = Point(x, whole.level + rise, whole.z + rise)
        if loss.is_quadratic:  # The model is exact, and was only ever lowered.
            return whole
        height = penalty.value(point.x)
        promised = float(np.vdot(around.residual, whole.z - point.z)) + height - penalty.value(x)
        noise = NOISE * (around.value + height + float(np.vdot(np.abs(around.residual), np.abs(point.z))))
        trial, length = whole, 1.0
        for _ in range(MOST_HALVINGS):
            gain = around.value + height - self._value(loss, trial) - penalty.value(trial.x)
            if gain >= SUFFICIENT_DECREASE * length * promised - noise:
                self._damping = min(max(self._damping * (0.1 if length == 1 else 4 / length), LEAST_DAMPING), 1.0)
                is_short = length == 1 and x is not point.x and promised > gain > SHORT_STEP * promised > 1e3 * noise
                return self._longer(loss, penalty, point, trial, 0.5 / (1 - gain / promised)) if is_short else trial
            length /= 2
            trial = Point(*(start + length * (end - start) for start, end in zip(point, whole, strict=True)))
        self._damping = 1.0
        return Point(*point)

    def _longer(self, loss: Loss, penalty: Regulariser, start: Point, end: Point, length: float) -> Point:
        """Where the curvature falls along the way, as in a logistic loss's tails, Newton's step is too short."""
        length, height = min(length, LONGEST_STEP), self._value(loss, end) + penalty.value(end.x)
        x = start.x + length * (end.x - start.x)
        x = penalty.clip(np.where((x * end.x > 0) | (penalty.thresholds == 0), x, 0.0))
        longer = self.at(x, start.level + length * (end.level - start.level))
        return longer if self._value(loss, longer) + penalty.value(x) < height else end
