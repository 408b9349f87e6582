"""What a solve returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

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
    dual: Array | None = field(default=None, repr=False)
    bound_dual: Array | None = field(default=None, repr=False)
    certificate: Array | None = field(default=None, repr=False)

    def arrays(self) -> dict[str, Array]:
        """Those that it has, by the names of a solution's fields."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @cached_property
    def trace(self) -> list[TracePoint]:
        return [TracePoint.model_validate(point) for point in self.points]
