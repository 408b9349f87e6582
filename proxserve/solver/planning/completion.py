"""The plan for the kind `matrix_completion`."""

import numpy as np

from proxserve.errors import quote
from proxserve.schema.jobs.options import Method, SolverOptions
from proxserve.schema.jobs.results import Plan
from proxserve.schema.kinds.completion import MatrixCompletion
from proxserve.schema.tables.labels import label_warnings
from proxserve.solver.planning.methods import GRADIENT_METHODS, Choice, describe_step, requested

COMPLETION_METHODS: tuple[Method, ...] = ("factored_descent", *GRADIENT_METHODS)
FOR_MATRICES: Choice = "factored_descent", "Descent on the factors never forms the matrix, and finds the rank."
FEWEST_THIN = 20
"""Fewer rows or columns with only one or two entries are not worth a warning."""
LARGEST_DENSE_MATRIX = 50_000_000
UNLIKE_UNITS = 100
"""The widest column over the lower quartile. The narrowest says little: in low-rank data some are tiny by chance."""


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
    warnings = [*label_warnings(row_ids or [], "row id", problem.observed)]
    warnings += label_warnings(col_ids or [], "column id", problem.observed)
    if row_ids is None and problem.observed.names and columns in (3, 4) and observed.nnz == rows * columns:
        warnings.append(
            'the table is read as a matrix with no gaps; if it lists ratings, give "row", "col" and "value"'
        )
    for side, counts in ("row", np.bincount(observed.indices, minlength=rows)), ("column", np.diff(observed.indptr)):
        thin = int(np.count_nonzero((counts > 0) & (counts <= 2)))
        if problem.center and not problem.effects_l2 and thin >= max(FEWEST_THIN, counts.size / 10):
            warnings.append(
                f"{thin:,} {side}s have only one or two entries, which their effects fit exactly, "
                "so their predictions can be extreme; an effects_l2 of about 5 tempers that"
            )
        if empty := int(np.count_nonzero(counts == 0)):
            others = f" and {empty - 1} more have" if empty > 1 else " has"
            guess = "the mean and the effects" if problem.center else "0"
            warnings.append(f"{side} {counts.argmin()}{others} no observed entry, so the predictions there are {guess}")
    warnings += _unlike_units(problem)
    if problem.lambda_ == 0 or problem.lambda_ratio == 0:
        warnings.append("with λ = 0 any matrix that agrees with the observed entries is a solution")
    return warnings


def _unlike_units(problem: MatrixCompletion) -> list[str]:
    """One λ serves all columns, so the widest takes the whole fit."""
    observed, _, col_ids = problem.observations
    columns = np.flatnonzero(counts := np.diff(observed.indptr))
    low, high = (extreme.reduceat(observed.data, observed.indptr[columns]) for extreme in (np.minimum, np.maximum))
    widths = high - low if problem.center else np.maximum(high, -low)
    telling = np.flatnonzero((counts[columns] > 2) & (widths > 0))
    if not telling.size:
        return []
    narrow, wide = telling[np.argsort(widths[telling])[[(telling.size - 1) // 4, -1]]]
    if widths[wide] < UNLIKE_UNITS * widths[narrow]:
        return []
    names = col_ids or problem.observed.names or range(observed.shape[1])
    first, second = (f"{quote(names[columns[at]])} runs from {low[at]:g} to {high[at]:g}" for at in (wide, narrow))
    return [
        f"the columns seem to be in very different units: column {first}, but column {second}. The widest will decide "
        "the fit, so divide each column by its standard deviation first, and multiply its predictions back"
    ]
