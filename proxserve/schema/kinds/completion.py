"""The kind `matrix_completion`."""

from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from proxserve.arrays import Shape
from proxserve.errors import refusal, within
from proxserve.schema.arrays.forms import Missing
from proxserve.schema.arrays.operands import Operand
from proxserve.schema.arrays.parameters import Size
from proxserve.schema.base import example
from proxserve.schema.kinds.observed import Observations, ObservedField, complete_ratings, observations_of
from proxserve.schema.kinds.strengths import Tunable


class MatrixCompletion(Tunable):
    """Minimise ½ Σ (Mᵢⱼ − Yᵢⱼ)² over the observed entries, + λ‖M‖_*, where M = U diag(s) Vt."""

    model_config = example(
        kind="matrix_completion", observed=[[5, 3, None], [4, None, 1], [None, 1, 5], [1, 1, 4]], lambda_ratio=0.1
    )

    kind: Literal["matrix_completion"]
    missing: Missing | None = None
    """`drop_rows` leaves out each rating with a missing id, or a missing or non-numeric value."""
    observed: ObservedField
    """Y: a dense matrix with `null` for gaps, a sparse array, or ratings by `row`, `col` and `value`."""
    center: bool = False
    """First remove a mean, and row and column effects, fitted by least squares."""
    effects_l2: Size = 0.0
    """With `center`, a ridge on the effects: each is shrunk as by this many more entries at the mean."""

    @model_validator(mode="before")
    @classmethod
    def _hoist_missing(cls, fields: Any) -> Any:
        observed = fields.get("observed") if isinstance(fields, dict) else None
        if isinstance(observed, dict) and observed.get("missing") == "drop_rows":
            return fields | {"missing": "drop_rows", "observed": observed | {"missing": None}}
        return fields

    @field_validator("observed")
    @classmethod
    def _drop_rows(cls, observed: Operand, info: ValidationInfo) -> Operand:
        return (
            complete_ratings(observed) if observed.is_ratings and info.data.get("missing") == "drop_rows" else observed
        )

    @cached_property
    def observations(self) -> Observations:
        with within("observed"):
            return observations_of(self.observed)

    @property
    def variable_shape(self) -> Shape:
        return tuple(self.observations.matrix.shape)

    def describe_variable(self) -> str:
        return f"observed has shape {list(self.variable_shape)}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = self.observations.matrix.nnz
        if self.effects_l2 and not self.center:
            raise refusal("effects_l2 needs center", "effects_l2")
        if self.cv is not None:
            with within("cv"):
                self.cv.check(np.ones(count, bool), "observed entries")
        return self
