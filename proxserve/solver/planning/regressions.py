"""The plan for the kinds `lasso` and `least_squares`. It reads no dense matrix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxserve.schema.jobs.options import Method, SolverOptions
from proxserve.schema.jobs.results import Plan
from proxserve.schema.kinds.regressions import Lasso, LeastSquares, LinearProblem, PenalisedProblem
from proxserve.solver.control import Control
from proxserve.solver.linear.normal import sparsely_factored
from proxserve.solver.planning.methods import FOR_COMPLETION, FOR_PROGRAMS, GRADIENT_METHODS, describe_step, requested

TUNED_PATH = "The penalty is separable, so coordinate descent on working sets is fastest."


class Penalties(NamedTuple):
    """What a regression has that is not smooth."""

    has_l1: bool
    has_bounds: bool

    def misfit(self, name: str) -> str | None:
        if name == "gradient_descent" and (self.has_l1 or self.has_bounds):
            return "it needs a smooth objective, with no L1 penalty and no bounds"
        if name == "projected_gradient" and self.has_l1:
            return "it needs a smooth objective over a set, with no L1 penalty"
        if name == "closed_form":
            return "no prox rule gives a regression without iterating"
        if name in FOR_PROGRAMS:
            return f"it is for {'linear' if name == 'simplex' else 'quadratic'} programs"
        if name in FOR_COMPLETION:
            return "it is for matrix_completion"
        return None


def plan_regression(problem: LinearProblem, options: SolverOptions) -> Plan:
    penalties = _penalties(problem)
    method, why = requested(options, penalties.misfit) or _choose(problem)
    steps = [_describe(problem, penalties), why, *_treatment(problem, options, method)]
    plan = Plan(method=method, plan=steps, warnings=[])
    rows, columns = problem.A.shape
    if columns > rows and not (any(penalties) or problem.l2):
        plan.warnings.append(
            "with more columns than rows and no penalty there are many solutions; l2 > 0 picks a small one"
        )
    return plan


def _choose(problem: LinearProblem) -> tuple[Method, str]:
    rows, columns = problem.A.shape
    is_tall_and_sparse = isinstance(problem, LeastSquares) and problem.A.is_sparse and rows >= columns
    if is_tall_and_sparse and sparsely_factored(problem.A.values, 1.0, Control()):
        return "proximal_point", "The normal matrix has a sparse factor, so iterative refinement is fastest."
    return "coordinate_descent", TUNED_PATH


def iterates_on_standardised_columns(problem: LinearProblem, options: SolverOptions, method: Method) -> bool:
    """A step size that the user gives is in the user's units, so then nothing is scaled."""
    standardised = isinstance(problem, PenalisedProblem) and problem.standardize and method in GRADIENT_METHODS
    return standardised and not (options.step and options.step.size)


def _penalties(problem: LinearProblem) -> Penalties:
    if not isinstance(problem, PenalisedProblem):
        return Penalties(has_l1=False, has_bounds=False)
    penalised = (problem.penalty_factors is None and isinstance(problem, Lasso)) or bool(problem.penalised().any())
    bounded = (problem.lower or problem.upper) is not None and bool(np.isfinite(problem.bounds()).any())
    return Penalties(has_l1=problem.is_regularised and penalised, has_bounds=bounded)


def _describe(problem: LinearProblem, penalties: Penalties) -> str:
    parts = {"an L1 penalty": penalties.has_l1, "a ridge penalty": problem.l2 > 0, "bounds": penalties.has_bounds}
    extras = " and ".join(name for name, present in parts.items() if present) or "no penalty"
    (rows, columns), form = problem.A.shape, "sparse" if problem.A.is_sparse else "dense"
    return f"Least squares on a {form} {rows} × {columns} matrix, with {extras}."


def _treatment(problem: LinearProblem, options: SolverOptions, method: Method) -> Iterator[str]:
    if isinstance(problem, PenalisedProblem) and problem.fit_intercept:
        yield "The intercept is eliminated by centring implicitly."
    if method == "proximal_newton":
        yield "The loss is its own quadratic model, so this is coordinate descent."
    yield from describe_step(options, method)
    if iterates_on_standardised_columns(problem, options, method):
        yield "Steps are taken on the standardised columns."
