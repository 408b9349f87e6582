"""`{"model": {"dataset": ID}}`: a whole quadratic program in one upload."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from proxserve.arrays import Shape
from proxserve.errors import quote, refusal
from proxserve.schema.base import Request

BOUND_ARRAYS = ("l", "u", "lower", "upper")
PROGRAM_ARRAYS = ("P", "q", "r", "A", *BOUND_ARRAYS)
# What other conventions call a program's parts. A single number by another name, such as n, is a mere note.
_OTHER_PARTS = {"b", "beq", "bineq", "h", "lb", "ub", "xl", "xu", "c0", *map(str.lower, PROGRAM_ARRAYS)}


class ModelReference(Request):
    """An uploaded MPS or QPS file; or a .mat or npz file whose arrays have the names of a program's fields."""

    dataset: Annotated[str, Field(max_length=100)]
    """The id that the upload returned."""


def program_fields(dataset: str, shapes: Mapping[str, Shape], maximize: bool) -> dict[str, Any]:
    """The fields that a dataset with these arrays stands for. Raises `InvalidInput`."""
    if not shapes.keys() & {"P", "q"}:
        raise refusal(
            "this dataset is not a model: that is an MPS or QPS file, or one with arrays named P, q, r, A, l, u, "
            f"lower and upper, of which P or q is required; this one has {', '.join(map(quote, list(shapes)[:10]))}",
            "dataset",
        )
    for name, shape in shapes.items():
        if name not in PROGRAM_ARRAYS and (max(shape, default=1) > 1 or name.lower() in _OTHER_PARTS):
            raise refusal(
                f"array {quote(name)} is no field of a program, and to ignore it could change the problem; "
                'in place of model, give each field as {"dataset": ID, "array": NAME}',
                "dataset",
            )
    references = {name: {"dataset": dataset, "array": name} for name in PROGRAM_ARRAYS if name in shapes}
    return references | {"maximize": maximize}
