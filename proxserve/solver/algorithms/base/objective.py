"""What first-order methods ask of the two halves of F = f + g."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from proxserve.arrays import Array
from proxserve.solver.problems.terms import Duals


class Point(NamedTuple):
    """x with its image under f's affine map. Images extrapolate as x does, so momentum costs no product."""

    x: Array
    image: Array

    def extrapolate(self, previous: "Point", by: float) -> "Point":
        return Point(self.x + by * (self.x - previous.x), self.image + by * (self.image - previous.image))


class Smooth(Protocol):
    def at(self, x: Array) -> Point: ...

    def value(self, point: Point) -> float: ...

    def gradient(self, point: Point) -> Array: ...

    def lipschitz(self) -> float:
        """An upper bound on the gradient's Lipschitz constant."""

    def curvature(self, direction: Array) -> float:
        """The second derivative along a unit direction."""

    def excess(self, start: Point, end: Point) -> float:
        """f(end) above its linearisation at `start`, less what rounding could explain."""


class Simple(Protocol):
    def value(self, x: Array, /) -> float: ...

    def prox(self, v: Array, step: float, /) -> Array: ...


@dataclass(frozen=True)
class Composite:
    smooth: Smooth
    simple: Simple
    lower_bound: Callable[[Point, Array], float | None] | None = None
    """A dual value, from a point and f's gradient there, or None if they give none."""
    duals: Callable[[Array, Array], Duals] | None = None
    """The multipliers of g's terms, from a point and a subgradient of g there."""

    def value(self, point: Point) -> float:
        return self.smooth.value(point) + self.simple.value(point.x)
