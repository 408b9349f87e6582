"""From a validated problem to an answer: plan, algorithm, driver, certificate."""

import math
import threading
from collections.abc import Callable, Iterator

import numpy as np

from proxserve.schema.limits import Limits
from proxserve.schema.options import Method, SolverOptions, Step
from proxserve.schema.problems import Problem
from proxserve.schema.results import Optimality, Result
from proxserve.solver.algorithms import fista, proximal_gradient
from proxserve.solver.algorithms.coordinate_descent.outer import coordinate_descent
from proxserve.solver.algorithms.state import State
from proxserve.solver.algorithms.steps import Backtracking, Constant, StepRule
from proxserve.solver.answer import Answer
from proxserve.solver.certificates.regression import RegressionCertificate
from proxserve.solver.control import Control
from proxserve.solver.driver import Driver, Outcome
from proxserve.solver.lasso import Model, build_model, in_original_units, split
from proxserve.solver.planner import iterates_on_standardised_columns, make_plan
from proxserve.solver.trace import IterateLog, Trace

_DEFAULT_LIMITS = Limits()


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
    plan = make_plan(problem, options, limits)
    warn, trace = plan.warnings.append, trace or Trace()
    control = Control(min(options.time_limit, limits.max_time_limit or math.inf), stop)
    model = build_model(problem, control, warn)
    log = IterateLog(limits.max_recorded_values) if options.record_iterates else None
    max_iter = min(options.max_iter, limits.max_iter or options.max_iter)
    driver = Driver(RegressionCertificate(model.regression, options.tol), max_iter, control, trace, log)

    outcome = driver.run(_states(plan.method, problem, model, options, control, warn))

    verdict = outcome.verdict
    result = Result(
        termination=outcome.termination,
        method=plan.method,
        objective=_finite(verdict.objective),
        iterations=outcome.iterations,
        seconds=control.elapsed(),
        optimality=Optimality(measure="duality_gap", value=_finite(verdict.relative_gap)),
        plan=plan.plan,
        warnings=[*plan.warnings, *_closing_warnings(outcome, log)],
    )
    result.lambda_ = None if model.strength is None else _finite(model.strength)
    iterates = None if log is None else log.iterates()
    times = None if log is None or plan.method == "coordinate_descent" else log.times()
    return Answer(verdict.x, result, trace.points, verdict.intercept, problem.A.names, iterates, times)


def _states(
    method: Method,
    problem: Problem,
    model: Model,
    options: SolverOptions,
    control: Control,
    warn: Callable[[str], None],
) -> Iterator[State]:
    start = np.zeros(problem.A.shape[1]) if options.x0 is None else options.x0.vector.copy()
    if method == "coordinate_descent":
        return coordinate_descent(model.regression, model.design, start, options.tol, control)

    scales = model.scales if iterates_on_standardised_columns(problem, options) else None
    composite, step = split(model, scales, control), options.step or Step()
    start = start if scales is None else start * scales
    stable_below = fista.STABLE_BELOW if method == "fista" else proximal_gradient.STABLE_BELOW
    rule: StepRule
    rule = Backtracking(step.size, control) if step.rule == "backtracking" else Constant(step.size, stable_below, warn)
    if method == "fista":
        states = fista.fista(composite, start, rule, options.momentum, options.restart)
    else:
        states = proximal_gradient.proximal_gradient(composite, start, rule)
    return states if scales is None else in_original_units(states, model)


def _closing_warnings(outcome: Outcome, log: IterateLog | None) -> Iterator[str]:
    if outcome.termination == "diverged":
        yield "the iterates blew up; x is the best point before that"
    if outcome.verdict.lenient:
        yield "the fit is exact but for rounding, so the gap is relative to a floor, not to the objective"
    if outcome.stalled:
        yield "stopped early: float64 rounding allows no more progress, so tol is out of reach on this data"
    if log is not None and log.truncated:
        yield f"only the first {len(log)} iterates are recorded: see max_recorded_values in the limits"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
