"""The ways to choose λ: a value, a ratio, a path, or cross-validation."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from proxserve.arrays import LARGEST_MAGNITUDE, Mask
from proxserve.errors import refusal
from proxserve.schema.arrays.operands import VectorField
from proxserve.schema.arrays.shapes import refuse_any
from proxserve.schema.base import Integer, NullsAsDefaults, Request, Strength
from proxserve.schema.limits import MOST_FOLDS, MOST_LAMBDAS


class Path(Request):
    """Geometric from λ_max down, or the `lambdas` given."""

    count: Annotated[Integer, Field(ge=1, le=MOST_LAMBDAS)] | None = None
    """Default 100; for a matrix, 10."""
    min_ratio: Annotated[float, Field(gt=0, le=1)] | None = None
    """The last λ over λ_max. Default 0.01; for a matrix, 0.1."""
    lambdas: VectorField | None = None
    """In any order, which the solution keeps."""

    @model_validator(mode="after")
    def _check_lambdas(self) -> Self:
        if self.lambdas is None:
            return self
        if self.count is not None or self.min_ratio is not None:
            raise refusal("give lambdas, or count and min_ratio, not both", "lambdas")
        if self.lambdas.vector.size > MOST_LAMBDAS:
            raise refusal(f"lambdas is above the limit of {MOST_LAMBDAS:,} entries", "lambdas")
        refuse_any(self.lambdas.vector < 0, self.lambdas, "lambdas", "λ cannot be negative")
        return self


class CrossValidation(NullsAsDefaults):
    folds: Annotated[Integer, Field(ge=2, le=MOST_FOLDS)] = 5
    seed: Annotated[Integer, Field(ge=0, lt=2**32)] = 0
    fold_ids: VectorField | None = None
    """Folds of your own, numbered from 0: one per row, or per observed entry in row-major order."""

    def check(self, counted: Mask, units: str) -> None:
        """Refuse folds that these rows or entries cannot fill. Those not `counted` have no weight."""
        if self.fold_ids is None:
            if self.folds > counted.sum():
                weighted = "" if counted.all() else " with a weight"
                raise refusal(
                    f"{self.folds} folds need as many {units}, but there are {counted.sum()}{weighted}", "folds"
                )
            return
        ids = self.fold_ids.vector
        if ids.size != counted.size:
            raise refusal(f"fold_ids has {ids.size} entries but there are {counted.size} {units}", "fold_ids")
        wrong = counted & ((ids != np.floor(ids)) | (ids < 0) | (ids >= MOST_FOLDS))
        refuse_any(wrong, self.fold_ids, "fold_ids", f"a fold is a whole number from 0 to {MOST_FOLDS - 1}")
        sizes = np.bincount(ids[counted].astype(np.int64), minlength=2)
        if not sizes.all():
            raise refusal(f"fold {sizes.argmin()} has no {units}; folds are numbered from 0, with no gaps", "fold_ids")
        if "folds" in self.model_fields_set and self.folds != sizes.size:
            raise refusal(f"folds is {self.folds} but fold_ids has {sizes.size}", "folds")


class Tunable(Request):
    lambda_: Strength | None = Field(default=None, alias="lambda")
    """λ. The loss is a sum, so scikit-learn's `alpha` is λ / rows. Give this, `lambda_ratio`, `path` or `cv`."""
    lambda_ratio: Annotated[Strength, Field(le=LARGEST_MAGNITUDE)] | None = None
    """λ over λ_max, the smallest λ at which everything that is penalised is zero."""
    path: Path | None = None
    """Fit many λ."""
    cv: CrossValidation | None = None
    """Choose among the λ of `path`, or of a default path, by cross-validation."""

    @property
    def has_path(self) -> bool:
        return self.path is not None or self.cv is not None

    @property
    def is_regularised(self) -> bool:
        return bool(self.lambda_ or self.lambda_ratio or self.has_path)

    def relative_field(self) -> str | None:
        """The field that needs λ_max, if any does."""
        if self.has_path:
            return "cv" if self.path is None else "path" if self.path.lambdas is None else None
        return None if self.lambda_ratio is None else "lambda_ratio"

    @model_validator(mode="after")
    def _check_strength(self) -> Self:
        if self.lambda_ is None and self.lambda_ratio is None and not self.has_path:
            raise refusal("give lambda or lambda_ratio, or else path or cv", "lambda")
        if self.lambda_ is not None and self.lambda_ratio is not None:
            raise refusal("give lambda or lambda_ratio, not both", "lambda_ratio")
        if self.has_path and (self.lambda_ is not None or self.lambda_ratio is not None):
            one, many = "lambda_ratio" if self.lambda_ is None else "lambda", "cv" if self.path is None else "path"
            raise refusal(f"give {one} or {many}, not both; path.lambdas takes values of your own", one)
        return self
