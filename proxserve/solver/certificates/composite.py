"""The optimality of a point for a sum of terms, from the functions' values and conjugates alone.

For multipliers y with r = Σ Kᵀy, and any x′,

    F(x) − F(x′) ≤ Σ [f(z) + f*(y) − yᵀz] + rᵀ(x − x′).

No bracket is negative, so a small sum is not the difference of two large numbers. The last part is bounded where the
terms confine x′, and otherwise r is removed. If x violates a constraint, the cost of undoing that counts too.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.absorption import Confinement, absorptions
from proxserve.solver.certificates.balance import Balance
from proxserve.solver.certificates.measurement import FEASIBLE, ROUNDING, TINY, Measurement
from proxserve.solver.certificates.no_solution import FeasibleSearch, Lookout
from proxserve.solver.certificates.obstacles import Obstacle
from proxserve.solver.certificates.repair import Repair, Repaired, limits_of
from proxserve.solver.certificates.restoration import restored
from proxserve.solver.certificates.verdict import DILUTION, Verdict, relative_gap
from proxserve.solver.compensated import Wide
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.functions.function import length
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.terms import Duals, Hints, Term
from proxserve.solver.units import Units

FLOOR = 1e-4
"""For an optimum near zero, the gap is relative to this; or to 1e-5 of the objective's typical size, if less."""
NEGLIGIBLE = 1e-3
"""A share of the tolerance. Rounding below it needs no compensated arithmetic."""
ZERO = 1e-12
LARGEST_ALWAYS_RESTORED = 100


class _Bound(NamedTuple):
    """On how far the objective is above the optimum."""

    gap: float
    duals: Duals
    is_estimate: bool = False
    obstacle: Obstacle | None = None


class TermsCertificate:
    """What the certificates of convex and of non-convex sums share."""

    def __init__(self, terms: list[Term], size: int, tol: float, search: FeasibleSearch | None) -> None:
        self.tol, self._units, self._lookout = tol, Units(terms, size), Lookout(tol, search)
        self._floor = FLOOR

    def scale(self, objective: float) -> float:
        return max(abs(objective), self._floor)

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        hints = hints or Hints({})
        balance = self._measure(x + 0.0, hints.duals)
        verdict = self._judge(balance, hints, control, thorough)
        if not verdict.relative_gap <= self.tol:
            with suppress(Interrupted):
                return self._lookout.proof(balance.point, hints, control) or verdict
        return verdict

    def _measure(self, x: Array, given: Duals) -> Balance:
        """In float64 if that will do, else in compensated arithmetic."""
        point = Measurement(self._units, x)
        balance = self._balance(point, given)
        is_blurred = ROUNDING * balance.weight > NEGLIGIBLE * (self.tol or 1e-6) * self._yardstick(balance)
        is_blurred |= abs(point.objective) < self.tol * self._floor  # Rounding may have made it zero.
        is_blurred |= not all(
            point.is_rounding(t, ROUNDING * point.size_of(t)).all() for t in point.terms if t.function.is_set
        )
        if is_blurred and np.isfinite(point.objective):
            return self._balance(Measurement(self._units, Wide.of(x)), given)
        return balance

    def _balance(self, point: Measurement, given: Duals) -> Balance:
        duals = point.subgradients(given)
        return Balance(point, {t: t.weighted.dual_point(y) if t.function.convex else y for t, y in duals.items()})

    def _yardstick(self, balance: Balance) -> float:
        """What the gap is relative to: the objective, less any constant that dwarfs what x can change of it."""
        point = balance.point
        size, self._floor = min(abs(point.objective), DILUTION * point.variation), TINY
        size = min(size, max(DILUTION * abs(point.without_constants), FLOOR * point.variation))
        if size < FLOOR:
            typical = self._units.value or max(balance.weight, float(balance.gross.max()) * self._units.length)
            self._floor = max(FLOOR * min(typical / 10, 1.0), TINY)
        return max(size, self._floor)

    def _judge(self, balance: Balance, hints: Hints, control: Control, thorough: bool) -> Verdict:
        raise NotImplementedError


class ConvexCertificate(TermsCertificate):
    def __init__(
        self, terms: list[Term], size: int, tol: float, search: FeasibleSearch | None = None, kkt_only: bool = False
    ) -> None:
        """`kkt_only` reports on the method's own multipliers, which is what a quadratic program's user gets back."""
        super().__init__(terms, size, tol, search)
        self._kkt_only = kkt_only
        slopes = [
            f.c if isinstance(f, Linear) else f.q for t in terms if isinstance(f := t.function, Linear | Quadratic)
        ]
        self._can_shrink = not any(slope.any() for slope in slopes)
        """Whether all multipliers may be scaled down together. That of a linear part is fixed."""

    @cached_property
    def _confinement(self) -> Confinement:
        return Confinement(self._units.terms, self._units.size)

    def _judge(self, balance: Balance, hints: Hints, control: Control, thorough: bool) -> Verdict:
        point = balance.point
        if not np.isfinite(point.objective):
            return Verdict(point.x, None, point.objective, np.inf, measure="kkt")
        scale, doubt, complete = self._yardstick(balance), self._doubt(balance), True
        if lenient := self.tol * scale < (resolution := self._resolution(balance)) >= abs(point.objective):
            scale = resolution / (self.tol or 1e-6)
        best, wanted = _Bound(np.inf, balance.duals, is_estimate=True), self.tol * scale
        try:
            for bound in self._bounds(balance, scale, control, thorough):
                best = bound if bound.gap < best.gap or (bound.obstacle and best.gap == np.inf) else best
                if best.gap + doubt <= wanted:
                    break
            gap = best.gap + doubt
            if gap <= wanted and self._needs_restoring(point):
                balance, gap = self._restored(balance, best.duals, gap, wanted, control)
        except Interrupted:
            gap, complete = best.gap + doubt if point.is_feasible else np.inf, False
        obstacle = best.obstacle or (self._coarsest(balance, gap) if wanted < gap else None)
        verdict = self._verdict(balance, best._replace(gap=gap), scale)
        return verdict._replace(complete=complete, lenient=lenient, obstacle=obstacle)

    def _restored(
        self, balance: Balance, duals: Duals, gap: float, wanted: float, control: Control
    ) -> tuple[Balance, float]:
        """The gap with the cost of undoing the violations. Where they are not slight, x itself is moved."""
        point = balance.point
        if (feasible := restored(point, duals, self.tol, control)) is None:
            return balance, np.inf
        cost, largest = (
            max(feasible.objective - point.objective, 0.0),
            max(np.abs(each).max() for each in point.violations.values()),
        )
        if cost > wanted or max(point.primal_residual, largest) <= NEGLIGIBLE * self.tol:
            return balance, max(gap, cost)
        moved = self._measure(feasible.x, balance.duals)
        return moved, gap + abs(moved.point.objective - point.objective)

    def _verdict(self, balance: Balance, bound: _Bound, scale: float) -> Verdict:
        point, is_kkt = balance.point, self._kkt_only or bound.is_estimate
        gap = relative_gap(bound.gap, scale, point.objective)
        verdict = Verdict(point.x, None, point.objective, gap, duals=balance.duals if self._kkt_only else bound.duals)
        if point.is_feasible and gap < np.inf and not is_kkt:
            return verdict
        primal, dual = point.primal_residual, balance.residual() if is_kkt else 0.0
        if self._kkt_only or gap == np.inf:
            own = relative_gap(self._gap(point, balance.duals), scale, point.objective)
            # With no bound, the gap of the method's own multipliers is a guide, so long as it cannot pass for a proof.
            gap = own if gap == np.inf and max(primal, dual, own) > self.tol else max(gap, own)
        return verdict._replace(relative_gap=float(np.max([primal, dual, gap])), measure="kkt", kkt=(primal, dual, gap))

    def _doubt(self, balance: Balance) -> float:
        """What rounding may have hidden of the gap."""
        point = balance.point
        if not point.wide:
            return ROUNDING * balance.weight
        blurred = [(y, point.size_of(t)) for t, y in balance.duals.items() if not t.operator.is_explicit]
        blurred += [
            (y, point.images[t])
            for t, y in balance.duals.items()
            if not t.function.separable and not isinstance(t.function, Quadratic)
        ]
        return ROUNDING * sum(float(np.abs(y) @ np.abs(z)) for y, z in blurred)

    def _resolution(self, balance: Balance) -> float:
        """What a few roundings of the targets and bounds are worth. An objective below that is zero."""
        point, total = balance.point, 0.0
        if abs(point.objective) > FEASIBLE * (balance.weight + self._units.value):
            return 0.0
        for term, z in point.inside.items():
            if not isinstance(term.function, Linear | Quadratic):
                slopes = np.maximum(np.abs(balance.duals[term]), np.abs(term.weighted.subgradient(z)))
                total += 2 * ROUNDING * float(slopes @ (np.abs(z) + np.abs(term.offset)))
        return min(total, ZERO * sum(point.changes.values()))

    def _coarsest(self, balance: Balance, gap: float) -> Obstacle | None:
        """The entry of x whose rounding could explain this gap, if one could."""
        stakes = balance.gross * np.abs(balance.point.x)
        return Obstacle("coarse", int(stakes.argmax())) if gap <= 10 * ROUNDING * stakes.sum() else None

    def _needs_restoring(self, point: Measurement) -> bool:
        is_slight = point.primal_residual <= NEGLIGIBLE * self.tol and point.x.size > LARGEST_ALWAYS_RESTORED
        return not (point.is_feasible or is_slight) and point.primal_residual <= self.tol

    def _bounds(self, balance: Balance, scale: float, control: Control, thorough: bool) -> Iterator[_Bound]:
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
        own = self._gap(point, balance.duals)
        is_close = own <= wanted and point.primal_residual <= self.tol and balance.residual() <= self.tol
        if is_close:
            yield _Bound(own + self._confinement.worth(balance), balance.duals)
        if is_close or (point.is_feasible and own < np.inf and (thorough or bool(point.wide)) and not self._kkt_only):
            repaired = Repair(balance, limits_of(balance, max(0.1 * wanted, own)), scale, control).run()
            yield from self._from_repaired(balance, repaired, is_close)

    def _from_repaired(self, balance: Balance, repaired: Repaired, is_close: bool) -> Iterator[_Bound]:
        point, duals, step = balance.point, repaired.duals, repaired.step
        obstacle = None if repaired.dependent is None else Obstacle("dependent", repaired.dependent)
        if not repaired.miss <= (0.0 if repaired.is_direct else NEGLIGIBLE * self.tol):
            yield _Bound(np.inf, balance.duals, is_estimate=True, obstacle=obstacle)
            return
        drift, is_estimate = float(repaired.left @ np.abs(point.x)), repaired.miss > 10 * FEASIBLE
        shrunk = self._shrunk(point, duals, step=step)
        if is_close or not is_estimate:
            yield _Bound(shrunk.gap + drift, shrunk.duals, is_estimate, obstacle)
        if is_close:
            # A multiplier just outside a curved domain is worth its distance times that of the optimum, taken as 2z.
            inside = {term: y if term.function.separable else term.weighted.dual_point(y) for term, y in duals.items()}
            outside = sum(2 * length(duals[term] - y) * length(point.images[term]) for term, y in inside.items())
            yield _Bound(self._gap(point, inside, step) + outside + drift, inside, True, obstacle)

    def _shrunk(self, point: Measurement, duals: Duals, most: float = 1.0, step: Array | None = None) -> _Bound:
        """Balanced multipliers stay so when they are scaled into the conjugates' domains."""
        free = [term for term in duals if not isinstance(term.function, Linear | Quadratic)]
        share = min([most, *(term.weighted.shrinkage(duals[term]) for term in free if most)])
        if share == 1 or (not self._can_shrink and share >= 1 - ROUNDING):
            return _Bound(self._gap(point, duals, step), duals)
        if not self._can_shrink or (most and not share):
            return _Bound(np.inf, duals, is_estimate=True)
        duals = {term: share * y for term, y in duals.items()}
        return _Bound(self._gap(point, duals, step, share), duals)

    def _gap(self, point: Measurement, duals: Duals, step: Array | None = None, share: float = 1.0) -> float:
        """The sum of the brackets. A quadratic term's multiplier is `share` times its gradient at x − step."""
        gap = 0.0
        for term, y in duals.items():
            if isinstance(function := term.function, Quadratic) and (step is not None or share < 1):
                move = (1 - share) * point.images[term] + (0.0 if step is None else share * term.operator.apply(step))
                gap += 0.5 * term.weight * abs(float(move @ function.hessian.apply(move)))
            elif not isinstance(function, Linear | Quadratic):
                gap += point.fenchel_gap(term, y)
        return gap if gap == gap else np.inf
