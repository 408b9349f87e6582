"""A request to solve a problem."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from proxserve.errors import InvalidInput, quote, refusal, suggest
from proxserve.schema.base import Request, faults_from
from proxserve.schema.operands import Context, Operand
from proxserve.schema.options import SolverOptions
from proxserve.schema.problems import KINDS, Problem

Priority = Literal["high", "normal", "low"]


class Submission(Request):
    problem: Annotated[Problem, Field(discriminator="kind")]
    solver: SolverOptions = Field(default_factory=SolverOptions)
    name: Annotated[str, Field(max_length=1000)] | None = None
    """A label of your own."""
    priority: Priority = "normal"
    """A free worker takes the oldest job of the highest priority."""
    warm_start: Annotated[str, Field(max_length=100)] | None = None
    """The id of a job whose solution is the starting point."""

    @field_validator("problem", mode="before")
    @classmethod
    def _known_kind(cls, problem: Any) -> Any:
        if isinstance(problem, dict):
            kind = problem.get("kind")
            if not isinstance(kind, str):
                raise refusal(f"kind is required; {suggest('', KINDS)}", "kind")
            if kind not in KINDS:
                raise refusal(f"this server has no kind {quote(kind)}; {suggest(kind, KINDS)}", "kind")
        return problem

    @field_validator("solver", mode="before")
    @classmethod
    def _null_is_the_default(cls, solver: Any) -> Any:
        return {} if solver is None else solver

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        self.problem.require_length(self.solver.x0, 1, "solver", "x0")
        if self.warm_start is not None and self.solver.x0 is not None:
            raise refusal("give warm_start or solver.x0, not both", "warm_start")
        return self

    def operands(self) -> Iterator[tuple[str, str, Operand]]:
        """Every array in the request, with the section and the field that hold it."""
        for section, model in ("problem", self.problem), ("solver", self.solver):
            for field, value in model:
                if isinstance(value, Operand):
                    yield section, field, value


def parse_submission(document: Any, context: Context | None = None) -> Submission:
    try:
        return Submission.model_validate(document, context=context)
    except ValidationError as error:
        raise InvalidInput(*faults_from(error.errors(include_url=False, include_input=False))) from None
