"""Bounds on how far a sum of convex terms is above its optimum, from the functions' values and conjugates alone.

For multipliers y with r = Σ Kᵀy, and any x′,

    F(x) − F(x′) ≤ Σ [f(z) + f*(y) − yᵀz] + rᵀ(x − x′).

No bracket is negative, so a small sum is not the difference of two large numbers. The last part is bounded where the
terms confine x′, and otherwise r is removed.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.composite.absorption import Confinement, absorptions
from proxserve.solver.certificates.composite.balance import Balance
from proxserve.solver.certificates.composite.measurement import ROUNDING, Measurement
from proxserve.solver.certificates.composite.repair import Repair, Repaired, limits_of
from proxserve.solver.certificates.composite.scales import NEGLIGIBLE
from proxserve.solver.certificates.verdict import Obstacle
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.functions.quadratics import Polynomial, Quadratic
from proxserve.solver.problems.terms import Duals, Term

ITERATED = 1e-13
"""Conjugate gradients leave this share of an imbalance. With more left, a bound is only an estimate."""


class Bound(NamedTuple):
    """A gap, and the multipliers that give it."""

    gap: float
    duals: Duals
    is_estimate: bool = False
    obstacle: Obstacle | None = None


class Bounds:
    """The ways to turn almost balanced multipliers into a bound."""

    def __init__(self, terms: list[Term], size: int, tol: float, kkt_only: bool) -> None:
        self._terms, self._size, self.tol, self._kkt_only = terms, size, tol, kkt_only
        self._can_shrink = not any(isinstance(t.function, Polynomial) and t.function.q.any() for t in terms)
        """Whether all multipliers may be scaled down together. That of a linear part is fixed."""

    @cached_property
    def _confinement(self) -> Confinement:
        return Confinement(self._terms, self._size)

    def at(self, balance: Balance, scale: float, control: Control, thorough: bool) -> Iterator[Bound]:
        """From the cheapest to find."""
        point, wanted = balance.point, self.tol * scale
        for duals in () if self._kkt_only else absorptions(balance):
            yield self._shrunk(point, duals)
            if control.has_expired():
                break
        if self._can_shrink and (point.primal_residual <= self.tol or point.is_feasible):
            # y = 0 always balances, and proves an optimum at which every term is at its own least.
            idle = self._shrunk(point, balance.duals, most=0.0)
            yield from [idle] * (idle.gap <= wanted)
        own = fenchel_gaps(point, balance.duals)
        is_close = own <= wanted and point.primal_residual <= self.tol and balance.residual() <= self.tol
        if is_close:
            yield Bound(own + self._confinement.worth(balance), balance.duals)
        if is_close or (point.is_feasible and own < np.inf and (thorough or bool(point.exact)) and not self._kkt_only):
            repaired = Repair(balance, limits_of(balance, max(0.1 * wanted, own)), scale, control).run()
            yield from self._from_repaired(balance, repaired, is_close)

    def _from_repaired(self, balance: Balance, repaired: Repaired, is_close: bool) -> Iterator[Bound]:
        point, duals, step = balance.point, repaired.duals, repaired.step
        obstacle = None if repaired.dependent is None else Obstacle("dependent", repaired.dependent)
        if not repaired.miss <= (0.0 if repaired.is_direct else NEGLIGIBLE * self.tol):
            yield Bound(np.inf, balance.duals, is_estimate=True, obstacle=obstacle)
            return
        drift, is_estimate = float(repaired.left @ np.abs(point.x)), repaired.miss > ITERATED
        shrunk = self._shrunk(point, duals, step=step)
        if is_close or not is_estimate:
            yield Bound(shrunk.gap + drift, shrunk.duals, is_estimate, obstacle)
        if is_close:
            # A multiplier just outside a curved domain is worth its distance times that of the optimum, taken as 2z.
            inside = {term: y if term.function.separable else term.weighted.dual_point(y) for term, y in duals.items()}
            outside = sum(2 * length(duals[term] - y) * length(point.images[term]) for term, y in inside.items())
            yield Bound(fenchel_gaps(point, inside, step) + outside + drift, inside, True, obstacle)

    def _shrunk(self, point: Measurement, duals: Duals, most: float = 1.0, step: Array | None = None) -> Bound:
        """Balanced multipliers stay so when they are scaled into the conjugates' domains."""
        free = [term for term in duals if not isinstance(term.function, Polynomial)]
        share = min([most, *(term.weighted.dual_scaling(duals[term]) for term in free if most)])
        if share == 1 or (not self._can_shrink and share >= 1 - ROUNDING):
            return Bound(fenchel_gaps(point, duals, step), duals)
        if not self._can_shrink or (most and not share):
            return Bound(np.inf, duals, is_estimate=True)
        duals = {term: share * y for term, y in duals.items()}
        return Bound(fenchel_gaps(point, duals, step, share), duals)


def fenchel_gaps(point: Measurement, duals: Duals, step: Array | None = None, share: float = 1.0) -> float:
    """The sum of the brackets. A quadratic term's multiplier is `share` times its gradient at x − step."""
    gap = 0.0
    for term, y in duals.items():
        if isinstance(function := term.function, Quadratic) and (step is not None or share < 1):
            move = (1 - share) * point.images[term] + (0.0 if step is None else share * term.operator.apply(step))
            gap += 0.5 * term.weight * abs(float(move @ function.hessian.apply(move)))
        elif not isinstance(function, Polynomial):
            gap += point.fenchel_gap(term, y)
    return gap if gap == gap else np.inf
