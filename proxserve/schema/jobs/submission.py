"""A request to solve a problem."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from proxserve.arrays import Shape
from proxserve.errors import Place, refusal
from proxserve.schema.arrays.operands import Context, Operand
from proxserve.schema.arrays.shapes import describe_shape, fits
from proxserve.schema.base import Request, parse, require_tag
from proxserve.schema.jobs.options import SolverOptions
from proxserve.schema.jobs.status import Priority
from proxserve.schema.jobs.webhooks import Webhook
from proxserve.schema.kinds.completion import MatrixCompletion
from proxserve.schema.kinds.problems import KINDS, Problem

_SCALARS = frozenset({type(None), bool, int, float, str})


class Submission(Request):
    problem: Annotated[Problem, Field(discriminator="kind")]
    solver: SolverOptions = Field(default_factory=SolverOptions)
    name: Annotated[str, Field(max_length=1000)] | None = None
    """A label of your own."""
    priority: Priority = "normal"
    """A free worker takes your oldest job of the highest priority."""
    warm_start: Annotated[str, Field(max_length=100)] | None = None
    """The id of a job whose solution is the starting point."""
    webhook: Webhook | None = None
    """Where to post the job once it has ended."""

    @field_validator("problem", mode="before")
    @classmethod
    def _known_kind(cls, problem: Any) -> Any:
        return require_tag(problem, "kind", KINDS)

    @field_validator("solver", mode="before")
    @classmethod
    def _null_is_the_default(cls, solver: Any) -> Any:
        return {} if solver is None else solver

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if (start := self.solver.x0) is not None and (cause := misfit_of_start(self.problem, start.shape)):
            raise refusal(f"x0 {cause}", "solver", "x0")
        if (factors := self.solver.factors0) is not None:
            if cause := misfit_of_factors(self.problem, factors.U.shape, factors.s.shape, factors.Vt.shape):
                raise refusal(f"factors0 {cause}", "solver", "factors0")
            if start is not None:
                raise refusal("give solver.x0 or solver.factors0, not both", "solver", "factors0")
        if self.warm_start is not None and (start or factors) is not None:
            raise refusal(f"give warm_start or solver.{'x0' if start else 'factors0'}, not both", "warm_start")
        return self

    def operands(self) -> Iterator[tuple[Place, Operand]]:
        """Every array in the request, with the keys that lead to it."""
        return operands_in(self, ())


def operands_in(value: object, place: Place) -> Iterator[tuple[Place, Operand]]:
    if isinstance(value, Operand):
        yield place, value
    elif isinstance(value, Request):
        for field, inner in vars(value).items():
            if type(inner) not in _SCALARS and field in value.__pydantic_fields__:
                yield from operands_in(inner, (*place, field))
    elif isinstance(value, list) and value and isinstance(value[0], Request):
        for index, inner in enumerate(value):
            yield from operands_in(inner, (*place, index))


def misfit_of_start(problem: Problem, shape: Shape) -> str | None:
    """Why an array of this shape cannot be the problem's starting point."""
    if fits(shape, problem.variable_shape):
        return None
    return f"has {describe_shape(shape)} but {problem.describe_variable()}"


def misfit_of_factors(problem: Problem, U: Shape, s: Shape, Vt: Shape) -> str | None:
    if not isinstance(problem, MatrixCompletion):
        return "is in factors, which only matrix_completion starts from"
    if not (fits(s, U[1:]) and U[1] == Vt[0]):
        return f"has U of shape {list(U)}, s of {describe_shape(s)} and Vt of shape {list(Vt)}, which differ in rank"
    if (U[0], Vt[1]) != problem.variable_shape:
        return f"has shape {[U[0], Vt[1]]} but {problem.describe_variable()}"
    return None


def parse_submission(document: Any, context: Context | None = None) -> Submission:
    return parse(Submission, document, context)
