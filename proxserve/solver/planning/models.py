"""The plans for the kinds `glm` and `matrix_completion`, and for paths and cross-validation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from proxserve.errors import quote, refusal
from proxserve.schema.completion import MatrixCompletion
from proxserve.schema.glm import Glm
from proxserve.schema.labels import looks_missing
from proxserve.schema.operands import Operand
from proxserve.schema.options import Method, SolverOptions
from proxserve.schema.penalties import GroupPenalty
from proxserve.schema.results import Plan
from proxserve.schema.strengths import Tunable
from proxserve.solver.planning.methods import ALIASES, TUNED, describe_step, requested
from proxserve.solver.selection.folds import fold_ids

GRADIENT_METHODS: tuple[Method, ...] = ("proximal_gradient", "fista")
GLM_METHODS = (*TUNED, *GRADIENT_METHODS)
COMPLETION_METHODS: tuple[Method, ...] = ("factored_descent", *GRADIENT_METHODS)
Choice = tuple[Method, str]
FOR_SQUARES: Choice = "coordinate_descent", "The loss is quadratic, so block coordinate descent is fastest."
FOR_OTHER_LOSSES: Choice = "proximal_newton", "Few Newton steps are needed, each a least squares on few columns."
FOR_MATRICES: Choice = "factored_descent", "Descent on the factors never forms the matrix, and finds the rank."
MANY = 20
LARGEST_DENSE_MATRIX = 50_000_000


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
    if problem.loss == "quantile":
        return "it needs a smooth loss"
    if not problem.is_convex:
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
    if problem.loss == "quantile":
        yield "The method of multipliers rounds the loss's kink off, without changing the solution."
    if not problem.is_convex:
        yield "The penalty is not convex: each step uses its tangent, and the result is a stationary point."


def glm_warnings(problem: Glm) -> Iterator[str]:
    """Raises `InvalidInput` if a fold leaves nothing to fit."""
    if problem.classifies:
        yield from _label_warnings(problem.labels.levels, "class", problem.b)
    if problem.loss == "poisson" and not problem.b.vector.any():
        yield "every count is zero"
    if problem.cv is None or not (problem.classifies or problem.loss == "poisson"):
        return
    counted = problem.weights() > 0
    ids = fold_ids(problem.cv, np.where(counted, problem.labels.codes if problem.classifies else 0, -1))
    for fold in range(ids.max() + 1):
        if cause := problem.obstacle(counted & (ids != fold)):
            raise refusal(f"with fold {fold} held out, {cause}", "problem", "cv")
    if problem.classifies and (counts := np.bincount(problem.labels.codes[counted])).min() <= ids.max():
        rare = quote(problem.labels.levels[int(counts.argmin())])
        yield f"class {rare} has only {counts.min()} rows, so some of the {ids.max() + 1} folds have none of it"


def _label_warnings(levels: list[Any], role: str, source: Operand) -> Iterator[str]:
    for label in filter(looks_missing, levels):
        yield f"{quote(label)} is taken as a {role}, not as a missing value"
    fraction = next((label for label in levels if isinstance(label, float)), None)
    if fraction is not None and source.names and source.inspected:
        yield f"each {role} is read as a number, so {fraction} and {fraction}0 would be the same one"


def plan_completion(problem: MatrixCompletion, options: SolverOptions) -> Plan:
    observed = problem.observations.matrix
    rows, columns = observed.shape

    def misfit(name: str) -> str | None:
        if name not in (*COMPLETION_METHODS, "ista", "soft_impute"):
            return "matrix completion has no form for it"
        if name != "factored_descent" and rows * columns > LARGEST_DENSE_MATRIX:
            return f"it forms the dense matrix, which is above its limit of {LARGEST_DENSE_MATRIX:,} entries"
        return None

    method, why = requested(options, misfit) or FOR_MATRICES
    steps = [f"A {rows} × {columns} matrix with {observed.nnz} observed entries.", why, *describe_step(options, method)]
    if problem.center:
        steps.append("A mean and row and column effects are removed first; U, s and Vt are the rest.")
    return Plan(method=method, plan=steps, warnings=_completion_warnings(problem))


def _completion_warnings(problem: MatrixCompletion) -> list[str]:
    observed, row_ids, col_ids = problem.observations
    rows, columns = observed.shape
    warnings = [
        warning
        for ids, role in ((row_ids, "row id"), (col_ids, "column id"))
        for warning in _label_warnings(ids or [], role, problem.observed)
    ]
    if row_ids is None and problem.observed.names and columns in (3, 4) and observed.nnz == rows * columns:
        warnings.append(
            'the table is read as a matrix with no gaps; if it lists ratings, give "row", "col" and "value"'
        )
    for side, counts in ("row", np.bincount(observed.indices, minlength=rows)), ("column", np.diff(observed.indptr)):
        thin = int(np.count_nonzero((counts > 0) & (counts <= 2)))
        if problem.center and not problem.effects_l2 and thin >= max(MANY, counts.size / 10):
            warnings.append(
                f"{thin:,} {side}s have only one or two entries, which their effects fit exactly, "
                "so their predictions can be extreme; an effects_l2 of about 5 tempers that"
            )
        if empty := int(np.count_nonzero(counts == 0)):
            others = f" and {empty - 1} more have" if empty > 1 else " has"
            guess = "the mean and the effects" if problem.center else "0"
            warnings.append(f"{side} {counts.argmin()}{others} no observed entry, so the predictions there are {guess}")
    if problem.lambda_ == 0 or problem.lambda_ratio == 0:
        warnings.append("with λ = 0 any matrix that agrees with the observed entries is a solution")
    return warnings


def describe_selection(problem: Tunable) -> Iterator[str]:
    if problem.has_path:
        yield "The path runs from the largest λ down, each from the last solution, and each is checked by itself."
    if problem.cv is not None:
        yield "Each fold then refits the path, scaling and centring included, with λ times its share of the weight."
