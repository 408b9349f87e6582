"""The proximal Newton method (Lee, Sun and Saunders, 2014), for loss(Ax + c) + regulariser(x).

The loss must be convex and smooth. Each iteration chooses a working set, minimises the loss's quadratic model on it
and searches the line. A penalty that is no norm gives way to its majoriser (Zou and Li, 2008).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.coordinate_descent import working_set
from proxserve.solver.algorithms.coordinate_descent.working_set import PARTIAL_ACCURACY, ROUNDING, Progress
from proxserve.solver.algorithms.newton.forms import Form, form_at
from proxserve.solver.algorithms.newton.line_search import Expansion, LineSearch, Point
from proxserve.solver.algorithms.newton.models import BlockModel, EntrywiseModel, Model, Step
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.losses.loss import Loss
from proxserve.solver.functions.losses.residual import ResidualLoss
from proxserve.solver.kernels.measures import sum_moves
from proxserve.solver.problems.datafit import DataFit
from proxserve.solver.problems.regulariser import Majorised, Regulariser
from proxserve.solver.problems.terms import Hints

SLOW_BEFORE_QR, SLOW_BEFORE_STALL = 8, 300
MOST_FLOAT32_STEPS = 15


class _Slope(NamedTuple):
    around: Expansion
    balanced: Array
    """The residual, less what a step of the intercepts would take."""
    correlation: Array


class ProximalNewton:
    """Along a path, the point and the model carry over from one penalty to the next."""

    def __init__(self, fitting: DataFit, design: Design, penalty: Regulariser, control: Control) -> None:
        self._fitting, self._design, self._control, loss = fitting, design, control, fitting.loss
        self.is_entrywise = loss.tasks == 1 and not penalty.omega.any()
        model = EntrywiseModel if self.is_entrywise else BlockModel
        self._model: Model = model(design, loss.tasks, loss.is_quadratic, control)
        self._squares = np.repeat(design.squares, loss.tasks)
        self._varies, self._search = self._squares > 0, LineSearch(design, loss.first_damping)
        self._squares[~self._varies] = self._squares.max() or 1.0
        self._known: tuple[Loss, Point, _Slope] | None = None
        self.point: Point | None = None

    @property
    def correlation(self) -> Array:
        """The loss's negative gradient at `point`."""
        assert self._known is not None
        return self._known[2].correlation

    @property
    def deviations(self) -> Array:
        """For each entry, its column's typical size."""
        return np.asarray(np.sqrt(self._squares / self._design.total_weight))

    def imbalance(self, penalty: Regulariser) -> float:
        """The length of the correlation at `point` on the entries that nothing holds, for columns of unit length."""
        assert self.point is not None
        free = (penalty.thresholds + penalty.l2 == 0) & (penalty.lower < self.point.x) & (self.point.x < penalty.upper)
        return float(np.sqrt((self.correlation[free] ** 2 / self._squares[free]).sum() * self._design.weights.mean()))

    def moved(self, x: Array) -> Point:
        """`point` with another x."""
        assert self.point is not None
        return self._search.at(x, self.point.level)

    def begin(self, loss: Loss, penalty: Regulariser, start: Array) -> Point:
        if self.point is None or not np.array_equal(start, self.point.x):
            origin = penalty.clip(np.zeros(start.size))
            self.point = self._search.levelled(loss, np.where(self._varies, penalty.clip(start), origin))
        return self.point

    def states(
        self, loss: Loss, penalty: Regulariser, start: Array, tol: float, ahead: Regulariser | None, guess: Array | None
    ) -> Iterator[State]:
        """Entries that would move under the weaker penalty `ahead` join the first working set, which tries `guess`."""
        penalty = penalty if isinstance(penalty, Majorised) else form_at(penalty, start)
        point = self.begin(loss, penalty, start)
        progress, new = Progress(), np.empty(0, np.int64)
        while True:
            self.point, x, slope, convex = point, point.x, self._slope(loss, point), form_at(penalty, point.x)
            metric = self._squares * self._typical(slope.around.curvature)
            moves, excess = convex.moves(x, slope.correlation, metric), slope.around.value + penalty.value(x)
            largest, squares, weighted_squares, violation = sum_moves(convex.table, moves, metric)
            unlevel = self._search.level_gain(slope.around)
            if convex is penalty:  # What the moves would gain, and what the rescaling of the dual point would lose.
                gap = 0.5 * (squares + unlevel) + min(violation, 1.0) * penalty.norm(x)
            else:
                gap = float(np.sqrt(2 * excess * max(largest * largest, unlevel)))
            progress.note(excess, max(largest, math.sqrt(unlevel)), support := int(np.count_nonzero(x)))
            # Steps on a concave penalty's tangent are slow by nature.
            objective, slow = excess + loss.infimum, progress.slow if convex is penalty else 0
            yield State(
                x,
                objective,
                # Relative to the excess, where that is less: large counts would otherwise end a solve too soon.
                suspected_gap=0.0 if progress.idle > 1 else gap * max(1.0, abs(objective) / (excess or np.inf)),
                stalled=progress.is_stalled or slow >= SLOW_BEFORE_STALL,
                metrics={"nonzeros": support, "gradient_mapping_norm": math.sqrt(weighted_squares)},
                hints=lambda point=point: Hints({}, intercept=self.intercept(point)),  # type: ignore[misc]
                escapes=self._escapes(loss, convex, point),
            )
            if progress.iteration == 1 and ahead is None and (x != (origin := penalty.clip(0 * x))).any():
                plain = self._search.levelled(loss, origin)
                if not excess <= loss.excess(plain.z) + penalty.value(origin):
                    point = plain  # A start that is worse than none would only bloat the working set.
                    continue

            active = x != 0
            if not convex.holds_all:
                active |= (convex.thresholds == 0) & self._varies & (convex.lower < convex.upper)
            foreseen = None if ahead is None else form_at(ahead, x).moves(x, slope.correlation, metric)
            new, finishing = self._newcomers(convex, active, moves, foreseen, new)
            # Near the solution the gap falls in step with the moves; and a model is good to about the gap itself.
            accuracy = min(0.01, 0.6 * tol * excess / gap) if finishing and gap > 0 else PARTIAL_ACCURACY
            if not (loss.is_quadratic and convex is penalty):
                accuracy = max(accuracy, min(PARTIAL_ACCURACY, 0.3 * gap / (excess or np.inf)))
            rounding = ROUNDING * float(np.sqrt((metric * x * x).max(initial=2 * slope.around.value)))
            active[new], is_crawling = True, slow >= SLOW_BEFORE_QR
            if largest > 0:
                parts = slope.around.curvature, x, slope.balanced, slope.correlation, active.nonzero()[0]
                allows_float32 = progress.iteration <= MOST_FLOAT32_STEPS and not progress.slow
                manner = accuracy, rounding, finishing, is_crawling, allows_float32
                x = self._model.minimise(Step(convex, *parts, *manner, guess))
            point, ahead, guess = self._search.towards(loss, convex, point, slope.around, x), None, None

    def _slope(self, loss: Loss, point: Point) -> _Slope:
        if self._known is None or self._known[0] is not loss or self._known[1] is not point:
            around = self._search.expand(loss, point)
            balanced = around.curvature.balanced(around.residual) if self._design.centre else around.residual
            correlation = self._design.correlate(balanced[0]) if loss.tasks == 1 else self._fitting.correlate(balanced)
            if self._design.centre:  # What rounding left of the sum would be magnified by a large mean.
                correlation -= np.ravel(self._design.means[:, None] * balanced.sum(axis=1))
            self._known = loss, point, _Slope(around, balanced, correlation * self._varies)
        return self._known[2]

    def _typical(self, curvature: LossHessian) -> float:
        tasks = range(1 if curvature.probabilities is None else self._fitting.loss.tasks)
        total = sum(float(curvature.of_task(task).sum()) for task in tasks)
        return max(total / len(tasks) / self._design.total_weight, 1e-100)

    def _newcomers(
        self, penalty: Form, active: Mask, moves: Array, foreseen: Array | None, last: Indices
    ) -> tuple[Indices, bool]:
        """The entries to add, in whole blocks; and whether the working set is then probably the last."""
        support, violators = int(np.count_nonzero(active)), ((moves > 0) & ~active).nonzero()[0]
        tasks = self._fitting.loss.tasks
        count = tasks * working_set.intake(self._design, support // tasks, active[last])
        is_whole = violators.size <= (0.02 * support if foreseen is None else count)
        if foreseen is not None and is_whole:
            moves = np.maximum(moves, foreseen)
            violators = ((moves > 0) & ~active).nonzero()[0]
        if violators.size <= count:
            return violators, is_whole or support + violators.size == active.size
        return penalty.most_violating(violators, moves, count), is_whole

    def intercept(self, point: Point) -> Array:
        intercept = point.level[:, 0] - self._design.means @ point.x.reshape(-1, len(point.level))
        is_shiftable = self._fitting.loss.is_shiftable
        return np.asarray(intercept - intercept.mean() if is_shiftable else intercept + self._fitting.shift)

    def _escapes(self, loss: Loss, penalty: Regulariser, point: Point) -> bool:
        """Whether the entries that nothing holds back separate the data by themselves."""
        if isinstance(loss, ResidualLoss) or penalty.holds_all:
            return False
        free = np.where(penalty.unopposed(point.x), point.x, 0.0)
        if not free.any():
            return False
        return loss.is_receding((point if np.array_equal(free, point.x) else self._search.at(free, point.level)).z)
