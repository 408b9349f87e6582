"""What a job found."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from pydantic import Field

from proxserve.schema.base import Reply, is_none
from proxserve.schema.tables.labels import Label

_Numbers = list[float | None]


def _optional() -> Any:
    return Field(default=None, exclude_if=is_none)


class SparseRows(Reply):
    format: Literal["csr"]
    shape: list[int]
    indptr: list[int]
    indices: list[int]
    data: _Numbers


class PathSolution(Reply):
    """One entry for each λ that was reached."""

    lambdas: _Numbers
    objectives: _Numbers
    gaps: _Numbers
    """The value of `optimality` at each λ, from the same check."""
    intercepts: _Numbers | list[_Numbers] | None = _optional()
    """For regressions. Zero without `fit_intercept`."""
    coefficients: SparseRows | None = _optional()
    """For regressions. A matrix x is flattened by rows."""
    ranks: list[int] | None = _optional()
    """For matrix completion."""


class CvSolution(Reply):
    metric: str
    """What is averaged over the held-out data. Lower is better."""
    lambdas: _Numbers
    mean: _Numbers
    standard_error: _Numbers
    scores: list[_Numbers]
    """One row per fold."""
    best_lambda: float
    best_index: int
    one_se_lambda: float
    """The largest λ whose mean is within one standard error of the best."""
    one_se_index: int
    folds: int
    fold_ids: list[int]
    """The fold of each row, or of each observed entry in row-major order; −1 for a row of weight 0."""


class Categories(Reply):
    column: str
    values: list[Label]
    """Each has a coefficient, named `column=value`."""


class Solution(Reply):
    x: _Numbers | list[_Numbers] | None = _optional()
    """In the variable's shape. Matrix completion has U, s and Vt in its place."""
    intercept: float | _Numbers | None = _optional()
    """One for each task or class, if x is a matrix."""
    feature_names: list[str] | None = _optional()
    """A table's columns, or a model's variables."""
    categories: list[Categories] | None = _optional()
    """Of the columns that `one_hot` encoded."""
    row_names: list[str] | None = _optional()
    """A model's constraints, in the order of `dual`."""
    loss: str | None = _optional()
    """Of a `glm`."""
    classes: list[Label] | None = _optional()
    """Ascending. For `logistic` the second is +1; for `multinomial` each has a column of x."""
    dual: _Numbers | None = _optional()
    """The multipliers of a program's rows, or of a composite problem's non-smooth terms, end to end."""
    bound_dual: _Numbers | None = _optional()
    """A program's z in Px + q + Aᵀy + z = 0, positive at an upper bound. With `maximize`, Px + q = Aᵀy + z."""
    certificate: _Numbers | None = _optional()
    """For `infeasible`, multipliers that contradict the constraints; for `unbounded`, a direction of improvement."""
    iterates: list[_Numbers] | list[list[_Numbers]] | None = _optional()
    times: _Numbers | None = _optional()
    path: PathSolution | None = _optional()
    cv: CvSolution | None = _optional()
    U: list[_Numbers] | None = _optional()
    s: _Numbers | None = _optional()
    Vt: list[_Numbers] | None = _optional()
    rank: int | None = _optional()
    row_ids: list[Label] | None = _optional()
    col_ids: list[Label] | None = _optional()
    mean: float | None = _optional()
    """With `center`, entry (i, j) is mean + row_effects[i] + col_effects[j] + (U diag(s) Vt)[i, j]."""
    row_effects: _Numbers | None = _optional()
    col_effects: _Numbers | None = _optional()


def flattened(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def nested(fields: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The inverse of `flattened`."""
    whole: dict[str, Any] = {}
    for name, value in fields:
        *parents, last = name.split(".")
        place = whole
        for parent in parents:
            place = place.setdefault(parent, {})
        place[last] = value
    return whole
