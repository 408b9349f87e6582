"""The sorted L1 norm of SLOPE (Bogdan, van den Berg, Sabatti, Su and Candès, 2015)."""

from typing import Self

import numpy as np
import scipy

from proxserve.arrays import Array, Entries, Indices, Mask
from proxserve.schema.kinds.penalties import SlopePenalty
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.function import one_step
from proxserve.solver.functions.penalties.l1 import L1
from proxserve.solver.functions.penalties.penalty import PENALTIES, SparsityNorm
from proxserve.solver.functions.registry import TERMS, spread

TIE, BISECTIONS = 1e-13, 60


class SortedL1(SparsityNorm):
    """Σ wᵢ|z|₍ᵢ₎, with both sorted downward. The prox is an isotonic regression of the sorted magnitudes."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    @property
    def thresholds(self) -> tuple[Entries, Entries]:
        return 0.0, self.weights[0]

    def restricted(self, entries: Indices) -> Self:
        return type(self)(self.weights[: entries.size])

    def value(self, z: Array) -> float:
        sizes = np.sort(np.abs(z[z != 0]))[::-1]
        return float(self.weights[: sizes.size] @ sizes)

    def dual_norm(self, y: Array) -> float:
        sums = np.cumsum(np.sort(np.abs(y[y != 0]))[::-1])
        return float((sums / np.cumsum(self.weights[: sums.size])).max(initial=0.0))

    def prox(self, v: Array, step: Entries) -> Array:
        order, shrunk = np.argsort(-np.abs(v)), np.empty(v.size)
        shrunk[order] = scipy.optimize.isotonic_regression(
            np.abs(v)[order] - one_step(step) * self.weights, increasing=False
        ).x
        return np.copysign(np.maximum(shrunk, 0), v)

    def subgradient(self, z: Array) -> Array:
        subgradient = np.empty(z.size)
        subgradient[np.argsort(-np.abs(z), kind="stable")] = self.weights
        return np.asarray(subgradient * np.sign(z))

    def subgradient_near(self, z: Array, y: Array, at_lower: Mask, at_upper: Mask) -> Array:
        """Tied entries share their weights. Those at a bound take what the others leave, as evenly as they can."""
        subgradient, (order, starts) = np.zeros(z.size), clusters(z)
        if not order.size:
            return subgradient
        signs, counts = np.sign(z[order]), np.diff(starts, append=order.size)
        wanted, total = y[order] * signs, np.add.reduceat(self.weights[: order.size], starts)
        at_lower, at_upper = at_lower[order], at_upper[order]
        shares = wanted + np.repeat((total - np.add.reduceat(wanted, starts)) / counts, counts)
        if (is_bound := at_lower | at_upper).any():
            floor = np.where(np.where(signs > 0, at_upper, at_lower), -np.inf, wanted)
            ceiling = np.where(np.where(signs > 0, at_lower, at_upper), np.inf, wanted)
            low, width = np.zeros(starts.size), self.weights[0]
            for _ in range(BISECTIONS):
                width = width / 2
                filled = np.minimum(np.maximum(np.repeat(low + width, counts), floor), ceiling)
                low += width * (np.add.reduceat(filled, starts) <= total)
            shares = np.where(np.repeat(np.logical_or.reduceat(is_bound, starts), counts), filled, shares)
        subgradient[order] = signs * shares
        return subgradient


def clusters(z: Array) -> tuple[Indices, Indices]:
    """The entries that are not zero, from the largest down; and where each run of tied magnitudes starts."""
    sizes, order = np.abs(z), np.flatnonzero(z)
    order = order[np.argsort(-sizes[order])]
    return order, np.flatnonzero(np.diff(sizes[order], prepend=np.inf) < -TIE * sizes[order])


def _of_glm(penalty: SlopePenalty, penalised: Mask, tasks: int) -> tuple[SparsityNorm, Entries]:
    """The Newton method takes the first weight to be 1."""
    weights = spread(penalty.weights, penalised.shape)
    return SortedL1(weights / weights[0]) if weights[0] else L1(), weights[0]


TERMS.define(request.Slope, lambda term, shape: SortedL1(spread(term.weights, shape)))
PENALTIES.define(SlopePenalty, _of_glm)
