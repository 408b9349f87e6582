"""Minimising a penalised quadratic on a working set: by cheap rounds while they pay, then by Newton's method."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from proxserve.arrays import Array
from proxserve.solver.algorithms.newton.active_set import active_set_steps
from proxserve.solver.algorithms.newton.face import is_factorable, step_cost
from proxserve.solver.algorithms.newton.forms import Form
from proxserve.solver.algorithms.newton.hessians import GramHessian, Hessian
from proxserve.solver.algorithms.newton.semismooth import semismooth_newton
from proxserve.solver.control import Control
from proxserve.solver.functions.penalties.groups import Blocks

SWEEPS, GRADIENT_STEPS = 6, 15
LONGEST_CALL = 3e8
MOST_BLOCK_ENTRIES, SMALL_BLOCK = 2e7, 12
CALL_COST = 1e5
MOST_FACE_TRIES, MOST_RESCUES = 4, 3
RESCUE_STEPS = 5
"""What the semismooth method is expected to need."""

Round = Callable[[Array, Array, float], tuple[Array, Array, float, float]]
"""From (x, correlation, target) to (x, correlation, the largest move, the work spent)."""


def descend(
    hessian: Hessian, penalty: Form, x: Array, correlation: Array, target: float, budget: float, control: Control
) -> tuple[Array, float]:
    """Until no move exceeds `target`, or for about `budget`. Returns the point and the work spent."""
    advance, spent, credit, previous = _rounds(hessian, penalty), 0.0, 0.0, np.inf
    face_tries = rescues = 0
    while True:
        control.check()
        x, correlation, largest, work = advance(x, correlation, target)
        spent, credit = spent + work, credit + work
        if not largest > target or spent >= budget or rescues >= MOST_RESCUES:
            return x, spent
        rate, previous = min(largest / previous, 0.999), largest
        remaining = work * np.log(max(target / largest, 1e-16)) / np.log(rate) if rate else 0.0
        size = int(np.count_nonzero(x))
        cost, may_try = step_cost(hessian, size), face_tries < MOST_FACE_TRIES and is_factorable(hessian, size)
        if may_try and (credit >= cost or (remaining > 1.5 * cost and credit >= 0.1 * cost)):
            assert isinstance(hessian, GramHessian)
            x, correlation, held = active_set_steps(hessian, penalty, x, correlation, target, control)
            # The semismooth method would crawl among a sorted norm's many small kinks.
            face_tries += (0 if penalty.blocks is None else 1) if held else 2
            spent, credit, previous = spent + cost, 0.0, np.inf
        elif penalty.blocks is None and face_tries < MOST_FACE_TRIES:
            continue
        elif credit >= RESCUE_STEPS * cost or (remaining > 2 * RESCUE_STEPS * cost and credit >= cost):
            allowed = max(budget, 20 * cost)
            x, correlation, work = semismooth_newton(hessian, penalty, x, correlation, target, allowed, control)
            spent, credit, previous, rescues = spent + work, 0.0, np.inf, rescues + 1
            face_tries = 0


def _rounds(hessian: Hessian, penalty: Form) -> Round:
    if (blocks := penalty.blocks) is None:
        return _Gradients(hessian, penalty)
    entries = blocks.squared_sizes()
    # From the columns, the blocks' Hessians cost about a sweep for every few entries of a block.
    is_cheap = entries / hessian.entries.size <= max(SMALL_BLOCK, 10 * LONGEST_CALL / hessian.cost)
    fits = entries <= max(MOST_BLOCK_ENTRIES, blocks.members.size)
    is_small = fits and (is_cheap or isinstance(hessian, GramHessian))
    return _Sweeps(hessian, penalty, blocks) if is_small else _Gradients(hessian, penalty)


def _steps_per_call(hessian: Hessian, most: int) -> int:
    return min(max(int(LONGEST_CALL / hessian.cost), 3), most)


class _Sweeps:
    """Block coordinate descent, and Anderson's extrapolation of each round's iterates."""

    def __init__(self, hessian: Hessian, penalty: Form, blocks: Blocks) -> None:
        self._hessian, self._penalty = hessian, penalty
        self._parts = penalty.table, blocks.members, blocks.starts, hessian.squares(blocks), np.ones(blocks.starts.size)
        self._sweeps = _steps_per_call(hessian, SWEEPS)

    def __call__(self, start: Array, correlation: Array, target: float) -> tuple[Array, Array, float, float]:
        hessian, x, history = self._hessian, start.copy(), np.empty((self._sweeps + 1, start.size))
        history[0] = start
        count, largest, change = hessian.sweep(*self._parts, x, correlation.copy(), history[1:], target)
        work = (count + 1) * hessian.cost + CALL_COST
        if not largest > target:
            return x, correlation, largest, work
        steps = history[1:] - history[:-1]
        products = (steps * hessian.diagonal) @ steps.T
        products.ravel()[:: count + 1] *= 1 + 1e-10
        _, weights, failed = lapack.dposv(products, np.ones(count))
        if not failed:
            leap = self._penalty.clip(np.where(x == 0, 0.0, weights @ history[1:] / weights.sum()))
            h_step = hessian.times(step := leap - start)
            if step @ (0.5 * h_step - correlation) + self._penalty.value(leap) <= change + self._penalty.value(x):
                return leap, correlation - h_step, largest, work
        return x, correlation - hessian.times(x - start), largest, work


class _Gradients:
    """FISTA with restarts, in a multiple of the diagonal metric, for a penalty that has no small blocks."""

    def __init__(self, hessian: Hessian, penalty: Form) -> None:
        self._hessian, self._penalty, self._stiffness = hessian, penalty, 1.0
        self._momentum: tuple[Array, Array, Array, int] | None = None

    def __call__(self, x: Array, correlation: Array, target: float) -> tuple[Array, Array, float, float]:
        hessian, largest, work = self._hessian, np.inf, 0.0
        kept = self._momentum
        _, y, y_correlation, age = kept if kept and kept[0] is x else (x, x, correlation, 0)
        for _ in range(_steps_per_call(hessian, GRADIENT_STEPS)):
            metric, work = self._stiffness * hessian.diagonal, work + hessian.cost + 300 * x.size + 2 * CALL_COST
            moved = self._penalty.prox(metric * y + y_correlation, metric)
            h_step = hessian.times(step := moved - y)
            length, curvature = (metric * step) @ step, step @ h_step
            if curvature > length and self._stiffness < x.size:
                self._stiffness *= 1.2 * float(curvature / length)
                continue
            largest = float(np.sqrt(self._stiffness * (metric * step * step).max()))
            age = 0 if (metric * step) @ (moved - x) < 0 else age + 1
            beta, new_correlation = age / (age + 3), y_correlation - h_step
            y, y_correlation = moved + beta * (moved - x), new_correlation + beta * (new_correlation - correlation)
            x, correlation = moved, new_correlation
            if not largest > target:
                break
        self._momentum = x, y, y_correlation, age
        return x, correlation, largest, work
