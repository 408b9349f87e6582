"""Turning multipliers that almost balance into ones that do, Σ Kᵀy = 0. Only the test of the result is trusted."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.measurement import ROUNDING, Balance, Measurement
from proxserve.solver.control import Control
from proxserve.solver.functions.quadratics import Linear, Quadratic, SquaredNorm
from proxserve.solver.functions.sets import Box
from proxserve.solver.linear.factors import Solver
from proxserve.solver.linear.gram import Gram
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.operators.entrywise import collapsed
from proxserve.solver.terms import Duals, Term, pull_of

MOST_ABSORBERS, MOST_RETAKES = 4, 3
REFINEMENTS, SHIFT, INNER_REDUCTION, INNER_STEPS = 6, 1e-13, 1e-8, 150
SHARP_NOISE = 1e-28
"""Over the tolerance, this is the least shift at which the rounding of a gradient cannot pass for a gain."""


def absorptions(point: Measurement, duals: Duals) -> Iterator[Duals]:
    """The imbalance handed to terms whose operators can take it up directly, with each of a few going first."""
    takers = [term for term in duals if not isinstance(term.function, Linear)]
    takers = [term for term in takers if term.operator.scaling is not None or term.operator.is_orthogonal]
    takers.sort(key=lambda term: (not isinstance(term.function, SquaredNorm), isinstance(term.function, Quadratic)))
    imbalance = pull_of(duals, point.x.size) if takers else np.empty(0)
    for first in takers[:MOST_ABSORBERS]:
        changed, left = dict(duals), imbalance.copy()
        for term in first, *(other for other in takers if other is not first):
            share = term.operator.preimage(left)
            if share is not None and share.any():
                changed[term] = duals[term] - share
                left[term.operator.where] = 0.0
        if not left.any():
            yield changed


class Balancer:
    """Moves each y by W·K·d, for the d that cancels Σ Kᵀy if there is one. That is the least change in W's metric."""

    def __init__(self, grams: dict[Term, Gram], size: int, control: Control) -> None:
        self.grams, self._size, self._ones = grams, size, np.ones(len(grams))
        self._system = NormalSystem(size, list(grams.values()), control)
        self._diagonal = self._system.diagonal(self._ones)

    @classmethod
    def at(cls, point: Measurement, duals: Duals, control: Control) -> "Balancer":
        """With W as how freely each multiplier can move without widening the gap, which is like a Hessian."""
        return cls(
            {term: gram for term, y in duals.items() if (gram := _freedom(point, term, y))}, point.x.size, control
        )

    def _shift(self, share: float) -> Array:
        return np.where(self._diagonal > 0, share * self._diagonal, 1.0)

    @cached_property
    def _solve(self) -> Solver:
        return self._system.solver(self._ones, self._shift(SHIFT), INNER_REDUCTION, INNER_STEPS)

    def balance(self, duals: Duals) -> tuple[Duals, Array]:
        """The multipliers, and d."""
        best, least = (duals, total := np.zeros(self._size)), np.inf
        for _ in range(REFINEMENTS):
            pull = pull_of(duals, self._size)
            miss = float(pull @ (pull / np.where(self._diagonal > 0, self._diagonal, np.inf)))
            best = (duals, total) if miss < least else best
            if not 0 < miss < 0.01 * least:
                break
            move, least = self._solve(pull), miss
            moves = {term: gram.weigh(term.operator.apply(move)) for term, gram in self.grams.items()}
            duals, total = duals | {term: duals[term] - change for term, change in moves.items()}, total + move
        return best

    def newton_step(self, balance: Balance, tol: float) -> Array | None:
        """d again, but true to directions of very little curvature; None if r pulls on an entry that has none."""
        if (np.abs(balance.pull) > ROUNDING * balance.gross)[self._diagonal == 0].any():
            return None
        sharp = self._system.sharp_solver(self._shift(min(SHARP_NOISE / (tol or 1e-6), SHIFT)))
        return (sharp or self._solve)(balance.pull * (self._diagonal > 0))


def newton_gain(point: Measurement, balance: Balance, balancer: Balancer, tol: float, control: Control) -> float:
    """rᵀd: what a Newton step would gain. A small r can promise much along a direction with little curvature.

    A constraint cannot pull the other way, so multipliers that the step would reverse are dropped, and it is retaken.
    """
    gain = 0.0
    for _ in range(MOST_RETAKES):
        if (move := balancer.newton_step(balance, tol)) is None:
            return np.inf
        gain, kept = max(gain, abs(float(balance.pull @ move))), dict(balance.duals)
        for term, gram in balancer.grams.items():
            if isinstance(box := term.function, Box):
                y = kept[term]
                reversed_ = (y * (y - gram.weigh(term.operator.apply(move))) < 0) & (box.lower != box.upper)
                kept[term] = np.where(reversed_, 0.0, y) if reversed_.any() else y
        if all(y is balance.duals[term] for term, y in kept.items()):
            break
        balance, balancer = Balance(point, kept), Balancer.at(point, kept, control)
    return gain


def _freedom(point: Measurement, term: Term, y: Array) -> Gram | None:
    function, z = term.weighted, point.inside[term]
    if isinstance(term.function, Linear):
        return None
    if isinstance(term.function, Quadratic):
        if not function.convex:
            return Gram(term.operator, term.weight * term.function.hessian.row_sums)
        return Gram(term.operator, term.weight, term.function.hessian)
    if function.is_smooth or (term.is_barrier and function.separable):
        return Gram(term.operator, collapsed(function.curvature(z)))
    height, width = float(np.abs(y).max()), float(point.size_of(term).max()) or point.units.length
    if not height:
        return None
    if not (function.separable and function.convex):
        return Gram(term.operator, height / width)
    # At a kink the prox stays put when y is nudged either way, and there y moves for nothing.
    step, nudge = width / height, 1e-4 * height
    at_kink = function.prox(z + step * (y + nudge), step) == function.prox(z + step * (y - nudge), step)
    return Gram(term.operator, (1e5 * height * at_kink + 0.1 * np.abs(y)) / width)
