"""The kind `quadratic_program`."""

import math
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import ModelWrapValidatorHandler, ValidationError, ValidationInfo, model_validator

from proxserve.arrays import Shape
from proxserve.errors import Fault, InvalidInput, refusal, within
from proxserve.schema.arrays.operands import (
    BoundField,
    Context,
    MatrixField,
    NumberField,
    Operand,
    RowsField,
    VectorField,
)
from proxserve.schema.arrays.shapes import require_entries, require_ordered
from proxserve.schema.arrays.symmetry import Hessian, Triangle, whole_hessian
from proxserve.schema.base import Request, example, faults_from, parse
from proxserve.schema.uploads.stored_programs import PROGRAM_ARRAYS, ModelReference


class QuadraticProgram(Request):
    """Minimise ½xᵀPx + qᵀx + r, subject to l ≤ Ax ≤ u and lower ≤ x ≤ upper."""

    model_config = example(kind="quadratic_program", P=[[2, 1], [1, 2]], q=[-4, -5], A=[[1, 1]], u=2, lower=0)

    kind: Literal["quadratic_program"]
    P: MatrixField | None = None
    """Symmetric and positive semidefinite. Without it, this is a linear program."""
    q: VectorField | None = None
    """Default 0."""
    r: NumberField = 0.0
    triangle: Triangle | None = None
    """Says that P holds only this triangle."""
    A: RowsField | None = None
    """One row per constraint; it may be empty."""
    l: BoundField | None = None  # noqa: E741
    """A scalar or one per row. `null`, `"inf"`, `"-inf"` and magnitudes from 1e20 mean no bound."""
    u: BoundField | None = None
    """As `l`. A row with l = u is an equality."""
    lower: BoundField | None = None
    """As `l`, for the entries of x."""
    upper: BoundField | None = None
    """As `lower`."""
    model: ModelReference | None = None
    """In place of the arrays: `{"dataset": ID}` of an MPS or QPS file, or of a .mat or npz with their names."""
    maximize: bool | None = None
    """Maximise instead; P is then negative semidefinite. By default, as the `model` says, or else false."""

    @property
    def constant(self) -> float:
        return float(self.r.vector[0]) if isinstance(self.r, Operand) else self.r

    @property
    def rows(self) -> int:
        return 0 if self.A is None or 0 in self.A.shape else self.A.shape[0]

    def labels(self) -> dict[str, list[str]]:
        """The solution's `feature_names` and `row_names`, where a file gave them."""
        return {name: names for part in (self.q, self.A) if part for name, names in part.labels().items()}

    @property
    def variable_shape(self) -> Shape:
        if self.q is not None:
            return (math.prod(self.q.shape),)
        matrix = self.P or self.A
        if matrix is None or 0 in matrix.shape:
            raise refusal("give q, P or A", "q")
        return matrix.shape[1:]

    def describe_variable(self) -> str:
        return f"x has {self.variable_shape[0]} entries"

    @cached_property
    def hessian(self) -> Hessian | None:
        return None if self.P is None else whole_hessian(self.P.values, self.triangle)

    @model_validator(mode="after")
    def _check(self) -> Self:
        (size,), source = self.variable_shape, "x" if self.q is None else "q"
        if self.P is not None and self.P.shape != (size, size):
            raise refusal(f"P has shape {list(self.P.shape)} but {source} has {size} entries", "P")
        if self.A is not None and self.A.shape[-1] not in (0, size):
            raise refusal(f"A has {self.A.shape[1]} columns but {source} has {size} entries", "A")
        for field, bound in ("l", self.l), ("u", self.u):
            if bound is None or (not self.rows and 0 in bound.shape):
                continue
            if self.A is None:
                raise refusal(f"{field} bounds Ax, but there is no A; lower and upper bound x itself", field)
            _require_bounds(bound, field, self.rows, "Ax")
        for field in "lower", "upper":
            _require_bounds(getattr(self, field), field, size, "x")
        if self.rows:
            require_ordered(self.l, self.u, ("l", "u"))
        require_ordered(self.lower, self.upper, ("lower", "upper"))
        _ = self.hessian
        return self

    # Defined last, so that it wraps `_check` too.
    @model_validator(mode="wrap")
    @classmethod
    def _open_model(cls, fields: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        if not isinstance(fields, dict) or fields.get("model") is None:
            return validate(fields)
        given = cls.without_nulls(fields)
        if twice := next((name for name in PROGRAM_ARRAYS if name in given), None):
            raise refusal(f"give model or {twice}, not both: the model is the whole program", twice)
        with within("model"):
            if not isinstance(given["model"], dict):
                raise refusal('model should be an upload, {"dataset": ID}')
            implied = (info.context or Context()).program(parse(ModelReference, given["model"], None).dataset)
        try:
            return validate(implied | given)
        except ValidationError as error:
            raise InvalidInput(*map(_as_part_of_model, faults_from(error.errors()))) from None


def is_maximised(problem: object) -> bool:
    return isinstance(problem, QuadraticProgram) and bool(problem.maximize)


def _require_bounds(bound: Operand | None, field: str, size: int, owner: str) -> None:
    is_matlab_scalar = bound is not None and bound.inspected and bound.names is None and bound.shape == (1, 1)
    if not is_matlab_scalar:
        require_entries(bound, field, (size,), owner)


def _as_part_of_model(fault: Fault) -> Fault:
    """The request has no such field as P to point at."""
    field = fault.pointer.removeprefix("/").partition("/")[0]
    return Fault("/model", f"in the model, {fault.detail}") if field in PROGRAM_ARRAYS else fault
