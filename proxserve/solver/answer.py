"""What a solve returns."""

from dataclasses import dataclass, field
from functools import cached_property

from proxserve.arrays import Array
from proxserve.schema.results import Result, TracePoint
from proxserve.solver.trace import Point


@dataclass(frozen=True)
class Answer:
    x: Array
    result: Result
    points: list[Point] = field(repr=False)
    """The trace as plain dictionaries."""
    intercept: float | None = None
    feature_names: list[str] | None = None
    iterates: Array | None = field(default=None, repr=False)
    times: Array | None = field(default=None, repr=False)

    @cached_property
    def trace(self) -> list[TracePoint]:
        return [TracePoint.model_validate(point) for point in self.points]
