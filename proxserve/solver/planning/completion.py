"""The plan for the kind `matrix_completion`."""

import numpy as np

from proxserve.schema.completion import MatrixCompletion
from proxserve.schema.labels import label_warnings
from proxserve.schema.options import Method, SolverOptions
from proxserve.schema.results import Plan
from proxserve.solver.planning.methods import GRADIENT_METHODS, Choice, describe_step, requested

COMPLETION_METHODS: tuple[Method, ...] = ("factored_descent", *GRADIENT_METHODS)
FOR_MATRICES: Choice = "factored_descent", "Descent on the factors never forms the matrix, and finds the rank."
FEWEST_THIN = 20
"""Fewer rows or columns with only one or two entries are not worth a warning."""
LARGEST_DENSE_MATRIX = 50_000_000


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
        for warning in label_warnings(ids or [], role, problem.observed)
    ]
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
    if problem.lambda_ == 0 or problem.lambda_ratio == 0:
        warnings.append("with λ = 0 any matrix that agrees with the observed entries is a solution")
    return warnings
