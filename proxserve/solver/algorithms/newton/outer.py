"""The outer loop: survey all entries, choose a working set, minimise the loss's model on it, search the line."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.coordinate_descent.working_set import (
    IDLE_BEFORE_STALL,
    PARTIAL_ACCURACY,
    ROUNDING,
    Progress,
    intake,
)
from proxserve.solver.algorithms.newton.models import BlockModel, EntrywiseModel, Model, Step
from proxserve.solver.algorithms.newton.prox import moves_of
from proxserve.solver.algorithms.state import State
from proxserve.solver.control import Control
from proxserve.solver.glm.curvature import Curvature
from proxserve.solver.glm.losses import Loss
from proxserve.solver.glm.model import Fitting, product
from proxserve.solver.glm.penalties import Grouped, Penalty, Sorted
from proxserve.solver.operators.design import Design
from proxserve.solver.terms import Hints

LEAST_CAUTION = 1e-11
MOST_HALVINGS, MOST_LEVELLINGS = 80, 30
SUFFICIENT_DECREASE = 0.01
SHORT_STEP, LONGEST_STEP = 0.55, 2.0
"""A quadratic gains half of what its slope promises."""
NOISE = 1e-14
SLOW_BEFORE_QR, SLOW_BEFORE_STALL = 8, 300


class Point(NamedTuple):
    x: Array
    level: Array
    """The intercepts of the centred columns, as a column."""
    z: Array


class _Slope(NamedTuple):
    """The loss at a point."""

    value: float
    curvature: Curvature
    residual: Array
    """−w·ℓ′."""
    balanced: Array
    """Less what a step of the intercepts would take."""
    pull: Array


class ProximalNewton:
    """Along a path, the point and the model carry over from one penalty to the next."""

    def __init__(self, fitting: Fitting, design: Design, penalty: Penalty, control: Control) -> None:
        self._fitting, self._design, self._control, loss = fitting, design, control, fitting.loss
        is_entrywise = loss.tasks == 1 and not isinstance(penalty, Grouped | Sorted)
        model = EntrywiseModel if is_entrywise else BlockModel
        self._model: Model = model(design, loss.tasks, loss.is_quadratic, control)
        self._squares = np.repeat(design.squares, loss.tasks)
        self._varies, self._caution = self._squares > 0, loss.first_caution
        self._squares[~self._varies] = self._squares.max() or 1.0
        self._known: tuple[Loss, Point, _Slope] | None = None
        self._valued: tuple[Loss, Point, float] | None = None
        self.point: Point | None = None

    @property
    def pull(self) -> Array:
        """The loss's negative gradient at `point`."""
        assert self._known is not None
        return self._known[2].pull

    def begin(self, loss: Loss, penalty: Penalty, start: Array) -> Point:
        if self.point is None or not np.array_equal(start, self.point.x):
            origin = penalty.clip(np.zeros(start.size))
            self.point = self._levelled(loss, np.where(self._varies, penalty.clip(start), origin))
        return self.point

    def states(
        self, loss: Loss, penalty: Penalty, start: Array, tol: float, ahead: Penalty | None, guess: Array | None
    ) -> Iterator[State]:
        """Entries that would move under the weaker penalty `ahead` join the first working set, which tries `guess`."""
        point, origin = self.begin(loss, penalty, start), penalty.clip(np.zeros(start.size))
        progress, new = Progress(), np.empty(0, np.int64)
        while True:
            self.point, x, slope, convex = point, point.x, self._slope(loss, point), penalty.tangent(point.x)
            metric = self._squares * self._typical(slope.curvature)
            moves, excess = moves_of(convex, x, slope.pull, metric), slope.value + penalty.value(x)
            largest, unlevel = float(moves.max()), self._level_gain(slope)
            gap = self._suspected_gap(convex, x, moves, metric, excess, is_convex=convex is penalty, unlevel=unlevel)
            progress.note(excess, max(largest, np.sqrt(unlevel)), support := int(np.count_nonzero(x)))
            objective = excess + loss.least
            yield State(
                x,
                objective,
                # Relative to the excess, where that is less: large counts would otherwise end a solve too soon.
                suspected_gap=0.0 if progress.idle > 1 else gap * max(1.0, abs(objective) / (excess or np.inf)),
                stalled=progress.idle >= IDLE_BEFORE_STALL
                or (progress.slow >= SLOW_BEFORE_STALL and convex is penalty),
                metrics={"nonzeros": support, "gradient_mapping_norm": float(np.sqrt((moves * moves) @ metric))},
                hints=lambda point=point: Hints({}, intercept=self._intercept(point)),  # type: ignore[misc]
                escapes=self._escapes(loss, convex, point),
            )
            if progress.iteration == 1 and ahead is None and (x != origin).any():
                plain = self._levelled(loss, origin)
                if not excess <= loss.value(plain.z) + penalty.value(origin):
                    point = plain  # A start that is worse than none would only bloat the working set.
                    continue

            active = (x != 0) | ((convex.thresholds == 0) & self._varies & (convex.lower < convex.upper))
            foreseen = None if ahead is None else moves_of(ahead.tangent(x), x, slope.pull, metric)
            new, finishing = self._newcomers(convex, active, moves, foreseen, new)
            # Near the solution the gap falls in step with the moves; and a model is good to about the gap itself.
            accuracy = min(0.01, 0.3 * tol * excess / gap) if finishing and gap > 0 else PARTIAL_ACCURACY
            if not (loss.is_quadratic and convex is penalty):
                accuracy = max(accuracy, min(PARTIAL_ACCURACY, 0.3 * gap / (excess or np.inf)))
            rounding = ROUNDING * float(np.sqrt((metric * x * x).max(initial=2 * slope.value)))
            active[new], is_crawling = True, progress.slow >= SLOW_BEFORE_QR and convex is penalty
            if largest > 0:
                parts = slope.curvature, x, slope.balanced, slope.pull, np.flatnonzero(active)
                x = self._model.minimise(Step(convex, *parts, accuracy, rounding, finishing, is_crawling, guess))
            point, ahead, guess = self._search(loss, convex, point, slope, x), None, None

    def _slope(self, loss: Loss, point: Point) -> _Slope:
        if self._known is None or self._known[0] is not loss or self._known[1] is not point:
            y = loss.slopes(point.z)
            curvature, residual = loss.curvature(point.z, y, self._caution), -loss.weights * y
            balanced = curvature.balanced(residual) if self._design.centre else residual
            pull = self._design.correlate(balanced[0]) if loss.tasks == 1 else self._fitting.pull(balanced)
            if self._design.centre:  # What rounding left of the sum would be magnified by a large mean.
                pull -= np.ravel(self._design.means[:, None] * balanced.sum(axis=1))
            is_valued = self._valued is not None and self._valued[0] is loss and self._valued[1] is point
            value = self._valued[2] if self._valued and is_valued else loss.value(point.z)
            self._known = loss, point, _Slope(value, curvature, residual, balanced, pull * self._varies)
        return self._known[2]

    def _typical(self, curvature: Curvature) -> float:
        tasks = range(1 if curvature.probabilities is None else self._fitting.loss.tasks)
        total = sum(float(curvature.of_task(task).sum()) for task in tasks)
        return max(total / len(tasks) / self._design.total_weight, 1e-100)

    def _level_gain(self, slope: _Slope) -> float:
        if not self._design.centre:
            return 0.0
        return abs(float(slope.curvature.level(slope.residual)[:, 0] @ slope.residual.sum(axis=1)))

    def _suspected_gap(
        self, penalty: Penalty, x: Array, moves: Array, metric: Array, excess: float, is_convex: bool, unlevel: float
    ) -> float:
        """What the moves would gain, and what the rescaling of the dual point would lose."""
        moving = np.flatnonzero(moves)
        gain = 0.5 * (float(moves @ moves) + unlevel)
        if not is_convex:
            return float(np.sqrt(2 * excess * max(float(moves.max()) ** 2, unlevel)))
        thresholds = penalty.thresholds[moving]
        overshoot = moves[moving] * np.sqrt(metric[moving]) / np.where(thresholds > 0, thresholds, np.inf)
        return gain + min(float(overshoot.max(initial=0)), 1.0) * penalty.norm(x)

    def _newcomers(
        self, penalty: Penalty, active: Mask, moves: Array, foreseen: Array | None, last: Indices
    ) -> tuple[Indices, bool]:
        """The entries to add, in whole blocks; and whether the working set is then probably the last."""
        support, violators = int(np.count_nonzero(active)), np.flatnonzero(~active & (moves > 0))
        tasks = self._fitting.loss.tasks
        count = tasks * intake(self._design, support // tasks, active[last])
        is_whole = violators.size <= (0.02 * support if foreseen is None else count)
        if foreseen is not None and is_whole:
            moves = np.maximum(moves, foreseen)
            violators = np.flatnonzero(~active & (moves > 0))
        if violators.size <= count:
            return violators, is_whole or support + violators.size == active.size
        if isinstance(penalty, Grouped):
            moves = (penalty.blocks.sums(moves * moves) / np.diff(penalty.blocks.starts))[penalty.blocks.of_entry]
        chosen = violators[np.argpartition(moves[violators], -count)[-count:]]
        if isinstance(penalty, Grouped):
            chosen = violators[np.isin(penalty.blocks.of_entry[violators], penalty.blocks.of_entry[chosen])]
        return chosen, is_whole

    def _search(self, loss: Loss, penalty: Penalty, point: Point, slope: _Slope, x: Array) -> Point:
        """Armijo's rule. A step too small to show in the objective is taken on trust."""
        level, z = point.level, self._combine(x) + point.level if x is not point.x else point.z
        if self._design.centre:
            rise = slope.curvature.level(slope.residual - slope.curvature.times(z - point.z))
            level, z = level + rise, z + rise
        whole = Point(x, level, z)
        if loss.is_quadratic:  # The model is exact, and was only ever lowered.
            return whole
        height = penalty.value(point.x)
        promised = float(np.vdot(slope.residual, z - point.z)) + height - penalty.value(x)
        noise = NOISE * (slope.value + height + float(np.vdot(np.abs(slope.residual), np.abs(point.z))))
        trial, length = whole, 1.0
        for _ in range(MOST_HALVINGS):
            self._valued = loss, trial, loss.value(trial.z)
            gain = slope.value + height - self._valued[2] - penalty.value(trial.x)
            if gain >= SUFFICIENT_DECREASE * length * promised - noise:
                self._caution = float(np.clip(self._caution * (0.1 if length == 1 else 4 / length), LEAST_CAUTION, 1))
                is_short = length == 1 and promised > gain > SHORT_STEP * promised > 1e3 * noise
                return (
                    self._longer(loss, penalty, point, trial, promised / (2 * (promised - gain))) if is_short else trial
                )
            length /= 2
            trial = Point(*(start + length * (end - start) for start, end in zip(point, whole, strict=True)))
        self._caution = 1.0
        return Point(*point)

    def _longer(self, loss: Loss, penalty: Penalty, start: Point, end: Point, length: float) -> Point:
        """Where the curvature falls along the way, as in a logistic loss's tails, Newton's step is too short."""
        assert self._valued is not None
        x, level = (
            first + min(length, LONGEST_STEP) * (last - first) for first, last in zip(start[:2], end[:2], strict=True)
        )
        x = penalty.clip(np.where((x * end.x > 0) | (penalty.thresholds == 0), x, 0.0))
        longer = Point(x, level, self._combine(x) + level)
        if not (value := loss.value(longer.z)) + penalty.value(x) < self._valued[2] + penalty.value(end.x):
            return end
        self._valued = loss, longer, value
        return longer

    def _combine(self, x: Array) -> Array:
        design, tasks = self._design, self._fitting.loss.tasks
        if tasks == 1:
            return design.combine(x)[None]
        X = x.reshape(-1, tasks)
        return np.asarray(product(design.A, X) - (design.means @ X)[:, None])

    def _levelled(self, loss: Loss, x: Array) -> Point:
        """x with its best intercepts."""
        level = loss.constant_fit() if self._design.centre else np.zeros((loss.tasks, 1))
        point, nothing = Point(x, level, self._combine(x) + level), Penalty(np.zeros((5, x.size)))
        for _ in range(MOST_LEVELLINGS if self._design.centre and x.any() else 0):
            y = loss.slopes(point.z)
            residual, curvature = -loss.weights * y, loss.curvature(point.z, y, self._caution)
            slope = _Slope(loss.value(point.z), curvature, residual, residual, x)
            if not self._level_gain(slope) > 1e-24 * slope.value:
                break
            point = self._search(loss, nothing, point, slope, point.x)
        return point

    def _intercept(self, point: Point) -> Array:
        intercept = point.level[:, 0] - self._design.means @ point.x.reshape(-1, len(point.level))
        is_shiftable = self._known is not None and self._known[2].curvature.probabilities is not None
        return np.asarray(intercept - intercept.mean() if is_shiftable else intercept)

    def _escapes(self, loss: Loss, penalty: Penalty, point: Point) -> bool:
        """Whether the entries that nothing holds back separate the data by themselves."""
        if type(loss).is_receding is Loss.is_receding or penalty.thresholds.all():
            return False
        free = np.where(penalty.unopposed(point.x), point.x, 0.0)
        if not free.any():
            return False
        return loss.is_receding(point.z if np.array_equal(free, point.x) else self._combine(free) + point.level)
