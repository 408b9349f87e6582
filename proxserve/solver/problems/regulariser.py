"""All that a GLM adds to its loss, on the flattened x: a penalty that λ scales, a ridge, and bounds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.schema.kinds.glm import Glm
from proxserve.solver.functions.penalties import l1
from proxserve.solver.functions.penalties.penalty import PENALTIES, EntrywisePenalty, SparsityNorm

L1, OMEGA, UNITS, L2, LOWER, UPPER = range(6)
"""The rows of a regulariser's table, which kernels read. λ scales the first three."""
STRONGEST = 1e150
"""No gradient of data within the limits is as large, and its square is finite."""
_PLAIN = l1.L1()


@dataclass(frozen=True)
class _Row:
    index: int

    def __get__(self, regulariser: "Regulariser", _: object = None) -> Array:
        row: Array = regulariser.table[self.index]
        return row


@dataclass(frozen=True)
class Regulariser:
    """N(x) + Σ (l2/2)x², with lower ≤ x ≤ upper, where N(x) = function(units∘x).

    `l1` and `omega` are the function's two `thresholds`, times the units.
    """

    table: Array
    function: SparsityNorm = _PLAIN

    l1, omega, units, l2, lower, upper = map(_Row, range(6))

    @cached_property
    def thresholds(self) -> Array:
        """The largest gradient at which an entry stays at zero, if the others do."""
        return self.l1 + self.omega

    @cached_property
    def holds_all(self) -> bool:
        """Whether every entry has a threshold."""
        return bool(self.thresholds.min() > 0)

    def scaled(self, strength: float) -> Self:
        table = np.empty(self.table.shape)
        table[L2:] = self.table[L2:]
        np.minimum(np.multiply(self.table[:L2], strength, out=table[:L2]), STRONGEST, out=table[:L2])
        return replace(self, table=table)

    def restricted(self, entries: Indices) -> Self:
        """To these entries, the others being zero."""
        return type(self)(self.table.take(entries, axis=1), self.function.restricted(entries))

    def pinned(self) -> "Regulariser":
        """The limit as λ grows: what is penalised stays at zero."""
        table = self.table.copy()
        table[LOWER:, self.units > 0] = table[:L2] = 0.0
        return Regulariser(table)

    def tangent(self, x: Array) -> "Regulariser":
        """A convex regulariser that lies above this one and, but for a constant, touches it at x."""
        return self

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def norm(self, x: Array) -> float:
        return self.function.value(self.units * x)

    def value(self, x: Array) -> float:
        return self.norm(x) + 0.5 * float((self.l2 * x) @ x)

    def dual_norm(self, v: Array) -> float:
        """For a v that is zero where nothing is penalised."""
        return self.function.dual_norm(self._per_unit(v))

    def _per_unit(self, v: Array) -> Array:
        return v / (self.units if self.holds_all else np.where(self.units > 0, self.units, np.inf))

    def subgradient(self, x: Array, v: Array) -> Array:
        """Of N at x. Where there is a choice that matters to `norm_dual_part`, it suits v."""
        bounds = x == self.lower, x == self.upper
        return self.units * self.function.subgradient_near(self.units * x, self._per_unit(v), *bounds)

    def norm_dual_part(self, x: Array, v: Array) -> Array:
        """The part of the negative gradient v that N must balance at x, after the ridge and the bounds."""
        part = v - self.l2 * x if self.holds_all else np.where(self.thresholds > 0, v - self.l2 * x, 0.0)
        at_lower, at_upper = x == self.lower, x == self.upper
        if at_lower.any() or at_upper.any():
            own = self.subgradient(x, part)
            part = np.where((at_lower & (part < own)) | (at_upper & (part > own)), own, part)
        return part

    def ridge_gap(self, x: Array, v: Array) -> float:
        """R(x) + R*(v) − xᵀv for the ridge and the bounds, where R*(v) = vz − R(z) at its maximiser z."""
        at = np.flatnonzero((v != 0) | (self.l2 > 0))
        x, v, l2 = x[at], v[at], self.l2[at]
        z = np.minimum(np.maximum(v / l2, self.lower[at]), self.upper[at])
        return abs(float((0.5 * l2 * (x + z) - v) @ (x - z))) if np.isfinite(z).all() else np.inf

    def unopposed(self, x: Array) -> Mask:
        """The entries that could grow for ever at no cost."""
        return np.asarray((self.thresholds + self.l2 == 0) & np.isinf(np.where(x > 0, self.upper, self.lower)))


@dataclass(frozen=True, kw_only=True)
class Majorised(Regulariser):
    """N(x) = Σ (units/scales)·p(scales·|x|), for a p that is no norm. Methods and checks work on its `tangent`."""

    penalty: EntrywisePenalty
    scales: Array

    def norm(self, x: Array) -> float:
        return float((self.units / self.scales) @ self.penalty.values(self.scales * np.abs(x)))

    def tangent(self, x: Array) -> Regulariser:
        table, (slope, curvature) = self.table.copy(), self.penalty.majoriser(self.scales * np.abs(x))
        table[L2] += curvature * self.units * self.scales
        table[L1] = table[UNITS] = slope * self.units
        return Regulariser(table)


def unit_regulariser(problem: Glm, scales: Array, ridge: float) -> Regulariser:
    """At λ = 1. A norm sees each column's coefficients times its factor and its scale."""
    rows = [0 * scales, 0 * scales, problem.factors() * scales, ridge * scales**2, *problem.bounds()]
    table = np.repeat(rows, problem.tasks, axis=1)
    function, weights = PENALTIES[type(problem.penalty)](problem.penalty, table[UNITS] > 0, problem.tasks)
    table[UNITS] *= weights
    if isinstance(function, EntrywisePenalty):
        table[L1] = function.derivatives(np.zeros(1)) * table[UNITS]
        return Majorised(table, penalty=function, scales=np.repeat(scales, problem.tasks))
    for row, threshold in zip((L1, OMEGA), function.thresholds, strict=True):
        table[row] = threshold * table[UNITS]
    return Regulariser(table, function)
