"""Refusing a request by the sizes that it declares, before validation builds any of its arrays."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from proxserve.errors import InvalidInput, Place, refusal
from proxserve.schema.arrays.forms import DatasetReference
from proxserve.schema.arrays.operands import Context
from proxserve.schema.limits import Limits
from proxserve.schema.uploads.stored_programs import ModelReference
from proxserve.solver.planning.memory import require_memory
from proxserve.store.references import StoredOperand

# These stay sparse. Any other array is written out in full.
_MATRICES = ("A", "P", "observed")


def check_declared(document: Any, context: Context, limits: Limits) -> int:
    """Returns about the bytes of those arrays. What is malformed counts for nothing, and is left to validation."""
    declared = referenced = 0
    for place, array in _array_objects(document, ()):
        if "dataset" in array:
            parts = _parts_of_model(array, context) if place[-1] == "model" else [array]
            referenced += 8 * sum(_referenced_entries(part, context) for part in parts)
            require_memory(referenced, limits.max_memory_bytes, *place)
        elif _is_shape(shape := array.get("shape", ()), limits.max_dimension):
            declared += sum(shape) if place[-1] in _MATRICES else min(math.prod(shape), limits.max_dimension)
            if declared > limits.max_declared_entries:
                detail = f"the sparse arrays' shapes add up to more than the limit of {limits.max_declared_entries:,}"
                raise refusal(detail, *place, "shape")
    return 8 * declared + referenced


def _array_objects(value: Any, place: Place) -> Iterator[tuple[Place, dict[str, Any]]]:
    if isinstance(value, dict) and place and ("dataset" in value or "format" in value):
        yield place, value
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield from _array_objects(inner, (*place, name))
    elif isinstance(value, list) and place[-1:] == ("terms",):
        for index, inner in enumerate(value):
            yield from _array_objects(inner, (*place, index))


def _is_shape(shape: Any, largest: int) -> bool:
    return (
        isinstance(shape, list)
        and len(shape) == 2
        and all(isinstance(n, int | float) and 0 <= n <= largest for n in shape)
    )


def _parts_of_model(model: dict[str, Any], context: Context) -> list[dict[str, Any]]:
    with suppress(InvalidInput, ValueError):
        fields = context.program(ModelReference.model_validate(model).dataset)
        return [part for part in fields.values() if isinstance(part, dict)]
    return []


def _referenced_entries(reference: dict[str, Any], context: Context) -> int:
    with suppress(InvalidInput, ValueError):
        if isinstance(operand := context.resolve(DatasetReference.model_validate(reference)), StoredOperand):
            return operand.stored.entries
    return 0
