"""The kind `matrix_completion`."""

from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from proxserve.arrays import Shape
from proxserve.errors import refusal, within
from proxserve.schema.base import example
from proxserve.schema.functions import Size
from proxserve.schema.observed import Observations, ObservedField, observations_of
from proxserve.schema.strengths import Tunable


class MatrixCompletion(Tunable):
    """Minimise ½ Σ (Mᵢⱼ − Yᵢⱼ)² over the observed entries, + λ‖M‖_*, where M = U diag(s) Vt."""

    model_config = example(
        kind="matrix_completion", observed=[[5, 3, None], [4, None, 1], [None, 1, 5], [1, 1, 4]], lambda_ratio=0.1
    )

    kind: Literal["matrix_completion"]
    observed: ObservedField
    """Y: a dense matrix with `null` for gaps, a sparse array, or ratings by `row`, `col` and `value`."""
    center: bool = False
    """First remove a mean, and row and column effects, fitted by least squares."""
    effects_l2: Size = 0.0
    """With `center`, a ridge on the effects: each is shrunk as by this many more entries at the mean."""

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
