"""The method of multipliers, for a loss with a kink: Newton's method on the loss with the kink rounded off."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.newton.line_search import Point
from proxserve.solver.algorithms.newton.outer import ProximalNewton
from proxserve.solver.functions.losses.huber import Huber
from proxserve.solver.functions.losses.loss import Loss
from proxserve.solver.functions.losses.residual import RobustLoss
from proxserve.solver.problems.regulariser import Regulariser
from proxserve.solver.problems.terms import Hints

NARROWING, NARROWEST = 0.2, 1e-7
WARM_WIDTH, TIE, SHARP = 0.01, 1e-7, 1e-3
INNER_ACCURACY = 0.1
TINY_SHARES = (1e-3, 1e-5, 1e-7)
"""Of a typical residual."""
MOST_INNER_STEPS, IDLE_ROUNDS_BEFORE_STALL = 50, 30


def spread_of(loss: RobustLoss, z: Array) -> float:
    """A typical residual, over the range of the slopes: the width at which the loss would be nearly all rounded."""
    sizes = np.abs(z - loss.b)
    return (float(np.median(sizes[sizes > 0])) if sizes.any() else loss.width or 1.0) / float(loss.high - loss.low)


def is_kinked(loss: Loss) -> TypeGuard[RobustLoss]:
    """Huber's loss is as good as kinked if δ is small beside the residuals."""
    return isinstance(loss, RobustLoss) and loss.width < SHARP * spread_of(loss, loss.constant_fit())


def _augmented(loss: RobustLoss, y: Array, width: float) -> Loss:
    """The augmented Lagrangian at the multipliers y."""
    return Huber(loss.low, loss.high, loss.b - width * y, loss.weights, loss.width + width)


class Multipliers:
    """For a convex piecewise linear loss and any regulariser (Hestenes, 1969; Rockafellar, 1976)."""

    def __init__(self, newton: ProximalNewton, loss: RobustLoss) -> None:
        self._newton, self._loss, self._spread = newton, loss, spread_of(loss, loss.constant_fit())
        self._residual = self._spread * float(loss.high - loss.low)
        """A typical one."""
        self._slopes: Array | None = None
        self._offered: Point | None = None

    def states(self, penalty: Regulariser, x: Array, tol: float, ahead: Regulariser | None) -> Iterator[State]:
        newton, loss = self._newton, self._loss
        if self._offered is not None and newton.point is not None and np.array_equal(x, self._offered.x):
            x = newton.point.x
        z = newton.begin(_augmented(loss, 0 * loss.b, self._spread), penalty, x).z
        # Once most rows are fitted exactly, their typical residual is only rounding.
        widest = min(max(spread_of(loss, z), 0.1 * self._spread), self._spread)
        width = widest * (1.0 if self._slopes is None else WARM_WIDTH)
        y = np.zeros(loss.b.shape) if self._slopes is None else self._slopes
        least, idle, previous = np.inf, 0, np.inf
        while True:
            rounded = _augmented(loss, y, width)
            assert newton.point is not None
            for count, state in enumerate(newton.states(rounded, penalty, newton.point.x, tol, ahead or penalty, None)):
                x, z = state.x, newton.point.z
                # At a kink, what the unpenalised columns lack of balance costs in proportion, not as its square.
                smooth_gap = state.suspected_gap + self._residual * newton.imbalance(penalty.tangent(x))
                self._slopes = slopes = rounded.slopes(z)
                kink_gap, objective = loss.total(loss.gaps(z, slopes)), loss.excess(z) + penalty.value(x)
                slack = tol * objective - kink_gap - smooth_gap
                is_final = slack > 0 and penalty.tangent(x) is penalty
                self._offered = self._cleaned(penalty, objective + slack / 2) if is_final else newton.point
                hints = Hints({}, intercept=newton.intercept(self._offered), slopes=slopes)
                yield replace(
                    state,
                    objective=objective,
                    suspected_gap=kink_gap + smooth_gap,
                    stalled=idle >= IDLE_ROUNDS_BEFORE_STALL,
                    hints=lambda hints=hints: hints,  # type: ignore[misc]
                    incumbent=self._offered.x,
                )
                if count >= MOST_INNER_STEPS or state.stalled or (count and smooth_gap <= INNER_ACCURACY * kink_gap):
                    break
            gap = kink_gap + smooth_gap
            least, idle = (gap, 0) if gap < 0.9 * least else (least, idle + 1)
            if gap > 0.05 * previous and kink_gap > smooth_gap:
                width = max(width * NARROWING, widest * NARROWEST)
            y, previous, ahead = slopes, gap, None

    def _cleaned(self, penalty: Regulariser, ceiling: float) -> Point:
        """The point without the tiny coefficients that are on their way to zero, if its objective stays this low."""
        point = self._newton.point
        assert point is not None
        sizes = np.abs(point.x) * self._newton.deviations * (point.x != penalty.clip(0 * point.x))
        for share in TINY_SHARES:
            tiny = (sizes > 0) & (sizes < share * self._residual) & (penalty.thresholds > 0)
            if not tiny.any():
                break
            cleaned = self._newton.moved(penalty.clip(np.where(tiny, 0.0, point.x)))
            if self._loss.excess(cleaned.z) + penalty.value(cleaned.x) <= ceiling:
                return cleaned
        return point

    def ties(self) -> int:
        """How many rows the latest point has at the kink."""
        assert self._newton.point is not None
        return int(np.count_nonzero(np.abs(self._newton.point.z - self._loss.b) <= TIE * self._spread))
