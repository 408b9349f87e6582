"""How to solve: the `solver` object of a submission."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from proxserve.errors import quote, refusal, suggest
from proxserve.schema.arrays.operands import ArrayField, MatrixField, VectorField
from proxserve.schema.base import Integer, NullsAsDefaults, Request
from proxserve.schema.limits import DEFAULT_MAX_ITER, DEFAULT_TIME_LIMIT

Method = Literal[
    "closed_form",
    "coordinate_descent",
    "proximal_newton",
    "factored_descent",
    "proximal_gradient",
    "fista",
    "proximal_point",
    "subgradient",
    "admm",
    "primal_dual",
    "proximal_interior_point",
    "simplex",
]
Alias = Literal["ista", "gradient_descent", "projected_gradient", "soft_impute"]
MethodName = Literal["auto", Method, Alias]
Momentum = Literal["nesterov", "beck_teboulle"]
Inner = Literal["lbfgs", "gradient"]
Rule = Literal["auto", "fixed", "backtracking", "diminishing", "sqrt_diminishing", "optimal_fixed", "polyak"]

_NEEDS: dict[Rule, tuple[str, ...]] = {
    "fixed": ("size",),
    "diminishing": ("size",),
    "sqrt_diminishing": ("size",),
    "optimal_fixed": ("radius", "lipschitz"),
    "polyak": ("optimal_value",),
}
_Positive = Annotated[float, Field(gt=0)]


class Step(Request):
    rule: Rule = "auto"
    """`auto` lets the method choose, or is `fixed` when a size is given. The last four are for `subgradient`."""
    size: _Positive | None = None
    """The step for `fixed`; the first step of the diminishing rules; the first trial for `backtracking`."""
    radius: _Positive | None = None
    """For `optimal_fixed`: R, a bound on ‖x₀ − x*‖."""
    lipschitz: _Positive | None = None
    """For `optimal_fixed`: G, a bound on the norm of the subgradients."""
    optimal_value: float | None = None
    """For `polyak`: F*."""

    @model_validator(mode="after")
    def _settle_rule(self) -> Self:
        if self.rule == "auto" and self.size is not None:
            self.rule = "fixed"
        needed = _NEEDS.get(self.rule, ())
        for field in "size", "radius", "lipschitz", "optimal_value":
            given = getattr(self, field) is not None
            if field in needed and not given:
                raise refusal(f"the rule {quote(self.rule)} needs {'an' if field[0] == 'o' else 'a'} {field}", field)
            if given and field not in needed and (self.rule, field) != ("backtracking", "size"):
                raise refusal(f"the rule {quote(self.rule)} takes no {field}", field)
        return self


class Factors(Request):
    """A matrix as U diag(s) Vt."""

    U: MatrixField
    s: VectorField
    Vt: MatrixField


class SolverOptions(NullsAsDefaults):
    method: MethodName = "auto"
    """`auto` picks the fastest method that fits."""
    tol: Annotated[float, Field(ge=0)] = 1e-6
    """The relative optimality wanted. 0 runs to the limits."""
    max_iter: Annotated[Integer, Field(ge=0, le=2**53)] = DEFAULT_MAX_ITER
    time_limit: Annotated[float, Field(gt=0)] = DEFAULT_TIME_LIMIT
    """Seconds of solving; time in the queue does not count."""
    x0: ArrayField | None = None
    """The starting point; default zeros."""
    dual0: VectorField | None = None
    """For `admm` and `primal_dual`: the starting multipliers, laid out as a solution's `dual`."""
    factors0: Factors | None = None
    """For `matrix_completion`: the starting point in factors, in place of `x0`."""
    step: Step | None = None
    """For `proximal_gradient`, `fista`, `proximal_point` and `subgradient`."""
    momentum: Momentum = "beck_teboulle"
    """For `fista`."""
    restart: bool = True
    """For `fista`: drop the momentum when it points uphill."""
    inner: Inner = "lbfgs"
    """For `proximal_point` on a smooth function: how each prox is solved."""
    record_iterates: bool = False
    """Also return `iterates`, x₀ … x_K, and for step methods `times`, the running sum of the steps."""

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, name: Any) -> Any:
        if isinstance(name, str) and name not in get_args(MethodName):
            raise refusal(f"this server has no method {quote(name)}; {suggest(name, get_args(MethodName))}")
        return name
