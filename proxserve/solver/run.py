"""From a validated problem to an answer: plan, algorithm, driver, certificate."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.jobs.options import SolverOptions
from proxserve.schema.jobs.results import FoldScores, Optimality, Plan, Result
from proxserve.schema.kinds.completion import MatrixCompletion
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.problems import Problem
from proxserve.schema.kinds.programs import QuadraticProgram, is_maximised
from proxserve.schema.kinds.regressions import LinearProblem
from proxserve.schema.kinds.strengths import Tunable
from proxserve.schema.limits import Limits
from proxserve.solver.answers.answer import Answer
from proxserve.solver.answers.trace import IterateLog, Trace
from proxserve.solver.certificates.composite.convex import ConvexCertificate
from proxserve.solver.certificates.composite.stationarity import StationarityCertificate
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.designs.layouts import design_of
from proxserve.solver.driver.context import Setting
from proxserve.solver.driver.journal import Checkpoints, Journal, describe_resumption
from proxserve.solver.driver.loop import Outcome
from proxserve.solver.kernels.compile import count_solve
from proxserve.solver.kinds.completion.family import CompletionFamily
from proxserve.solver.kinds.composite import multipliers
from proxserve.solver.kinds.composite.handover import Handover, find_feasible
from proxserve.solver.kinds.composite.methods import Solve
from proxserve.solver.kinds.family import Family
from proxserve.solver.kinds.regression.family import RegressionFamily
from proxserve.solver.kinds.regression.glm import GlmFamily
from proxserve.solver.kinds.regression.lasso import ConditionedLasso, LassoFamily
from proxserve.solver.planning.methods import FOR_PROGRAMS, STEP_METHODS, TUNED, WITH_MULTIPLIERS
from proxserve.solver.planning.planner import find_route
from proxserve.solver.problems.folds import fold_ids
from proxserve.solver.problems.sample import Sample
from proxserve.solver.selection.search import search
from proxserve.solver.selection.validation import FoldHelpers, score_fold
from proxserve.solver.structure.structure import Structure

_DEFAULT_LIMITS = Limits()
CHANGED_COORDINATES = "The data is badly conditioned as given, so other coordinates were used."


# Overflow is how divergence shows itself, and the driver reports it.
@np.errstate(all="ignore")
def run(
    problem: Problem,
    options: SolverOptions,
    limits: Limits = _DEFAULT_LIMITS,
    stop: threading.Event | None = None,
    trace: Trace | None = None,
    helpers: FoldHelpers | None = None,
    checkpoints: Checkpoints | None = None,
) -> Answer:
    """Setting `stop` cancels the solve, `trace` can be read while it runs, and the `helpers` may take folds."""
    job, structure = _planned(problem, options, limits, stop, trace or Trace(), checkpoints)
    return job.solve_family(helpers) if structure is None else job.solve_terms(structure)


@np.errstate(all="ignore")
def run_fold(
    problem: Problem, options: SolverOptions, limits: Limits, stop: threading.Event, strengths: Array, fold: int
) -> FoldScores:
    """One fold of another process's `run`. Raises `Interrupted`."""
    assert isinstance(problem, Tunable)
    assert problem.cv is not None
    family = _planned(problem, options, limits, stop, Trace())[0].family()
    return score_fold(family, strengths, fold_ids(problem.cv, family.strata()), fold)


def _planned(
    problem: Problem,
    options: SolverOptions,
    limits: Limits,
    stop: threading.Event | None,
    trace: Trace,
    checkpoints: Checkpoints | None = None,
) -> tuple["_Job", Structure | None]:
    count_solve()
    earlier = checkpoints and checkpoints.earlier
    trace.is_negated = is_maximised(problem)
    control = Control(limits.time_limit(options.time_limit), stop, earlier["seconds"] if earlier else 0.0)
    try:
        plan, structure = find_route(problem, options, limits, control, quickly=False)
    except Interrupted:  # While testing a large P. The driver stops at the start, and claims nothing.
        plan, structure = find_route(problem, options, limits, control, quickly=True)
        options = options.model_copy(update={"tol": 0.0})
    log = IterateLog(limits.max_recorded_values, math.prod(problem.variable_shape)) if options.record_iterates else None
    max_iter = min(options.max_iter, limits.max_iter or options.max_iter)
    # Recorded iterates would make a checkpoint as large as the solution, so such a solve starts again instead.
    journal = None if checkpoints is None or log is not None else Journal(checkpoints, control, trace, plan.warnings)
    plan.plan += [describe_resumption(earlier)] if earlier else []
    setting = Setting(options, plan.method, max_iter, control, plan.warnings.append, trace, log, journal)
    return _Job(problem, plan, setting), structure


@dataclass
class _Job:
    problem: Problem
    plan: Plan
    setting: Setting

    def family(self) -> Family:
        problem = self.problem
        if isinstance(problem, MatrixCompletion):
            return CompletionFamily(problem, problem.observations.matrix, self.setting)
        assert isinstance(problem, LinearProblem)
        kind = GlmFamily if isinstance(problem, Glm) and not problem.is_lasso else LassoFamily
        return kind(problem, Sample.of(problem), self.setting)

    def solve_family(self, helpers: FoldHelpers | None) -> Answer:
        family, strength, fields = self.family(), None, dict[str, Any]()
        if isinstance(self.problem, Tunable):
            strength, outcome, fields = search(self.problem, family, helpers)
        else:
            outcome = family.solve(0.0, family.start)
        is_changed = isinstance(family, RegressionFamily) and family.conditioning.is_changed
        self.plan.plan += [CHANGED_COORDINATES] * (is_changed and self.plan.method in TUNED)
        answer = self._answer(outcome, family, **family.solution(outcome.verdict), **fields)
        answer.result.lambda_ = _finite(strength)
        return answer

    def solve_terms(self, structure: Structure) -> Answer:
        setting, options, shape = self.setting, self.setting.options, self.problem.variable_shape
        start, is_program = np.zeros(structure.size), isinstance(self.problem, QuadraticProgram)
        start = start if options.x0 is None else options.x0.vector.copy()
        if self.plan.method == "coordinate_descent" and (regression := structure.regression):
            design = design_of(regression.A, regression.weights, False, regression.b)
            lasso = ConditionedLasso(regression, design, True, setting.control)
            states = partial(lasso.states, 1.0, options.tol)
            outcome = setting.drive_from(start, lasso.certificate(1.0, options.tol), states)
            self.plan.plan += [CHANGED_COORDINATES] * lasso.conditioning.is_changed
            return self._answer(outcome, x=outcome.verdict.x.reshape(shape))

        facts = structure.terms, structure.size, options.tol, partial(find_feasible, structure)
        certificate = ConvexCertificate(*facts, is_program) if structure.convex else StationarityCertificate(*facts)
        duals = multipliers.starting_duals(structure, start, setting)
        handover = Handover(solve := Solve.of(structure, setting))
        outcome = setting.drive_from(start, certificate, lambda x: handover.states(x, duals))
        self.plan.plan += [CHANGED_COORDINATES] * handover.has_changed
        if solve.method != self.plan.method:
            self.plan.plan.append(f"{solve.method} did take over.")
            self.plan.method = solve.method
        if isinstance(self.problem, QuadraticProgram):
            arrays: dict[str, Any] = {**multipliers.of_program(structure, outcome.verdict), **self.problem.labels()}
        else:
            arrays = multipliers.of_terms(structure, outcome.verdict, solve.method in WITH_MULTIPLIERS)
        answer = self._answer(outcome, x=outcome.verdict.x.reshape(shape), **arrays)
        is_cut_short = outcome.termination in ("time_limit", "cancelled") and solve.method in FOR_PROGRAMS
        if is_cut_short and np.array_equal(outcome.verdict.x, start):
            answer.result.warnings.append(f"x is the starting point: {solve.method} was stopped before it had another")
        return answer

    def _answer(self, outcome: Outcome, family: Family | None = None, /, **solution: Any) -> Answer:
        verdict, log = outcome.verdict, self.setting.log
        result = Result(
            termination=outcome.termination,
            method=self.plan.method,
            objective=_finite(0.0 - verdict.objective if is_maximised(self.problem) else verdict.objective),
            iterations=outcome.iterations,
            seconds=self.setting.control.elapsed(),
            optimality=_optimality(verdict),
            plan=self.plan.plan,
            warnings=list(
                dict.fromkeys([*self.plan.warnings, *_closing_warnings(outcome, log, solution.get("feature_names"))])
            ),
        )
        answer = Answer(result=result, points=self.setting.trace.points, **solution)
        if log is None:
            return answer
        iterates = log.iterates(family.written_out) if family else log.iterates()
        times = log.times() if self.plan.method in STEP_METHODS else None
        return replace(answer, iterates=iterates.reshape(-1, *self.problem.variable_shape), times=times)


def _optimality(verdict: Verdict) -> Optimality:
    primal, dual, gap = map(_finite, verdict.kkt or (None, None, None))
    value = _finite(verdict.relative_gap)
    return Optimality(measure=verdict.measure, value=value, primal_residual=primal, dual_residual=dual, gap=gap)


def _closing_warnings(outcome: Outcome, log: IterateLog | None, names: list[str] | None) -> Iterator[str]:
    is_proven, obstacle = outcome.termination == outcome.verdict.claim, outcome.verdict.obstacle
    if obstacle is not None:
        yield obstacle.describe(names, is_proven)
    if outcome.verdict.warning:
        yield outcome.verdict.warning
    if outcome.escaped:
        yield (
            "the data are separable by coefficients that no penalty holds back, so the loss has no minimiser: "
            "x separates them, and would fit ever better as it grew; l2 > 0 or a convex penalty stops that"
        )
    elif outcome.termination == "diverged":
        yield "the iterates blew up; x is the best point before that"
    if outcome.verdict.lenient:
        yield "the fit is exact but for rounding, so the gap is relative to a floor, not to the objective"
    if outcome.stalled:
        yield "stopped early: float64 rounding allows no more progress, so tol is out of reach on this data"
    if log is not None and log.truncated:
        yield f"only the first {len(log)} iterates are recorded: see max_recorded_values in the limits"


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
