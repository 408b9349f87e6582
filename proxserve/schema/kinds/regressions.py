"""The kinds `least_squares` and `lasso`."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from proxserve.arrays import Array, Mask, Shape
from proxserve.errors import refusal, within
from proxserve.schema.arrays.forms import Missing, OneHot
from proxserve.schema.arrays.operands import BoundField, FactorsField, MatrixField, Operand, VectorField, bound_values
from proxserve.schema.base import Request, Strength, example
from proxserve.schema.kinds.losses import CLASSIFIERS
from proxserve.schema.kinds.strengths import Tunable
from proxserve.schema.tables.preparation import prepared


class LinearProblem(Request):
    A: MatrixField
    """One row per observation, one column per coefficient."""
    b: VectorField
    """One target per row of A."""
    l2: Strength = 0.0
    """The strength of the ridge penalty."""
    missing: Missing | None = None
    """`drop_rows` leaves out each row with a missing or non-numeric cell in A, b or the weights."""
    one_hot: OneHot | None = None
    """These columns of A, or all that are text, become a column of zeros and ones for each category."""

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, fields: Any, info: ValidationInfo) -> Any:
        has_classes = isinstance(fields, dict) and fields.get("loss") in CLASSIFIERS
        return prepared(fields, ("A", "b", "sample_weights"), info, has_classes)

    @model_validator(mode="after")
    def _check_targets(self, info: ValidationInfo) -> Self:
        self.check_targets(info)
        return self

    def check_targets(self, info: ValidationInfo) -> None:
        self.require_length(self.b, 0, "b")

    def targets(self) -> Array:
        """One row per task."""
        return self.b.vector[None]

    def weights(self) -> Array:
        return np.ones(self.A.shape[0])

    @property
    def variable_shape(self) -> Shape:
        return self.A.shape[1:]

    def describe_variable(self) -> str:
        return f"A has {self.A.shape[1]} columns"

    def require_length(self, operand: Operand | None, axis: int, field: str) -> None:
        """Refuse a vector that does not have one entry per row (axis 0) or column (axis 1) of A."""
        if operand is None or operand.shape == ():
            return
        length, wanted = math.prod(operand.shape), self.A.shape[axis]
        if length != wanted:
            raise refusal(f"{field} has {length} entries but A has {wanted} {('rows', 'columns')[axis]}", field)


class LeastSquares(LinearProblem):
    """Minimise ½‖Ax − b‖² + (l2/2)‖x‖²."""

    model_config = example(kind="least_squares", A=[[1, 0], [1, 1], [1, 2]], b=[1, 3, 4], l2=0.1)

    kind: Literal["least_squares"]


class PenalisedProblem(Tunable, LinearProblem):
    """What `lasso` and `glm` share."""

    fit_intercept: bool = False
    """Fit an unpenalised intercept c."""
    standardize: bool = False
    """Penalise on the scale of unit-variance columns. x and its bounds stay in the original units."""
    sample_weights: VectorField | None = None
    """w ≥ 0, one per row; default 1."""
    penalty_factors: FactorsField | None = None
    """p ≥ 0, one per column; default 1. Zero leaves a coefficient out of the penalty, and `"inf"` holds it at zero."""
    lower: BoundField | None = None
    """A scalar or one per column. `null`, `"inf"`, `"-inf"` and magnitudes from 1e20 mean no bound."""
    upper: BoundField | None = None
    """As `lower`."""

    def bounds(self) -> tuple[Array, Array]:
        """An infinite penalty factor is a pair of bounds at zero."""
        columns = self.A.shape[1]
        lower, upper = bound_values(self.lower, columns, -np.inf), bound_values(self.upper, columns, np.inf)
        if self.penalty_factors is not None:
            held = self.penalty_factors.vector == np.inf
            lower[held], upper[held] = np.maximum(lower[held], 0), np.minimum(upper[held], 0)
        return lower, upper

    def factors(self) -> Array:
        """Where the bounds stand in for an infinite one, any other will do."""
        if self.penalty_factors is None:
            return np.ones(self.A.shape[1])
        return np.where(self.penalty_factors.vector == np.inf, 1.0, self.penalty_factors.vector)

    def weights(self) -> Array:
        return super().weights() if self.sample_weights is None else self.sample_weights.vector

    def penalised(self) -> Mask:
        """The columns whose coefficients λ acts on."""
        return self.factors() > 0

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        for field, axis in ("sample_weights", 0), ("penalty_factors", 1):
            weights: Operand | None = getattr(self, field)
            self.require_length(weights, axis, field)
            if weights is not None and weights.vector.min() < 0:
                index = int(np.argmax(weights.vector < 0))
                raise refusal(f"{field}[{index}] is {weights.vector[index]:g}; it cannot be negative", field, index)
        if self.sample_weights is not None and not self.sample_weights.vector.any():
            raise refusal("sample_weights are all zero, which leaves nothing to fit", "sample_weights")
        return self

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.lower is None and self.upper is None:
            return self
        self.require_length(self.lower, 1, "lower")
        self.require_length(self.upper, 1, "upper")
        lower, upper = self.bounds()
        if (crossed := np.flatnonzero(lower > upper)).size:
            j = int(crossed[0])
            if self.penalty_factors is not None and self.penalty_factors.vector[j] == np.inf:
                field = "lower" if lower[j] > 0 else "upper"
                raise refusal(f"{field} keeps x[{j}] from zero, where penalty_factors[{j}] of inf holds it", field)
            raise refusal(f"lower ({lower[j]:g}) is above upper ({upper[j]:g}) for coefficient {j}", "lower")
        return self

    def check_strengths(self) -> None:
        """Refuse a way of choosing λ that the bounds or the rows rule out."""
        if self.cv is not None:
            with within("cv"):
                self.cv.check(self.weights() > 0, "rows")
        if (field := self.relative_field()) and (self.lower or self.upper):
            lower, upper = self.bounds()
            if (never_zero := np.flatnonzero(((lower > 0) | (upper < 0)) & self.penalised())).size:
                raise refusal(
                    f"{field} is undefined: the bounds keep coefficient {never_zero[0]} from zero at every λ; "
                    f"give {'lambda' if field == 'lambda_ratio' else 'path.lambdas'}",
                    field,
                )


class Lasso(PenalisedProblem):
    """Minimise ½ Σᵢ wᵢ(aᵢᵀx + c − bᵢ)² + λ Σⱼ pⱼ|xⱼ| + (l2/2)‖x‖², with lower ≤ x ≤ upper."""

    model_config = example(kind="lasso", A=[[1, 0], [0, 2]], b=[3, 0.1], **{"lambda": 1})

    kind: Literal["lasso"]

    @model_validator(mode="after")
    def _check_strengths(self) -> Self:
        self.check_strengths()
        return self
