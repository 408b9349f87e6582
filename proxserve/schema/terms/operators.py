"""A term's `A`: a scalar, a matrix, or one of the matrix-free operators."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from proxserve.arrays import Shape
from proxserve.errors import refusal
from proxserve.schema.arrays.operands import (
    ArrayField,
    ArrayObjects,
    EntriesField,
    Operand,
    entries_operand,
    is_scalar,
    matrix_operand,
)
from proxserve.schema.arrays.shapes import describe_shape, require_entries
from proxserve.schema.base import Integer, Request, by_tag, example, require_tag


class Difference(Request):
    """Differences of neighbours, zᵢ = xᵢ₊₁ − xᵢ, taken `order` times.

    A matrix gives those down its columns, then those along its rows, as one vector.
    """

    model_config = example(operator="difference", order=2)

    operator: Literal["difference"]
    order: Annotated[Integer, Field(ge=1, le=20)] = 1
    axis: Literal[0, 1] | None = None
    """For a matrix: only down the columns (0) or along the rows (1). z is then a matrix."""

    def axes(self, shape: Shape) -> list[int]:
        return [axis for axis, length in enumerate(shape) if length > self.order and self.axis in (None, axis)]

    def image_shape(self, shape: Shape) -> Shape:
        if self.axis == len(shape):
            raise refusal("a vector has no axis 1", "axis")
        if not self.axes(shape):
            raise refusal(f"x has {describe_shape(shape)}, too few for differences of order {self.order}", "order")
        if self.axis is not None or len(shape) == 1:
            return tuple(length - self.order * (axis in self.axes(shape)) for axis, length in enumerate(shape))
        return (sum((shape[axis] - self.order) * shape[1 - axis] for axis in self.axes(shape)),)


class Convolution(Request):
    """Convolution with zero padding, in the shape of x: `scipy.signal.convolve(x, kernel, "same")`."""

    model_config = example(operator="convolution", kernel=[0.2, 0.6, 0.2])

    operator: Literal["convolution"]
    kernel: ArrayField
    """A vector for a vector, a matrix for a matrix."""

    def image_shape(self, shape: Shape) -> Shape:
        given = self.kernel.shape
        if len(given) < len(shape):
            raise refusal("a matrix needs a matrix kernel; write [[…]] for one that acts along the rows", "kernel")
        if len(given) > len(shape) and 1 not in given:
            raise refusal(f"a vector needs a vector kernel, but this has {describe_shape(given)}", "kernel")
        return shape


class Dct(Request):
    """The orthonormal discrete cosine transform of type II, along both axes of a matrix."""

    model_config = example(operator="dct")

    operator: Literal["dct"]

    def image_shape(self, shape: Shape) -> Shape:
        return shape


class Diagonal(Request):
    """The entrywise product with `values`, such as weights or a mask."""

    model_config = example(operator="diagonal", values=[1, 2, 0, 1])

    operator: Literal["diagonal"]
    values: EntriesField

    def image_shape(self, shape: Shape) -> Shape:
        require_entries(self.values, "values", shape, "what it multiplies")
        return shape


MatrixFree = Difference | Convolution | Dct | Diagonal
OPERATORS: dict[str, type[MatrixFree]] = by_tag(MatrixFree, "operator")


def _linear_map(value: Any, info: ValidationInfo) -> Operand | MatrixFree:
    if isinstance(value, dict) and not {"format", "dataset"} & value.keys():
        model = OPERATORS[require_tag(value, "operator", OPERATORS)["operator"]]
        return model.model_validate(value, context=info.context)
    return entries_operand(value, info) if is_scalar(value) else matrix_operand(value, info)


MapField = Annotated[
    Operand | MatrixFree,
    PlainValidator(_linear_map, json_schema_input_type=float | list[list[float]] | ArrayObjects | MatrixFree),
]
