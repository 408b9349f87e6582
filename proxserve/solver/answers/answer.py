"""What a solve returns."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from proxserve.arrays import Array, Indices
from proxserve.schema.base import parse
from proxserve.schema.jobs.predictions import PredictionRequest
from proxserve.schema.jobs.results import Result, TracePoint
from proxserve.solver.answers.prediction import predict
from proxserve.solver.answers.trace import Point


@dataclass(frozen=True)
class Answer:
    """Beside `result` and the trace, the fields of a solution. Those that do not apply are None."""

    x: Array | None
    """None for a completion, whose matrix is U·diag(s)·Vt."""
    result: Result
    points: list[Point] = field(repr=False)
    """The trace as plain dictionaries."""
    intercept: float | Array | None = None
    feature_names: list[str] | None = None
    categories: list[dict[str, Any]] | None = field(default=None, repr=False)
    row_names: list[str] | None = field(default=None, repr=False)
    iterates: Array | None = field(default=None, repr=False)
    times: Array | None = field(default=None, repr=False)
    dual: Array | None = field(default=None, repr=False)
    bound_dual: Array | None = field(default=None, repr=False)
    certificate: Array | None = field(default=None, repr=False)
    loss: str | None = None
    classes: list[Any] | None = None
    path: dict[str, Any] | None = field(default=None, repr=False)
    """Its `coefficients` are a SciPy array."""
    cv: dict[str, Any] | None = field(default=None, repr=False)
    U: Array | None = field(default=None, repr=False)
    s: Array | None = field(default=None, repr=False)
    Vt: Array | None = field(default=None, repr=False)
    rank: int | None = None
    row_ids: list[Any] | Indices | None = field(default=None, repr=False)
    col_ids: list[Any] | Indices | None = field(default=None, repr=False)
    mean: float | None = None
    row_effects: Array | None = field(default=None, repr=False)
    col_effects: Array | None = field(default=None, repr=False)
    seen: dict[str, Any] | None = field(default=None, repr=False)
    """Which entries were observed, as compressed rows. Only predictions use it."""

    def solution(self) -> dict[str, Any]:
        """The fields that it has, as plain values, dictionaries and NumPy arrays."""
        found = {each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("result", "points")}
        if self.path is not None and (rows := self.path.get("coefficients")) is not None:
            parts = {name: getattr(rows, name) for name in ("indptr", "indices", "data")}
            found["path"] = self.path | {"coefficients": {"format": "csr", "shape": list(rows.shape), **parts}}
        return {name: value for name, value in found.items() if value is not None}

    def arrays(self) -> dict[str, Array]:
        """Those of them that are arrays."""
        return {name: value for name, value in self.solution().items() if hasattr(value, "dtype")}

    def predict(self, **request: Any) -> dict[str, Any]:
        """As `POST /v1/jobs/{id}/predict` answers these fields."""
        return predict(self.solution(), parse(PredictionRequest, request, None))

    @cached_property
    def trace(self) -> list[TracePoint]:
        return [TracePoint.model_validate(point) for point in self.points]
