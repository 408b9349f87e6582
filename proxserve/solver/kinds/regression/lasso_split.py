"""A lasso in the form that the first-order methods take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.bounded_l1 import BoundedL1
from proxserve.solver.algorithms.base.objective import Composite, Point
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.base.sum_squares import SumSquares
from proxserve.solver.algorithms.coordinate_descent.outer import coordinate_terms
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design
from proxserve.solver.kernels.coordinates import survey
from proxserve.solver.operators.base import Operator, ScaledColumns
from proxserve.solver.problems.regression import Regression


@dataclass(frozen=True)
class Model:
    regression: Regression
    design: Design
    scales: Array
    """The standard deviations that `standardize` penalises by, or ones."""


def split(model: Model, scales: Array | None, control: Control) -> Composite:
    """The regression as f + g, over x or, given `scales`, over scales · x. The ridge belongs to f."""
    problem, squares = model.regression, model.design.squares
    operator: Operator = model.design
    if scales is not None:
        operator, squares = ScaledColumns(operator, 1 / scales), squares / scales**2
        l1, l2 = problem.l1 / scales, problem.l2 / scales**2
        problem = replace(problem, l1=l1, l2=l2, lower=problem.lower * scales, upper=problem.upper * scales)
    terms, moves = coordinate_terms(problem, squares), np.empty(squares.size)

    def lower_bound(point: Point, gradient: Array) -> float | None:
        loss = 0.5 * float(point.image @ point.image)
        objective, gap, is_bound, _ = survey(terms, point.x, problem.l2 * point.x - gradient, loss, moves)
        return objective - gap if is_bound else None

    smooth = SumSquares(operator, model.design.target, problem.l2, control)
    return Composite(smooth, BoundedL1(problem.l1, problem.lower, problem.upper), lower_bound)


def in_original_units(states: Iterator[State], model: Model) -> Iterator[State]:
    """Division can miss a bound by a rounding, and the certificate would then see a free coefficient."""
    scales, lower, upper = model.scales, model.regression.lower, model.regression.upper
    scaled_lower, scaled_upper = lower * scales, upper * scales
    for state in states:
        x = np.where(state.x == scaled_lower, lower, np.where(state.x == scaled_upper, upper, state.x / scales))
        yield replace(state, x=x)
