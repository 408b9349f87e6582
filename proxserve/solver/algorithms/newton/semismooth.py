"""Newton's method for a penalised quadratic that is too ill-conditioned for sweeps.

It takes proximal point steps, min ½xᵀHx − cᵀx + g(x) + ½‖x − centre‖² in a metric that fades. Each is solved through
its dual, which is smooth and convex whatever the face, as in SSNAL (Li, Sun and Toh, 2018).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.newton.face import face_solver, step_cost
from proxserve.solver.algorithms.newton.forms import Form
from proxserve.solver.algorithms.newton.hessians import Hessian
from proxserve.solver.control import Control

LONGEST_STEP, GROWTH = 1e11, 10
"""Of the proximal point method, over that of a coordinate."""
MOST_STEPS, MOST_TRIALS = 200, 30


def semismooth_newton(
    hessian: Hessian, penalty: Form, x: Array, correlation: Array, target: float, budget: float, control: Control
) -> tuple[Array, Array, float]:
    """Returns a point no worse than x, its correlation, and the work spent."""
    diagonal, spent = hessian.diagonal, 0.0
    roots = np.sqrt(diagonal)
    move = np.abs((penalty.prox(diagonal * x + correlation, diagonal) - x) * roots).max()
    step = float(np.clip(np.abs(x * roots).max() / max(move, 1e-300) / 3, GROWTH, LONGEST_STEP / GROWTH))
    y, y_correlation = x, correlation
    point = None
    for _ in range(MOST_STEPS):
        control.check()
        metric = diagonal / step
        point = penalty.prox(metric * x + y_correlation, metric) if point is None else point
        miss, advance = point - y, point - x
        h_step = hessian.times(miss)
        # The first product is twice the duality gap of the proximal step, so the objective has fallen.
        if miss @ h_step <= 0.5 * (metric * advance) @ advance:
            x, correlation, point = point, y_correlation - h_step, None
            if np.abs((metric * advance - h_step) / roots).max() <= target:
                break
            step = min(GROWTH * step, LONGEST_STEP)
            continue
        if spent > budget and y is not x and np.any(x):
            break
        face = penalty.face(point)
        direction = miss - face_solver(hessian, face, metric, control)(h_step)
        change, spent = hessian.times(direction), spent + step_cost(hessian, face.size)
        trial = partial(_trial, penalty, metric, metric * x + y_correlation, y, direction, change)
        if not (slope := -float(change @ miss)) < 0 or not (found := _line_search(trial, slope)):
            break
        length, point = found
        y, y_correlation = y + length * direction, y_correlation - length * change
    return x, correlation, spent


def _trial(
    penalty: Form, metric: Array, aim: Array, y: Array, direction: Array, change: Array, length: float
) -> tuple[float, Array]:
    """The dual's derivative at y + length·direction, and the prox there."""
    point = penalty.prox(aim - length * change, metric)
    return float(change @ (y + length * direction - point)), point


def _line_search(trial: Callable[[float], tuple[float, Array]], first_slope: float) -> tuple[float, Array] | None:
    """On the dual's derivative, which rises along the line and, unlike its value, does not drown in rounding."""
    (low, low_slope), (high, high_slope), length, found = (0.0, first_slope), (1.0, 0.0), 1.0, None
    for _ in range(MOST_TRIALS):
        slope, point = trial(length)
        if abs(slope) <= -0.1 * first_slope or (slope < 0 and length == 1):
            return length, point
        if slope < 0:
            low, low_slope, found = length, slope, (length, point)
        else:
            high, high_slope = length, slope
        length = low + (high - low) * min(0.85, max(0.15, low_slope / (low_slope - high_slope)))
    return found
