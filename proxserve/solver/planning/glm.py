"""The plan for the kind `glm`."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from proxserve.errors import quote, refusal
from proxserve.schema.jobs.options import Method, SolverOptions
from proxserve.schema.jobs.results import Plan
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.penalties import GroupPenalty
from proxserve.schema.tables.labels import label_warnings
from proxserve.solver.planning.methods import ALIASES, GRADIENT_METHODS, TUNED, Choice, describe_step, requested
from proxserve.solver.problems.folds import fold_ids

GLM_METHODS = (*TUNED, *GRADIENT_METHODS)
FOR_SQUARES: Choice = "coordinate_descent", "The loss is quadratic, so block coordinate descent is fastest."
FOR_OTHER_LOSSES: Choice = "proximal_newton", "Few Newton steps are needed, each a least squares on few columns."


def plan_glm(problem: Glm, options: SolverOptions) -> Plan:
    chosen = FOR_SQUARES if problem.loss == "squared" else FOR_OTHER_LOSSES
    method, why = requested(options, partial(_misfit_for_glm, problem)) or chosen
    (rows, columns), form = problem.A.shape, "sparse" if problem.A.is_sparse else "dense"
    tasks = f" for {problem.tasks} {'classes' if problem.classifies else 'tasks'}" if problem.tasks > 1 else ""
    data = f"a {form} {rows} × {columns} matrix"
    what = f"The {problem.loss} loss{tasks} on {data}, with the {problem.penalty.type} penalty."
    steps = [what, why, *_treatment(problem, method, chosen[0]), *describe_step(options, method)]
    return Plan(method=method, plan=steps, warnings=[])


def _misfit_for_glm(problem: Glm, name: str) -> str | None:
    if name in TUNED:
        return None
    if name == "soft_impute" or ALIASES.get(name, name) not in GRADIENT_METHODS:  # type: ignore[call-overload]
        return "a glm has no form for it; a composite may have"
    if not problem.loss_model.is_smooth:
        return "it needs a smooth loss"
    if not problem.penalty.is_norm:
        return "on a glm it needs a convex penalty"
    if name in ("gradient_descent", "projected_gradient") and problem.is_regularised and problem.penalised().any():
        return "it needs a smooth objective, with no penalty but the ridge"
    if name == "gradient_descent" and np.isfinite(problem.bounds()).any():
        return "it needs a smooth objective, with no bounds"
    return None


def _treatment(problem: Glm, method: Method, usual: Method) -> Iterator[str]:
    if method in TUNED and method != usual:
        yield "Here the two tuned methods are one: coordinate descent on the loss's quadratic model."
    if isinstance(problem.penalty, GroupPenalty) and problem.tasks > 1:
        if problem.penalty.lists_entries(problem.A.shape[1]):
            yield "The groups are read as entries of x, flattened by rows, since they go past the columns of A."
        else:
            yield "The groups are columns of A, each with all its coefficients."
    if not problem.loss_model.is_smooth:
        yield "The method of multipliers rounds the loss's kink off, without changing the solution."
    if not problem.penalty.is_norm:
        yield "The penalty is not convex: each step uses its tangent, and the result is a stationary point."


def glm_warnings(problem: Glm) -> Iterator[str]:
    """Raises `InvalidInput` if a fold leaves nothing to fit."""
    if problem.classifies:
        yield from label_warnings(problem.labels.levels, "class", problem.b)
    if problem.has_counts and not problem.b.vector.any():
        yield "every count is zero"
    if problem.cv is None or not (problem.classifies or problem.has_counts):
        return
    counted = problem.weights() > 0
    ids = fold_ids(problem.cv, np.where(counted, problem.labels.codes if problem.classifies else 0, -1))
    for fold in range(ids.max() + 1):
        if cause := problem.obstacle(counted & (ids != fold)):
            raise refusal(f"with fold {fold} held out, {cause}", "problem", "cv")
    if problem.classifies and (counts := np.bincount(problem.labels.codes[counted])).min() <= ids.max():
        rare = quote(problem.labels.levels[int(counts.argmin())])
        yield f"class {rare} has only {counts.min()} rows, so some of the {ids.max() + 1} folds have none of it"
