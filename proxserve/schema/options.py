"""How to solve: the `solver` object of a submission."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from proxserve.errors import quote, refusal, suggest
from proxserve.schema.base import Integer, Request
from proxserve.schema.limits import DEFAULT_MAX_ITER, DEFAULT_TIME_LIMIT
from proxserve.schema.operands import VectorField

Method = Literal["coordinate_descent", "proximal_gradient", "fista"]
Alias = Literal["ista", "gradient_descent", "projected_gradient"]
MethodName = Literal["auto", Method, Alias]
Momentum = Literal["nesterov", "beck_teboulle"]


class Step(Request):
    rule: Literal["auto", "fixed", "backtracking"] = "auto"
    """`auto` is 1/L, or `fixed` when a size is given."""
    size: Annotated[float, Field(gt=0)] | None = None
    """The step for `fixed`; the first trial for `backtracking`."""

    @model_validator(mode="after")
    def _settle_rule(self) -> Self:
        if self.rule == "fixed" and self.size is None:
            raise refusal("a fixed step needs a size", "size")
        if self.rule == "auto" and self.size is not None:
            self.rule = "fixed"
        return self


class SolverOptions(Request):
    method: MethodName = "auto"
    """`auto` picks the fastest method that fits."""
    tol: Annotated[float, Field(ge=0)] = 1e-6
    """The relative duality gap wanted. 0 runs to the limits."""
    max_iter: Annotated[Integer, Field(ge=0, le=2**53)] = DEFAULT_MAX_ITER
    time_limit: Annotated[float, Field(gt=0)] = DEFAULT_TIME_LIMIT
    """Seconds of solving; time in the queue does not count."""
    x0: VectorField | None = None
    """The starting point; default zeros."""
    step: Step | None = None
    """For `proximal_gradient` and `fista`."""
    momentum: Momentum = "beck_teboulle"
    """For `fista`."""
    restart: bool = True
    """For `fista`: drop the momentum when it points uphill."""
    record_iterates: bool = False
    """Also return `iterates`, x₀ … x_K, and for step methods `times`, the running sum of the steps."""

    @model_validator(mode="before")
    @classmethod
    def _null_is_the_default(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        return {name: value for name, value in fields.items() if value is not None or name not in cls.model_fields}

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, name: Any) -> Any:
        if isinstance(name, str) and name not in get_args(MethodName):
            raise refusal(f"this server has no method {quote(name)}; {suggest(name, get_args(MethodName))}")
        return name
