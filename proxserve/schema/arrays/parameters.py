"""The types and checks of parameters that terms, penalties and problems share."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from proxserve.arrays import LARGEST_MAGNITUDE, SMALLEST_MAGNITUDE
from proxserve.errors import refusal
from proxserve.schema.arrays.operands import Operand
from proxserve.schema.arrays.shapes import refuse_any, require_entries
from proxserve.schema.base import Integer

Positive = Annotated[float, Field(gt=0, ge=SMALLEST_MAGNITUDE, le=LARGEST_MAGNITUDE)]
AboveOne = Annotated[float, Field(gt=1, le=LARGEST_MAGNITUDE)]
Size = Annotated[float, Field(ge=0, le=LARGEST_MAGNITUDE)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[Integer, Field(ge=0, le=2**53)]


def _as_lists(value: Any) -> Any:
    """In-process, groups may be tuples, ranges or arrays."""
    if isinstance(value, np.ndarray | tuple | range):
        value = np.asarray(value).tolist() if isinstance(value, np.ndarray) else list(value)
    return (
        [entry.item() if isinstance(entry, np.generic) else entry for entry in value] if type(value) is list else value
    )


_Group = Annotated[list[Integer], Field(min_length=1, fail_fast=True), BeforeValidator(_as_lists)]
Groups = Annotated[list[_Group], Field(min_length=1, fail_fast=True), BeforeValidator(_as_lists)]


def require_nonnegative(weights: Operand | None) -> None:
    if weights is not None:
        refuse_any(weights.vector < 0, weights, "weights", "a weight cannot be negative")


def require_falling(weights: Operand) -> None:
    require_nonnegative(weights)
    rising = np.diff(weights.vector, prepend=np.inf) > 0
    refuse_any(rising, weights, "weights", "the weights must not increase, or the function is not convex")


def check_groups(groups: list[list[int]], weights: Operand | None, size: int) -> None:
    for number, group in enumerate(groups):
        if min(group) < 0 or max(group) >= size:
            at = next(at for at, index in enumerate(group) if not 0 <= index < size)
            detail = f"group {number} has an index out of range for {size} entries; indices start at 0"
            raise refusal(detail, "groups", number, at)
        if len(set(group)) < len(group):
            raise refusal(f"group {number} lists an index more than once", "groups", number)
    require_entries(weights, "weights", (len(groups),), "groups")
    require_nonnegative(weights)
