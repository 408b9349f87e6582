"""What first-order methods ask of the two halves of F = f + g."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.smooth_sum import Point, SmoothSum
from proxserve.solver.problems.terms import Duals


class Simple(Protocol):
    """A function with a prox."""

    def value(self, x: Array, /) -> float: ...

    def prox(self, v: Array, step: float, /) -> Array: ...


@dataclass(frozen=True)
class Composite:
    """f + g, for a smooth f and a simple g."""

    smooth: SmoothSum
    simple: Simple
    lower_bound: Callable[[Point, Array], float | None] | None = None
    """A dual value, from a point and f's gradient there, or None if they give none."""
    duals: Callable[[Array, Array], Duals] | None = None
    """The multipliers of g's terms, from a point and a subgradient of g there."""

    def value(self, point: Point) -> float:
        return self.smooth.value(point) + self.simple.value(point.x)
