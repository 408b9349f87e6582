"""The BOUNDS section."""

import math
from collections.abc import Iterator

from proxserve.errors import quote
from proxserve.formats.mps.lines import BadLine
from proxserve.schema.arrays.operands import NO_BOUND_MAGNITUDE

WITH_VALUE = ("LO", "UP", "FX")
CONTINUOUS = (*WITH_VALUE, "FR", "MI", "PL")
DISCRETE = {"BV": "binary", "LI": "integer", "UI": "integer", "SC": "semi-continuous", "SI": "semi-integer"}


class Bounds:
    """Solvers differ on which of two bounds on one side holds, so a second one is refused."""

    def __init__(self) -> None:
        self._lower: dict[str, float] = {}
        self._upper: dict[str, float] = {}
        self._free: dict[str, float] = {}
        """FR only lifts the default lower bound, so a LO or UP may follow it."""

    def add(self, kind: str, column: str, value: float | None) -> None:
        if value is not None and abs(value) >= NO_BOUND_MAGNITUDE:
            value = math.copysign(math.inf, value)
        if kind == "FR":
            self._free[column] = -math.inf
        for side, bounds, absent, kinds in (
            ("lower", self._lower, -math.inf, ("LO", "FX", "MI", "FR")),
            ("upper", self._upper, math.inf, ("UP", "FX", "PL", "FR")),
        ):
            bound = absent if value is None else value
            if kind not in kinds:
                continue
            if bound == -absent:
                raise BadLine(f"the {side} bound of column {quote(column)} counts as {bound}, which no value meets")
            if bounds.get(column, bound) != bound:
                raise BadLine(f"column {quote(column)} has a second {side} bound")
            if kind != "FR":
                bounds[column] = bound
        if (low := self._lower.get(column, -math.inf)) > (high := self._upper.get(column, math.inf)):
            raise BadLine(f"the lower bound of column {quote(column)}, {low:g}, is above its upper bound, {high:g}")

    def below_zero(self) -> list[str]:
        """The columns whose upper bound is below the default lower one, which by custom then goes."""
        negative = (column for column, bound in self._upper.items() if bound < 0)
        return [column for column in negative if column not in self._lower and column not in self._free]

    def settled(self) -> Iterator[tuple[str, str, float]]:
        """At most one LO and one UP for each column."""
        lower = dict.fromkeys(self.below_zero(), -math.inf) | self._free | self._lower
        for kind, bounds in ("LO", lower), ("UP", self._upper):
            yield from ((kind, column, bound) for column, bound in bounds.items())
