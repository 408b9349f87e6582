"""Choosing a method from a problem's structure. It reads shapes and vectors, never the matrix."""

from typing import NamedTuple, get_args

import numpy as np

from proxserve.errors import quote, refusal
from proxserve.schema.limits import Limits
from proxserve.schema.options import Alias, Method, SolverOptions
from proxserve.schema.problems import Lasso, Problem
from proxserve.schema.results import Plan

METHODS: dict[Method, str] = {
    "coordinate_descent": "Coordinate descent on working sets, with Newton steps once the signs settle.",
    "proximal_gradient": "x⁺ = prox_{tg}(x − t∇f(x)).",
    "fista": "The proximal gradient step from y = x_k + β_k(x_k − x_{k−1}).",
}
ALIASES: dict[Alias, Method] = dict.fromkeys(get_args(Alias), "proximal_gradient")


class Structure(NamedTuple):
    has_l1: bool
    has_bounds: bool

    def misfit(self, name: str) -> str | None:
        if name == "gradient_descent" and (self.has_l1 or self.has_bounds):
            return "it needs a smooth objective, with no L1 penalty and no bounds"
        if name == "projected_gradient" and self.has_l1:
            return "it needs a smooth objective over a set, with no L1 penalty"
        return None


def make_plan(problem: Problem, options: SolverOptions, limits: Limits) -> Plan:
    """Raises `InvalidInput` if the method that was asked for does not fit."""
    structure = _structure(problem)
    if cause := structure.misfit(options.method):
        fitting = ", ".join(name for name in ("auto", *METHODS, *ALIASES) if not structure.misfit(name))
        raise refusal(f"{quote(options.method)} does not fit: {cause}. These do: {fitting}", "solver", "method")
    method, why = _choose(options)
    reasons = [_describe(problem, structure), why, *_treatment(problem, options, method)]
    warnings = [*_warnings(problem, options, method, structure), *_caps(options, limits)]
    return Plan(method=method, plan=reasons, warnings=warnings)


def iterates_on_standardised_columns(problem: Problem, options: SolverOptions) -> bool:
    """A step size that the user gives is in the user's units, so then nothing is scaled."""
    return isinstance(problem, Lasso) and problem.standardize and not (options.step and options.step.size)


def _structure(problem: Problem) -> Structure:
    if not isinstance(problem, Lasso):
        return Structure(has_l1=False, has_bounds=False)
    penalised = problem.penalty_factors is None or bool(problem.factors().any())
    bounded = (problem.lower or problem.upper) is not None and bool(np.isfinite(problem.bounds()).any())
    return Structure(has_l1=bool(problem.lambda_ or problem.lambda_ratio) and penalised, has_bounds=bounded)


def _choose(options: SolverOptions) -> tuple[Method, str]:
    match options.method:
        case "auto":
            return "coordinate_descent", "The penalty is separable, so coordinate descent on working sets is fastest."
        case "coordinate_descent" | "proximal_gradient" | "fista" as method:
            return method, f"{method} was asked for."
        case alias:
            return ALIASES[alias], f"{alias} was asked for, which is {ALIASES[alias]} on this problem."


def _describe(problem: Problem, structure: Structure) -> str:
    parts = {"an L1 penalty": structure.has_l1, "a ridge penalty": problem.l2 > 0, "bounds": structure.has_bounds}
    extras = " and ".join(name for name, present in parts.items() if present) or "no penalty"
    rows, columns = problem.A.shape
    return (
        f"Least squares on a {'sparse' if problem.A.is_sparse else 'dense'} {rows} × {columns} matrix, with {extras}."
    )


def _treatment(problem: Problem, options: SolverOptions, method: Method) -> list[str]:
    notes = []
    if isinstance(problem, Lasso) and problem.fit_intercept:
        notes.append("The intercept is eliminated by centring implicitly.")
    if method != "coordinate_descent":
        rule = options.step.rule if options.step else "auto"
        notes.append(f"The step is {({'auto': '1/L', 'backtracking': 'found by backtracking'}).get(rule, rule)}.")
        if iterates_on_standardised_columns(problem, options):
            notes.append("Steps are taken on the standardised columns.")
    return notes


def _warnings(problem: Problem, options: SolverOptions, method: Method, structure: Structure) -> list[str]:
    used_by = {"step": ("proximal_gradient", "fista"), "momentum": ("fista",), "restart": ("fista",)}
    warnings = [
        f"solver.{option} is ignored by {method}; it is for {' and '.join(methods)}"
        for option, methods in used_by.items()
        if option in options.model_fields_set and method not in methods
    ]
    rows, columns = problem.A.shape
    if columns > rows and not (any(structure) or problem.l2):
        warnings.append("with more columns than rows and no penalty there are many solutions; l2 > 0 picks a small one")
    return warnings


def _caps(options: SolverOptions, limits: Limits) -> list[str]:
    return [
        f"this server caps solver.{option} at {cap:g}"
        for option, cap in (("max_iter", limits.max_iter), ("time_limit", limits.max_time_limit))
        if cap is not None and option in options.model_fields_set and getattr(options, option) > cap
    ]
