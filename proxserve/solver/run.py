"""From a validated problem to an answer: plan, algorithm, driver, certificate."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.limits import Limits
from proxserve.schema.options import SolverOptions
from proxserve.schema.problems import Problem
from proxserve.schema.programs import QuadraticProgram
from proxserve.schema.regressions import LinearProblem
from proxserve.schema.results import Optimality, Plan, Result
from proxserve.solver import multipliers
from proxserve.solver.algorithms.coordinate_descent.outer import coordinate_descent
from proxserve.solver.algorithms.first_order import first_order
from proxserve.solver.algorithms.state import State
from proxserve.solver.answer import Answer
from proxserve.solver.certificates.composite import ConvexCertificate
from proxserve.solver.certificates.regression import RegressionCertificate
from proxserve.solver.certificates.stationarity import StationarityCertificate
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.composite import Solve
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.driver import Driver, Outcome
from proxserve.solver.feasibility import find_feasible
from proxserve.solver.lasso import Model, build_model, in_original_units, split
from proxserve.solver.operators.design import design_of
from proxserve.solver.planning.planner import find_route
from proxserve.solver.planning.regressions import iterates_on_standardised_columns
from proxserve.solver.planning.structure import Structure
from proxserve.solver.regression_terms import terms_of
from proxserve.solver.trace import IterateLog, Trace

_DEFAULT_LIMITS = Limits()
_STEP_METHODS = ("proximal_gradient", "fista", "proximal_point", "subgradient")
_DUAL_METHODS = ("admm", "primal_dual", "proximal_interior_point")


# Overflow is how divergence shows itself, and the driver reports it.
@np.errstate(all="ignore")
def run(
    problem: Problem,
    options: SolverOptions,
    limits: Limits = _DEFAULT_LIMITS,
    stop: threading.Event | None = None,
    trace: Trace | None = None,
) -> Answer:
    """Setting `stop` cancels the solve, and `trace` can be read while it runs."""
    control = Control(min(options.time_limit, limits.max_time_limit or math.inf), stop)
    try:
        plan, structure = find_route(problem, options, limits, control, quickly=False)
    except Interrupted:  # While testing a large P. The driver stops at the start, and claims nothing.
        plan, structure = find_route(problem, options, limits, control, quickly=True)
        options = options.model_copy(update={"tol": 0.0})
    start = np.zeros(math.prod(problem.variable_shape)) if options.x0 is None else options.x0.vector.copy()
    log = IterateLog(limits.max_recorded_values) if options.record_iterates else None
    max_iter = min(options.max_iter, limits.max_iter or options.max_iter)
    job = _Job(problem, options, plan, start, max_iter, control, trace or Trace(), log)
    if isinstance(problem, LinearProblem):
        return job.solve_regression(problem)
    assert structure is not None
    return job.solve_terms(structure)


@dataclass
class _Job:
    problem: Problem
    options: SolverOptions
    plan: Plan
    start: Array
    max_iter: int
    control: Control
    trace: Trace
    log: IterateLog | None

    def solve_regression(self, problem: LinearProblem) -> Answer:
        model = build_model(problem, self.control, self.plan.warnings.append)
        certificate = RegressionCertificate(model.regression, self.options.tol)
        answer = self._answer(self._drive(certificate, self._regression_states(problem, model)))
        answer.result.lambda_ = _finite(model.strength)
        return replace(answer, feature_names=problem.A.names)

    def _regression_states(self, problem: LinearProblem, model: Model) -> Iterator[State]:
        method, options, control = self.plan.method, self.options, self.control
        if method == "coordinate_descent":
            return coordinate_descent(model.regression, model.design, self.start, options.tol, control)
        if method not in ("proximal_gradient", "fista"):
            return self._solve(Structure(terms_of(model, control), self.start.size)).states(self.start, {})
        scales = model.scales if iterates_on_standardised_columns(problem, options, method) else None
        start = self.start if scales is None else self.start * scales
        states = first_order(method, split(model, scales, control), start, options, control, self.plan.warnings.append)
        return states if scales is None else in_original_units(states, model)

    def solve_terms(self, structure: Structure) -> Answer:
        options, is_program = self.options, isinstance(self.problem, QuadraticProgram)
        if self.plan.method == "coordinate_descent" and (regression := structure.regression):
            design = design_of(regression.A, regression.weights, centre=False)
            states = coordinate_descent(regression, design, self.start, options.tol, self.control)
            return self._answer(self._drive(RegressionCertificate(regression, options.tol), states))

        facts = structure.terms, structure.size, options.tol, partial(find_feasible, structure)
        certificate = ConvexCertificate(*facts, is_program) if structure.convex else StationarityCertificate(*facts)
        given = None if options.dual0 is None else options.dual0.vector
        duals = multipliers.from_dual(structure, self.start, given, self.plan.warnings.append)
        solve = self._solve(structure)
        outcome = self._drive(certificate, solve.states(self.start, duals))
        if solve.method != self.plan.method:
            self.plan.plan.append(f"{solve.method} did take over.")
            self.plan.method = solve.method
        if is_program:
            arrays = multipliers.of_program(structure, outcome.verdict)
        else:
            arrays = multipliers.of_terms(structure, outcome.verdict, solve.method in _DUAL_METHODS)
        return replace(self._answer(outcome), **arrays)  # type: ignore[arg-type]

    def _solve(self, structure: Structure) -> Solve:
        return Solve(structure, self.options, self.plan.method, self.max_iter, self.control, self.plan.warnings.append)

    def _drive(self, certificate: Certificate, states: Iterator[State]) -> Outcome:
        return Driver(certificate, self.max_iter, self.control, self.trace, self.log).run(states)

    def _answer(self, outcome: Outcome) -> Answer:
        verdict, log, shape = outcome.verdict, self.log, self.problem.variable_shape
        result = Result(
            termination=outcome.termination,
            method=self.plan.method,
            objective=_finite(verdict.objective),
            iterations=outcome.iterations,
            seconds=self.control.elapsed(),
            optimality=_optimality(verdict),
            plan=self.plan.plan,
            warnings=[*self.plan.warnings, *_closing_warnings(outcome, log)],
        )
        is_cut_short = outcome.termination in ("time_limit", "cancelled") and result.method == "proximal_interior_point"
        if is_cut_short and np.array_equal(verdict.x, self.start):
            result.warnings.append("x is the starting point: the interior-point method was stopped within an iteration")
        iterates = None if log is None else log.iterates().reshape(-1, *shape)
        times = log.times() if log is not None and self.plan.method in _STEP_METHODS else None
        return Answer(verdict.x.reshape(shape), result, self.trace.points, verdict.intercept, None, iterates, times)


def _optimality(verdict: Verdict) -> Optimality:
    primal, dual, gap = map(_finite, verdict.kkt or (None, None, None))
    value = _finite(verdict.relative_gap)
    return Optimality(measure=verdict.measure, value=value, primal_residual=primal, dual_residual=dual, gap=gap)


def _closing_warnings(outcome: Outcome, log: IterateLog | None) -> Iterator[str]:
    if outcome.termination == "diverged":
        yield "the iterates blew up; x is the best point before that"
    if outcome.verdict.lenient:
        yield "the fit is exact but for rounding, so the gap is relative to a floor, not to the objective"
    if outcome.stalled:
        yield "stopped early: float64 rounding allows no more progress, so tol is out of reach on this data"
    if log is not None and log.truncated:
        yield f"only the first {len(log)} iterates are recorded: see max_recorded_values in the limits"


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
