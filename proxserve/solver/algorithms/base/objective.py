"""F = f + g, as first-order methods take it: a sum of terms that have gradients, and a function with a prox."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.linear.gram import Gram, diagonal_of, product_of
from proxserve.solver.operators.spectrum import largest_eigenvalue
from proxserve.solver.problems.terms import Duals, Term
from proxserve.solver.structure.curvature import curvature_bound

VALUE_ROUNDING = 1e-14


class Point(NamedTuple):
    """x with its image under f's affine map. Images extrapolate as x does, so momentum costs no product."""

    x: Array
    image: Array

    def extrapolate(self, previous: "Point", by: float) -> "Point":
        return Point(self.x + by * (self.x - previous.x), self.image + by * (self.image - previous.image))


class SmoothSum:
    """The smooth part of every first-order method, for terms, lassos and GLMs alike."""

    def __init__(self, terms: list[Term], size: int, control: Control) -> None:
        self.terms, self.size, self._control = terms, size, control
        self._only = terms[0] if len(terms) == 1 else None
        ends = np.cumsum([term.size for term in terms], dtype=int).tolist()
        self._parts = [(term, slice(end - term.size, end)) for term, end in zip(terms, ends, strict=True)]

    @cached_property
    def grams(self) -> list[Gram]:
        """Their sum bounds the Hessian, barriers aside."""
        curved = (term for term in self.terms if not isinstance(term.function, Linear))
        return [curvature_bound(term) for term in curved if not term.is_barrier]

    @cached_property
    def diagonal(self) -> Array:
        """That of the bound."""
        return diagonal_of(self.grams, self.size)

    def at(self, x: Array) -> Point:
        if self._only:
            return Point(x, self._only.image(x))
        return Point(x, np.concatenate([np.empty(0), *(term.image(x) for term in self.terms)]))

    def value(self, point: Point) -> float:
        if self._only:
            return self._only.weighted.value(point.image)
        return sum((term.weighted.value(point.image[part]) for term, part in self._parts), 0.0)

    def gradient(self, point: Point) -> Array:
        if self._only:  # A product may return its argument, and callers add to the gradient.
            return self._only.operator.adjoint(self._only.weighted.subgradient(point.image)).copy()
        total = np.zeros(self.size)
        for term, part in self._parts:
            term.operator.add_adjoint(term.weighted.subgradient(point.image[part]), total)
        return total

    def lipschitz(self) -> float:
        """An upper bound on the gradient's Lipschitz constant."""
        return np.inf if any(term.is_barrier for term in self.terms) else self._lipschitz

    @cached_property
    def _lipschitz(self) -> float:
        if all(gram.is_diagonal for gram in self.grams):
            return float(self.diagonal.max())
        if len(self.grams) == 1 and (gram := self.grams[0]).middle is None and isinstance(gram.weights, float):
            return gram.weights * gram.operator.norm() ** 2
        return largest_eigenvalue(self._bound_times, self.size)

    def _bound_times(self, x: Array) -> Array:
        self._control.check()
        return product_of(self.grams, x)

    def curvature(self, direction: Array) -> float:
        return float(direction @ self._bound_times(direction))

    def bregman_divergence(self, start: Point, end: Point) -> float:
        """f(end) above its linearisation at `start`, less what rounding could explain."""
        total = 0.0
        for term, part in self._parts:
            function, before, after = term.weighted, start.image[part], end.image[part]
            move, gradient = after - before, function.subgradient(before)
            if length(move) <= VALUE_ROUNDING * length(before + term.offset):
                continue
            values = function.value(after), function.value(before)
            if not np.isfinite(values[0]):
                return np.inf
            rounding = VALUE_ROUNDING * (abs(values[0]) + abs(values[1]) + np.abs(gradient) @ np.abs(before))
            by_values = values[0] - values[1] - float(gradient @ move)
            if isinstance(term.function, Quadratic) or abs(by_values) < 1e4 * rounding:
                # The values cancel, but over so short a move the function is as good as quadratic.
                by_values = 0.5 * float((function.subgradient(after) - gradient) @ move)
            total += by_values - VALUE_ROUNDING * rounding
        return total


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
