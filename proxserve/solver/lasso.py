"""The kinds `lasso` and `least_squares`, in the forms that the algorithms take."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from proxserve.arrays import Array
from proxserve.errors import quote, refusal
from proxserve.schema.regressions import Lasso, LinearProblem
from proxserve.solver.algorithms.coordinate_descent.outer import coordinate_descent, coordinate_terms
from proxserve.solver.algorithms.state import State
from proxserve.solver.certificates.regression import RegressionCertificate
from proxserve.solver.control import Control
from proxserve.solver.driver import Driver
from proxserve.solver.functions.base import Composite, Point
from proxserve.solver.functions.bounded_l1 import BoundedL1
from proxserve.solver.functions.sum_squares import SumSquares
from proxserve.solver.kernels.coordinates import survey
from proxserve.solver.operators.base import Operator, ScaledColumns
from proxserve.solver.operators.design import Design, design_of
from proxserve.solver.regression import Regression

NULL_MODEL_TOLERANCE, NULL_MODEL_ITERATIONS = 1e-13, 200
# Below this share of the loss, what the unpenalised columns leave over is rounding.
EXACT_FIT = 1e-22


@dataclass(frozen=True)
class Model:
    regression: Regression
    design: Design
    scales: Array
    """The standard deviations that `standardize` penalises by, or ones."""
    strength: float | None = None
    """λ."""


def build_model(problem: LinearProblem, control: Control, warn: Callable[[str], None]) -> Model:
    A, (rows, columns) = problem.A.values, problem.A.shape
    ones, unbounded = np.ones(columns), np.full(columns, np.inf)
    plain = Regression(A, problem.b.vector, np.ones(rows), False, 0 * ones, problem.l2 * ones, -unbounded, unbounded)
    if not isinstance(problem, Lasso):
        return Model(plain, design_of(A, plain.weights, centre=False), ones)

    weights = plain.weights if problem.sample_weights is None else problem.sample_weights.vector
    design = design_of(A, weights, problem.fit_intercept)
    scales = _deviations(problem, design, warn) if problem.standardize else ones
    lower, upper = problem.bounds()
    factors = problem.factors() * scales
    unit = Regression(A, plain.b, weights, problem.fit_intercept, factors, plain.l2 * scales**2, lower, upper)
    _require_computable(unit, design)
    if problem.lambda_ratio:
        strength = problem.lambda_ratio * _smallest_null_strength(unit, design, control, warn)
    else:
        strength = problem.lambda_ or 0.0
    l1 = np.minimum(strength * factors, np.finfo(np.float64).max)
    return Model(replace(unit, l1=l1), design, scales, strength)


def _require_computable(problem: Regression, design: Design) -> None:
    """Each array is within range on its own, but their products may not be."""
    if not np.isfinite((design.squares + problem.l2).max() + (problem.weights * problem.b) @ problem.b):
        raise refusal("the weighted squares of the data overflow float64; rescale the data", "problem")


def _deviations(problem: Lasso, design: Design, warn: Callable[[str], None]) -> Array:
    rows = design.shape[0]
    if problem.sample_weights is not None or not design.centre:
        design = design_of(design.A, np.ones(rows), centre=True)
    deviations = np.sqrt(design.squares / rows)
    if (constant := np.flatnonzero(deviations == 0)).size:
        first = quote(problem.A.names[constant[0]]) if problem.A.names else constant[0]
        others = f" and {constant.size - 1} more" if constant.size > 1 else ""
        warn(f"standardize leaves constant columns unscaled: column {first}{others}")
        deviations[constant] = 1.0
    return deviations


def _smallest_null_strength(unit: Regression, design: Design, control: Control, warn: Callable[[str], None]) -> float:
    """λ_max: the strongest pull on a penalised coefficient when only the others are fitted."""
    penalised, x = unit.l1 > 0, np.zeros(unit.l1.size)
    if penalised.any() and not penalised.all():
        null = replace(unit, lower=np.where(penalised, 0, unit.lower), upper=np.where(penalised, 0, unit.upper))
        driver = Driver(RegressionCertificate(null, NULL_MODEL_TOLERANCE), NULL_MODEL_ITERATIONS, control)
        verdict = driver.run(coordinate_descent(null, design, x, NULL_MODEL_TOLERANCE, control)).verdict
        x = verdict.x
        if not verdict.relative_gap <= 1e-8:
            warn("λ is approximate: the fit of the unpenalised columns, which lambda_ratio needs, did not converge")
    b = design.transform(unit.b)
    residual = b - design.apply(x)
    pull = design.adjoint(residual) * (residual @ residual > EXACT_FIT * (b @ b))
    can_follow = penalised & (design.squares > 0) & np.where(pull > 0, unit.upper > 0, unit.lower < 0)
    strength = float((np.abs(pull[can_follow]) / unit.l1[can_follow]).max(initial=0))
    if strength == 0:
        warn("no penalised coefficient leaves zero at any λ, so lambda_ratio gives λ = 0")
    return strength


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
        objective, gap, is_bound = survey(terms, point.x, problem.l2 * point.x - gradient, loss, moves)
        return objective - gap if is_bound else None

    smooth = SumSquares(operator, model.design.transform(problem.b), problem.l2, control)
    return Composite(smooth, BoundedL1(problem.l1, problem.lower, problem.upper), lower_bound)


def in_original_units(states: Iterator[State], model: Model) -> Iterator[State]:
    """Division can miss a bound by a rounding, and the certificate would then see a free coefficient."""
    scales, lower, upper = model.scales, model.regression.lower, model.regression.upper
    scaled_lower, scaled_upper = lower * scales, upper * scales
    for state in states:
        x = np.where(state.x == scaled_lower, lower, np.where(state.x == scaled_upper, upper, state.x / scales))
        yield replace(state, x=x)
