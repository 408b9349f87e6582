"""Newton's method for a penalised quadratic that is too ill-conditioned for sweeps.

It takes proximal point steps, min ½xᵀHx − cᵀx + g(x) + ½‖x − centre‖² in a metric that fades. Each is solved through
its dual, which is smooth and convex whatever the face, as in Li, Sun and Toh's SSNAL: y = prox(centre, pull at y).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from proxserve.arrays import Array
from proxserve.solver.algorithms.newton.hessians import PRODUCTS_PER_ENTRY, GramHessian, Hessian
from proxserve.solver.algorithms.newton.prox import Face, face_at, prox
from proxserve.solver.control import Control
from proxserve.solver.glm.penalties import Penalty

LARGEST_FACTORED = 3000
LONGEST_STEP, GROWTH = 1e11, 10
"""Of the proximal point method, over that of a coordinate."""
MOST_STEPS, MOST_TRIALS, MOST_PRODUCTS = 200, 30, 300
STEP_COST = 6e5


def step_cost(hessian: Hessian, size: int) -> float:
    """Of one Newton step on a face of this size."""
    if isinstance(hessian, GramHessian) and size <= LARGEST_FACTORED:
        return STEP_COST + size**2 * (size / (2 * PRODUCTS_PER_ENTRY) + 10) + 3 * hessian.cost
    return STEP_COST + 60 * hessian.cost


def semismooth_newton(
    hessian: Hessian, penalty: Penalty, x: Array, pull: Array, target: float, budget: float, control: Control
) -> tuple[Array, Array, float]:
    """Returns a point no worse than x, its pull, and the work spent."""
    diagonal, spent = hessian.diagonal, 0.0
    roots = np.sqrt(diagonal)
    move = np.abs((prox(penalty, diagonal * x + pull, diagonal) - x) * roots).max()
    step = float(np.clip(np.abs(x * roots).max() / max(move, 1e-300) / 3, GROWTH, LONGEST_STEP / GROWTH))
    y, own_pull = x, pull
    point = None
    for _ in range(MOST_STEPS):
        control.check()
        metric = diagonal / step
        point = prox(penalty, metric * x + own_pull, metric) if point is None else point
        miss, advance = point - y, point - x
        relief = hessian.times(miss)
        # The first product is twice the duality gap of the proximal step, so the objective has fallen.
        if miss @ relief <= 0.5 * (metric * advance) @ advance:
            x, pull, point = point, own_pull - relief, None
            if np.abs((metric * advance - relief) / roots).max() <= target:
                break
            step = min(GROWTH * step, LONGEST_STEP)
            continue
        if spent > budget and y is not x and np.any(x):
            break
        face = face_at(penalty, point)
        direction, spent = miss.copy(), spent + step_cost(hessian, face.size)
        if face.size:
            direction[face.entries] -= face.spread(_solve(hessian, face, metric, relief, control))
        change = hessian.times(direction)

        def trial(length: float, y: Array = y, aim: Array = metric * x + own_pull) -> tuple[float, Array]:
            moved = prox(penalty, aim - length * change, metric)  # noqa: B023
            return float(change @ (y + length * direction - moved)), moved  # noqa: B023

        if not (slope := -float(change @ miss)) < 0 or not (found := _line_search(trial, slope)):
            break
        length, point = found
        y, own_pull = y + length * direction, own_pull - length * change
    return x, pull, spent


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
        length = low + (high - low) * float(np.clip(np.nan_to_num(low_slope / (low_slope - high_slope)), 0.15, 0.85))
    return found


def _solve(hessian: Hessian, face: Face, metric: Array, right: Array, control: Control) -> Array:
    """With the Hessians of the quadratic, the penalty and the metric, along the face."""
    ridge, right = face.ridge + metric[face.entries], face.gather(right[face.entries])
    if isinstance(hessian, GramHessian) and face.entries.size <= LARGEST_FACTORED:
        matrix = hessian.written(face.entries)
        matrix.ravel()[:: len(matrix) + 1] += ridge
        if face.bend is not None and face.blocks is not None:
            rows, columns = np.nonzero(face.blocks == face.blocks[:, None])
            matrix[rows, columns] -= face.bend[rows] * face.bend[columns]
        _, solution, failed = lapack.dposv(face.gather(face.gather(matrix).T).T, right, lower=1, overwrite_a=1)
        if not failed:
            return np.asarray(solution)

    def product(step: Array) -> Array:
        control.check()
        spread, whole = face.spread(step), np.zeros(metric.size)
        whole[face.entries] = spread
        image = hessian.times(whole)[face.entries] + ridge * spread
        if face.bend is not None and face.blocks is not None:
            image -= face.bend * np.bincount(face.blocks, face.bend * spread)[face.blocks]
        return face.gather(image)

    diagonal = hessian.diagonal[face.entries] + ridge
    diagonal = face.gather(diagonal * (1.0 if face.units is None else face.units))
    system = LinearOperator((face.size, face.size), lambda step: product(step / np.sqrt(diagonal)) / np.sqrt(diagonal))
    return np.asarray(cg(system, right / np.sqrt(diagonal), rtol=1e-4, maxiter=MOST_PRODUCTS)[0] / np.sqrt(diagonal))
