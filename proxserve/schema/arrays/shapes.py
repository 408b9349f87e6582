"""Checks that arrays have the shapes and the values that their place needs."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from proxserve.arrays import Mask, Shape
from proxserve.errors import refusal
from proxserve.schema.arrays.operands import Operand, bound_values
from proxserve.schema.base import Integer

ShapeField = Annotated[list[Annotated[Integer, Field(ge=1)]], Field(min_length=1, max_length=2)]


def fits(given: Shape, wanted: Shape) -> bool:
    """Whether an array has this shape or is its flattening, which may be written as one row or column."""
    size = math.prod(wanted)
    return given in (wanted, (size,), (size, 1), (1, size))


def describe_shape(shape: Shape) -> str:
    return f"shape {list(shape)}" if len(shape) > 1 and min(shape) > 1 else f"{math.prod(shape)} entries"


def require_entries(operand: Operand | None, field: str, shape: Shape, owner: str = "the term's z") -> None:
    """Refuse an array that is neither a scalar nor one number for each entry of `owner`."""
    if operand is not None and operand.shape and not fits(operand.shape, shape):
        raise refusal(f"{field} has {describe_shape(operand.shape)} but {owner} has {describe_shape(shape)}", field)


def refuse_any(wrong: Mask, operand: Operand, field: str, rule: str) -> None:
    """Refuse the first entry that is marked as wrong."""
    if wrong.any():
        index = int(wrong.argmax())
        position = [int(along) for along in np.unravel_index(index, operand.shape)] if operand.shape else []
        pointer = [] if operand.is_sparse or operand.inspected else position
        raise refusal(f"{field}{position or ''} is {operand.vector[index]:g}; {rule}", field, *pointer)


def require_ordered(lower: Operand | None, upper: Operand | None, fields: tuple[str, str]) -> None:
    if lower is None or upper is None:
        return
    size = max(lower.vector.size, upper.vector.size)
    low, high = bound_values(lower, size, -np.inf), bound_values(upper, size, np.inf)
    if (crossed := np.flatnonzero(low > high)).size:
        j = crossed[0]
        raise refusal(f"{fields[0]} ({low[j]:g}) is above {fields[1]} ({high[j]:g}) at entry {j}", fields[0])
