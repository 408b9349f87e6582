"""What a solve reports."""

from typing import Literal

from pydantic import Field

from proxserve.schema.base import Reply, is_none
from proxserve.schema.options import Method

Termination = Literal["optimal", "iteration_limit", "time_limit", "diverged", "cancelled"]


class Plan(Reply):
    """How a problem would be solved."""

    method: Method
    plan: list[str]
    """Why this method, in words."""
    warnings: list[str]


class Optimality(Reply):
    measure: Literal["duality_gap"]
    value: float | None
    """(primal − dual) / primal, recomputed from the returned point on the original data."""


class Result(Reply):
    termination: Termination
    """`optimal` only when the separate check finds `optimality.value` within `tol`."""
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


class Solution(Reply):
    x: list[float | None]
    intercept: float | None = Field(default=None, exclude_if=is_none)
    feature_names: list[str] | None = Field(default=None, exclude_if=is_none)
    iterates: list[list[float | None]] | None = Field(default=None, exclude_if=is_none)
    times: list[float | None] | None = Field(default=None, exclude_if=is_none)
