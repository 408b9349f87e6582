"""What a solve reports."""

from typing import Literal

from pydantic import Field

from proxserve.schema.base import Reply, is_none
from proxserve.schema.jobs.options import Method

Claim = Literal["optimal", "stationary", "infeasible", "unbounded"]
Termination = Literal[Claim, "iteration_limit", "time_limit", "diverged", "cancelled"]
Measure = Literal["duality_gap", "kkt", "gradient_mapping"]


class Plan(Reply):
    """How a problem would be solved."""

    method: Method
    plan: list[str]
    """Why this method, in words."""
    warnings: list[str]
    estimated_memory_bytes: int | None = None
    """On a worker, from the shapes alone."""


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
    """The λ of the returned model."""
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
    rank: int | None = Field(default=None, exclude_if=is_none)
    lambda_: float | None = Field(default=None, alias="lambda", exclude_if=is_none)
    """Along a path: the λ being fitted."""
    lambda_index: int | None = Field(default=None, exclude_if=is_none)
    """Its place in the path, from 0."""
    fold: int | None = Field(default=None, exclude_if=is_none)
    """The fold being held out, from 0. The fit to all the data has none."""
    folds_done: int | None = Field(default=None, exclude_if=is_none)
    """By any worker."""


class FoldScores(Reply):
    """What one fold of a cross-validation gives, whichever worker fits it."""

    scores: list[float | None]
    """On the held-out data, at each λ; null where that overflowed."""
    unproven: int
    note: str | None
