"""What all terms share: the way from x to z = A·x[indices] − b, and the checks of its shapes."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from proxserve.arrays import LARGEST_MAGNITUDE, Shape
from proxserve.errors import refusal, within
from proxserve.schema.arrays.operands import EntriesField, Operand, VectorField
from proxserve.schema.arrays.shapes import ShapeField, describe_shape, refuse_any, require_entries
from proxserve.schema.base import NullsAsDefaults, Strength
from proxserve.schema.tables.preparation import prepared
from proxserve.schema.terms.operators import MapField


class BaseTerm(NullsAsDefaults):
    """weight · f(z), where z = A·x[indices] − b."""

    per_entry: ClassVar[tuple[str, ...]] = ()
    """The parameters that hold a scalar or one number for each entry of z."""

    weight: Annotated[Strength, Field(le=LARGEST_MAGNITUDE)] = 1.0
    """0 switches the term off."""
    A: MapField | None = None
    """A scalar, a matrix or a matrix-free operator. A matrix acts on the row-major flattening."""
    b: EntriesField | None = None
    """A scalar, an array in the shape of z, or its flattening. So are all parameters that go by entry."""
    indices: VectorField | None = None
    """The entries of x that the term sees, from 0, in row-major order."""
    shape: ShapeField | None = None
    """Reads z in this shape: a matrix `A` or `indices` make it a vector, and some functions need a matrix."""

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, fields: Any, info: ValidationInfo) -> Any:
        return prepared(fields, ("A", "b", *cls.per_entry), info)

    def input_shape(self, variable: Shape) -> Shape:
        """That of x[indices]."""
        return variable if self.indices is None else (self.indices.vector.size,)

    def image_shape(self, variable: Shape) -> Shape:
        """That of z."""
        image = self.input_shape(variable)
        if isinstance(self.A, Operand) and self.A.shape:
            if self.A.shape[1] != math.prod(image):
                seen = "x" if self.indices is None else "indices"
                raise refusal(f"A has {self.A.shape[1]} columns but {seen} has {math.prod(image)} entries", "A")
            image = self.A.shape[:1]
        elif self.A is not None and not isinstance(self.A, Operand):
            with within("A"):
                image = self.A.image_shape(image)
        if self.shape is not None and math.prod(self.shape) != math.prod(image):
            raise refusal(f"shape is {self.shape} but the term's z has {describe_shape(image)}", "shape")
        return image if self.shape is None else tuple(self.shape)

    def check(self, variable: Shape) -> None:
        """Refuse a term that does not fit a variable of this shape."""
        if self.indices is not None:
            positions, size = self.indices.vector, math.prod(variable)
            refuse_any(positions != np.floor(positions), self.indices, "indices", "an index is a whole number")
            rule = f"that is out of range for {size} entries, and indices start at 0"
            refuse_any((positions < 0) | (positions >= size), self.indices, "indices", rule)
        image = self.image_shape(variable)
        for field in "b", *self.per_entry:
            require_entries(getattr(self, field), field, image)
        self.check_parameters(image)

    def check_parameters(self, image: Shape) -> None:
        """Refuse parameters that make no sense, or none for a z of this shape."""
