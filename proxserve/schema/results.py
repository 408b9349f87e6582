"""What a solve reports."""

from typing import Literal

from pydantic import Field

from proxserve.schema.base import Reply, is_none
from proxserve.schema.options import Method

Claim = Literal["optimal", "stationary", "infeasible", "unbounded"]
Termination = Literal[Claim, "iteration_limit", "time_limit", "diverged", "cancelled"]
Measure = Literal["duality_gap", "kkt", "gradient_mapping"]
_Numbers = list[float | None]


class Plan(Reply):
    """How a problem would be solved."""

    method: Method
    plan: list[str]
    """Why this method, in words."""
    warnings: list[str]


class Optimality(Reply):
    measure: Measure
    value: float | None
    """Relative, and recomputed from x on the original data. For `kkt`, the largest of the next three."""
    primal_residual: float | None = Field(default=None, exclude_if=is_none)
    dual_residual: float | None = Field(default=None, exclude_if=is_none)
    gap: float | None = Field(default=None, exclude_if=is_none)


class Result(Reply):
    termination: Termination
    """`optimal` or `stationary` only when the separate check finds `optimality.value` within `tol`."""
    method: Method
    objective: float | None
    iterations: int
    seconds: float
    optimality: Optimality
    lambda_: float | None = Field(default=None, alias="lambda", exclude_if=is_none)
    """The λ used, for a lasso."""
    plan: list[str]
    warnings: list[str]


class TracePoint(Reply):
    iteration: int
    """0 is the start."""
    seconds: float
    objective: float | None
    gap: float | None = Field(default=None, exclude_if=is_none)
    """The relative duality gap, where the method knows one or the check ran."""
    gradient_mapping_norm: float | None = Field(default=None, exclude_if=is_none)
    step: float | None = Field(default=None, exclude_if=is_none)
    nonzeros: int | None = Field(default=None, exclude_if=is_none)
    primal_residual: float | None = Field(default=None, exclude_if=is_none)
    dual_residual: float | None = Field(default=None, exclude_if=is_none)
    best_objective: float | None = Field(default=None, exclude_if=is_none)


class Solution(Reply):
    x: _Numbers | list[_Numbers]
    """In the variable's shape."""
    intercept: float | None = Field(default=None, exclude_if=is_none)
    feature_names: list[str] | None = Field(default=None, exclude_if=is_none)
    dual: _Numbers | None = Field(default=None, exclude_if=is_none)
    """The multipliers of a program's rows, or of a composite problem's non-smooth terms, end to end."""
    bound_dual: _Numbers | None = Field(default=None, exclude_if=is_none)
    """A program's z in Px + q + Aᵀy + z = 0, positive at an upper bound."""
    certificate: _Numbers | None = Field(default=None, exclude_if=is_none)
    """For `infeasible`, multipliers that contradict the constraints; for `unbounded`, a direction of descent."""
    iterates: list[_Numbers] | list[list[_Numbers]] | None = Field(default=None, exclude_if=is_none)
    times: _Numbers | None = Field(default=None, exclude_if=is_none)
