"""Convex sets of vectors."""

import math
from abc import abstractmethod

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.schema.arrays.operands import Operand, bound_values
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.function import SLACK, Set, length
from proxserve.solver.functions.registry import TERMS
from proxserve.solver.operators.entrywise import collapsed


def simplex_threshold(v: Array, total: float) -> float:
    """The τ with Σ max(v − τ, 0) = total."""
    largest = float(v.max())
    # Only these can be above τ, and measuring from the largest keeps their digits.
    near = np.sort(v[v >= largest - total] - largest)[::-1]
    return largest + float(((np.cumsum(near) - total) / np.arange(1, near.size + 1)).max())


def onto_simplex(v: Array, total: float) -> Array:
    v = v - v.max()
    return np.asarray(np.maximum(v - simplex_threshold(v, total), 0))


def onto_l1_ball(v: Array, radius: float) -> Array:
    return v if np.abs(v).sum() <= radius else np.copysign(onto_simplex(np.abs(v), radius), v)


class Box(Set):
    """lower ≤ z ≤ upper, with infinities for no bound."""

    separable = True

    def __init__(self, lower: Entries, upper: Entries) -> None:
        self.lower, self.upper = lower, upper
        self._least, self._most = np.where(lower == -np.inf, 0, -np.inf), np.where(upper == np.inf, 0, np.inf)

    def project(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def dual_point(self, y: Array) -> Array:
        return np.minimum(np.maximum(y, self._least), self._most)

    def conjugate(self, y: Array) -> float:
        return self.gap(np.zeros(y.size), y)

    def gap(self, z: Array, y: Array) -> float:
        return float(y @ (np.where(y > 0, self.upper, np.where(y < 0, self.lower, z)) - z))


class Simplex(Set):
    """z ≥ 0 and Σ zᵢ = total."""

    def __init__(self, total: float) -> None:
        self.total = total

    def project(self, v: Array) -> Array:
        return onto_simplex(v, self.total)

    def conjugate(self, y: Array) -> float:
        return self.total * float(y.max())


class L1Ball(Set):
    """‖z‖₁ ≤ radius."""

    even = True

    def __init__(self, radius: float) -> None:
        self.radius = radius

    def project(self, v: Array) -> Array:
        return onto_l1_ball(v, self.radius)

    def conjugate(self, y: Array) -> float:
        return self.radius * float(np.abs(y).max())


class L2Ball(Set):
    """‖z‖₂ ≤ radius."""

    even = True

    def __init__(self, radius: float) -> None:
        self._radius = radius

    def project(self, v: Array) -> Array:
        return v if (size := length(v)) <= self._radius else v * (self._radius / size)

    def conjugate(self, y: Array) -> float:
        return self._radius * length(y)


class Cone(Set):
    """Its conjugate is 0 on the polar cone, whose points project to 0."""

    def dual_point(self, y: Array) -> Array:
        return y - self.project(y)

    @abstractmethod
    def metric(self, y: Array) -> Array:
        """A semidefinite W, linear in y, such that y + Wd leaves the polar cone only to second order in d."""

    def conjugate(self, y: Array) -> float:
        return 0.0 if length(self.project(y)) <= SLACK * length(y) else np.inf


class SecondOrderCone(Cone):
    """‖z[1:]‖₂ ≤ z[0]."""

    def project(self, v: Array) -> Array:
        height, width = v[0], length(v[1:])
        if width <= abs(height):
            return v if height >= 0 else np.zeros(v.size)
        middle = (height + width) / 2
        return np.concatenate([[middle], v[1:] * (middle / width)])

    def dual_point(self, y: Array) -> Array:
        return -self.project(-y)

    def metric(self, y: Array) -> Array:
        arrow = -y[0] * np.eye(y.size)
        arrow[0], arrow[:, 0] = -y, -y
        return np.asarray(arrow)


def box_of(lower: Operand | None, upper: Operand | None, size: int) -> Box:
    def side(bound: Operand | None, absent: float) -> Entries:
        return collapsed(bound_values(bound, size if bound is not None and bound.shape else 1, absent))

    return Box(side(lower, -np.inf), side(upper, np.inf))


TERMS.define(request.Box, lambda term, shape: box_of(term.lower, term.upper, math.prod(shape)))
TERMS.define(request.Nonnegative, lambda term, shape: Box(0.0, np.inf))
TERMS.define(request.Nonpositive, lambda term, shape: Box(-np.inf, 0.0))
TERMS.define(request.EqualZero, lambda term, shape: Box(0.0, 0.0))
TERMS.define(request.Simplex, lambda term, shape: Simplex(term.total))
TERMS.define(request.L1Ball, lambda term, shape: L1Ball(term.radius))
TERMS.define(request.L2Ball, lambda term, shape: L2Ball(term.radius))
TERMS.define(request.SecondOrderCone, lambda term, shape: SecondOrderCone())
