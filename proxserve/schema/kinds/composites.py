"""The kinds `composite` and `prox`: sums of terms."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from proxserve.arrays import Shape
from proxserve.errors import within
from proxserve.schema.arrays.operands import ArrayField, require_within_limit
from proxserve.schema.arrays.parameters import Positive
from proxserve.schema.arrays.shapes import ShapeField, describe_shape
from proxserve.schema.base import Request, example
from proxserve.schema.limits import MOST_TERMS
from proxserve.schema.terms.functions import TermField


class SumOfTerms(Request):
    terms: Annotated[list[TermField], Field(min_length=1, max_length=MOST_TERMS)]
    """Each means weight · f(A·x[indices] − b), where `type` names f."""

    @property
    def variable_shape(self) -> Shape:
        raise NotImplementedError

    def describe_variable(self) -> str:
        return f"x has {describe_shape(self.variable_shape)}"

    @model_validator(mode="after")
    def _check_terms(self, info: ValidationInfo) -> Self:
        require_within_limit(self.variable_shape, "the variable", info, "shape")
        for index, term in enumerate(self.terms):
            with within("terms", index):
                term.check(self.variable_shape)
        return self


class Composite(SumOfTerms):
    """Minimise the sum of the terms, each of them weight · f(A·x[indices] − b)."""

    model_config = example(
        kind="composite",
        shape=[3],
        terms=[
            {"type": "huber", "A": [[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 1, 1]], "b": [3, 1, 2, 9]},
            {"type": "l2", "weight": 0.5},
        ],
    )

    kind: Literal["composite"]
    shape: ShapeField
    """[n] for a vector, [m, n] for a matrix."""

    @property
    def variable_shape(self) -> Shape:
        return tuple(self.shape)


class Prox(SumOfTerms):
    """Minimise the sum of the terms + ‖x − point‖² / (2·step)."""

    model_config = example(kind="prox", terms=[{"type": "total_variation"}], point=[1, 1.2, 4, 3.9], step=0.5)

    kind: Literal["prox"]
    point: ArrayField
    """A vector or a matrix; x has its shape."""
    step: Positive = 1.0

    @property
    def variable_shape(self) -> Shape:
        return self.point.shape
