"""The kind `quadratic_program`."""

import math
from functools import cached_property
from typing import Literal, Self

from pydantic import model_validator

from proxserve.arrays import Matrix, Shape
from proxserve.errors import refusal
from proxserve.schema.base import Request, example
from proxserve.schema.operands import BoundField, MatrixField, VectorField
from proxserve.schema.shapes import require_entries, require_ordered
from proxserve.schema.symmetry import Triangle, symmetric_matrix


class QuadraticProgram(Request):
    """Minimise ½xᵀPx + qᵀx + r, subject to l ≤ Ax ≤ u and lower ≤ x ≤ upper."""

    model_config = example(kind="quadratic_program", P=[[2, 1], [1, 2]], q=[-4, -5], A=[[1, 1]], u=2, lower=0)

    kind: Literal["quadratic_program"]
    P: MatrixField | None = None
    """Symmetric and positive semidefinite. Without it, this is a linear program."""
    q: VectorField | None = None
    """Default 0."""
    r: float = 0.0
    triangle: Triangle | None = None
    """Says that P holds only this triangle."""
    A: MatrixField | None = None
    """One row per constraint."""
    l: BoundField | None = None  # noqa: E741
    """A scalar or one per row. `null`, `"inf"`, `"-inf"` and magnitudes from 1e20 mean no bound."""
    u: BoundField | None = None
    """As `l`. A row with l = u is an equality."""
    lower: BoundField | None = None
    """As `l`, for the entries of x."""
    upper: BoundField | None = None
    """As `lower`."""

    @property
    def variable_shape(self) -> Shape:
        if self.q is not None:
            return (math.prod(self.q.shape),)
        matrix = self.P or self.A
        if matrix is None:
            raise refusal("give q, P or A", "q")
        return matrix.shape[1:]

    def describe_variable(self) -> str:
        return f"x has {self.variable_shape[0]} entries"

    @cached_property
    def hessian(self) -> Matrix | None:
        return None if self.P is None else symmetric_matrix(self.P.values, self.triangle)

    @model_validator(mode="after")
    def _check(self) -> Self:
        (size,), source = self.variable_shape, "x" if self.q is None else "q"
        if self.P is not None and self.P.shape != (size, size):
            raise refusal(f"P has shape {list(self.P.shape)} but {source} has {size} entries", "P")
        if self.A is not None and self.A.shape[1] != size:
            raise refusal(f"A has {self.A.shape[1]} columns but {source} has {size} entries", "A")
        for field in "l", "u":
            if self.A is not None:
                require_entries(getattr(self, field), field, self.A.shape[:1], "Ax")
            elif getattr(self, field) is not None:
                raise refusal(f"{field} bounds Ax, but there is no A; lower and upper bound x itself", field)
        for field in "lower", "upper":
            require_entries(getattr(self, field), field, (size,), "x")
        require_ordered(self.l, self.u, ("l", "u"))
        require_ordered(self.lower, self.upper, ("lower", "upper"))
        _ = self.hessian
        return self
