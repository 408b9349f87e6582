"""Asking a fitted model for predictions."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PlainValidator, ValidationError, field_validator, model_validator

from proxserve.errors import refusal, within
from proxserve.schema.arrays.forms import PREPARATION, Missing, dense_from_lists, unmasked
from proxserve.schema.arrays.operands import ArrayObjects, Operand, any_operand
from proxserve.schema.base import Integer, NullsAsDefaults, Reply, Strength, is_none
from proxserve.schema.tables.labels import Label, cells_from, checked_label

_Ids = Annotated[Any, PlainValidator(cells_from, json_schema_input_type=list[Label])]
_Id = Annotated[Any, PlainValidator(lambda label: checked_label(label), json_schema_input_type=Label)]
# Its values are checked once the model's columns are picked out.
_Rows = Annotated[Operand, PlainValidator(any_operand, json_schema_input_type=list[list[float]] | ArrayObjects)]
_FORMS = ("A",), ("rows", "cols"), ("row", "top")


class PredictionRequest(NullsAsDefaults):
    """`A` for a regression; `rows` and `cols`, or `row` and `top`, for a completed matrix."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"A": [[1, 2]]}, {"rows": [0, 1], "cols": [2, 1]}, {"row": 0, "top": 10}]}
    )

    A: _Rows | None = None
    """New rows. If both they and the model have column names, columns are matched by name."""
    missing: Missing | None = None
    """`drop_rows` gives null for a row of `A` with a missing or non-numeric cell, in place of a refusal."""
    lambda_: Strength | Literal["one_se"] | None = Field(default=None, alias="lambda")
    """With `A`: a λ on the job's path, or `"one_se"`, in place of the solution's own."""
    rows: _Ids = None
    """With `cols`: the ids of the entries wanted, pair by pair."""
    cols: _Ids = None
    row: _Id = None
    """With `top`: the id of the row whose highest unobserved entries are wanted."""
    top: Annotated[Integer, Field(ge=1, le=2**53)] | None = None
    """How many, at most."""

    @model_validator(mode="before")
    @classmethod
    def _as_for_fitting(cls, fields: Any) -> Any:
        """The reference that fitted a model also serves to ask it. The encoding is the model's own."""
        if not isinstance(fields, dict) or not isinstance(A := fields.get("A"), dict) or "dataset" not in A:
            return fields
        plain = {name: value for name, value in A.items() if name not in PREPARATION}
        return fields | {"A": plain, "missing": A.get("missing") or fields.get("missing")}

    @model_validator(mode="before")
    @classmethod
    def _allow_gaps(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or fields.get("missing") != "drop_rows":
            return fields
        A = unmasked(fields.get("A"))
        with within("A"):
            return fields | {"A": dense_from_lists(A, with_gaps=True) if isinstance(A, list | tuple) else A}

    @field_validator("lambda_", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise refusal('lambda should be a number from 0 up, or "one_se"') from None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [form for form in _FORMS if any(getattr(self, field) is not None for field in form)]
        if len(given) != 1:
            raise refusal("give A, or rows and cols, or row and top", *(given[1][:1] if given else ()))
        for field in given[0]:
            if getattr(self, field) is None:
                raise refusal(f"{' and '.join(given[0])} go together", field)
        if self.rows is not None and len(self.rows) != len(self.cols):
            raise refusal(f"cols has {len(self.cols)} entries but rows has {len(self.rows)}", "cols")
        if self.lambda_ is not None and self.A is None:
            raise refusal("lambda goes with A", "lambda")
        return self


class TopEntry(Reply):
    col: Label
    value: float | None


class Predictions(Reply):
    predictions: list[Label | None] | list[list[float | None]] | list[TopEntry]
    """For each row its fitted value, mean count or likeliest class; or the entries; or the top entries, descending."""
    probabilities: list[list[float | None]] | None = Field(default=None, exclude_if=is_none)
    """For each row, one per class."""
    classes: list[Label] | None = Field(default=None, exclude_if=is_none)
