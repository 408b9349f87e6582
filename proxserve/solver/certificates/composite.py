"""The optimality of a point for a sum of terms, from the functions' values and conjugates alone.

For multipliers y with r = Σ Kᵀy, and any x′,

    F(x) − F(x′) ≤ Σ [f(z) + f*(y) − yᵀz] + rᵀ(x − x′).

No bracket is negative, so a small sum is not the difference of two large numbers. If r = 0 and x is feasible, the sum
is a duality gap. Otherwise it is the gap of the KKT conditions, which also need small residuals. Since
small residuals can hide a distant optimum, that gap is raised to what a Newton step on r would gain, and to what
undoing the violations would cost.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, TypeGuard

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.measurement import TINY, Balance, Measurement
from proxserve.solver.certificates.no_solution import FeasibleSearch, Lookout
from proxserve.solver.certificates.repair import Balancer, absorptions, newton_gain
from proxserve.solver.certificates.restoration import cost_of_feasibility
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.functions.function import Norm
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.terms import Duals, Hints, Term
from proxserve.solver.units import Units

# The gap is relative to the objective, or to a floor if that is more: this share of the objective's typical size or of
# 1, whichever is less; or what lets a gap of a few dozen roundings pass.
FLOOR, ROUNDING_GAP, HIGHEST_ROUNDING_FLOOR = 1e-4, 1e-14, 1e-4
MOST_LENIENCY = 1e3
"""Beside the objective or 1, whatever the rounding: an x that is far too long cannot excuse any gap."""
PLAIN = 0.01
"""A program's dual residual within this share of the tolerance needs no Newton step to vouch for it."""
OVERRULING = 1e-3
"""Residuals within this share of the tolerance are trusted: beside a duality gap that is too wide, and unrestored."""


class _Trial(NamedTuple):
    """Multipliers that were tried."""

    duals: Duals
    gap: float
    is_exact: bool
    residual: float = 0.0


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
        point, hints = Measurement(self._units, x + 0.0), hints or Hints({})
        verdict = self._judge(point, hints, control, thorough)
        if not verdict.relative_gap <= self.tol:
            with suppress(Interrupted):
                return self._lookout.proof(point, hints, control) or verdict
        return verdict

    def _judge(self, point: Measurement, hints: Hints, control: Control, thorough: bool) -> Verdict:
        raise NotImplementedError


class ConvexCertificate(TermsCertificate):
    def __init__(
        self, terms: list[Term], size: int, tol: float, search: FeasibleSearch | None = None, kkt_only: bool = False
    ) -> None:
        """`kkt_only` reports on the method's own multipliers, which is what a quadratic program's user gets back."""
        super().__init__(terms, size, tol, search)
        self._kkt_only, self._rounding = kkt_only, min(ROUNDING_GAP / (tol or 1e-6), HIGHEST_ROUNDING_FLOOR)

    def _judge(self, point: Measurement, hints: Hints, control: Control, thorough: bool) -> Verdict:
        verdict = self._by_multipliers(point, hints, control, thorough)
        if not (verdict.relative_gap <= self.tol and verdict.duals and verdict.kkt) or point.is_feasible:
            return verdict
        primal, dual, gap = verdict.kkt
        if primal <= OVERRULING * self.tol and point.violates_by_at_most(self.tol):
            return verdict
        try:
            gap = max(gap, cost_of_feasibility(point, verdict.duals, self.tol, control) / self.scale(point.objective))
        except Interrupted:
            gap, verdict = np.inf, verdict._replace(complete=False)
        return verdict._replace(relative_gap=max(primal, dual, gap), kkt=(primal, dual, gap))

    def _by_multipliers(self, point: Measurement, hints: Hints, control: Control, thorough: bool) -> Verdict:
        if not np.isfinite(point.objective):
            return Verdict(point.x, None, point.objective, np.inf, measure="kkt")
        duals = {term: term.weighted.dual_point(y) for term, y in point.subgradients(hints.duals).items()}
        primal, bound = point.primal_residual(), None
        if not self._kkt_only:
            bound = self._tightest(point, None, absorptions(point, duals), control)
            if self._passes(bound):
                return self._verdict(point, primal, bound)
        balance = Balance(point, duals)
        given = self._trial(point, balance)._replace(residual=balance.residual())
        kkt = float(np.max([primal, given.gap, given.residual]))
        is_close = kkt <= self.tol
        if given.is_exact and (bound is None or given.gap < bound.gap):
            bound = given
        is_plain = self._kkt_only and given.residual <= PLAIN * self.tol
        is_plain = is_plain and balance.uneven_gain() <= PLAIN * self.tol * self.scale(point.objective)
        if not (self._passes(bound) or is_plain) and (is_close or (thorough and not self._kkt_only)):
            try:
                balancer = Balancer.at(point, duals, control)
                if point.is_feasible and not self._kkt_only:
                    bound = self._tightest(point, bound, [balancer.balance(duals)[0]], control)
                if is_close and not self._passes(bound):
                    gain = newton_gain(point, balance, balancer, self.tol, control)
                    given = given._replace(gap=max(given.gap, gain / self.scale(point.objective)))
            except Interrupted:
                unproven = given._replace(gap=np.inf) if is_close else given
                return self._verdict(point, primal, bound or unproven)._replace(complete=False)
        if self._passes(bound):
            return self._verdict(point, primal, bound)
        if self._kkt_only and is_close and self._passes(given):
            return self._verdict(point, primal, given)
        if primal <= self.tol and self._passes(idle := self._with_no_multipliers(point, duals)):
            return self._verdict(point, primal, idle)
        prefers_kkt = self._kkt_only or kkt <= OVERRULING * self.tol or not point.is_feasible
        return self._verdict(point, primal, given if bound is None or prefers_kkt else bound)

    def _passes(self, trial: _Trial | None) -> TypeGuard[_Trial]:
        return trial is not None and trial.gap <= self.tol

    def _floor_at(self, point: Measurement, balance: Balance) -> float:
        floor = self._rounding * (balance.weight + float(np.abs(point.values).sum()))
        floor = min(floor, MOST_LENIENCY * max(abs(point.objective), 1.0))
        if abs(point.objective) < FLOOR:
            typical = max(self._units.value, balance.weight, float(balance.gross.max()) * self._units.length)
            floor = max(floor, FLOOR * min(typical, 1.0))
        return max(floor, TINY)

    def _gap(self, point: Measurement, duals: Duals) -> float:
        try:
            gap = sum(abs(term.weighted.gap(point.inside[term], y)) for term, y in duals.items())
        except Interrupted:  # The conjugate of a large quadratic takes a factorisation.
            return np.inf
        gap += sum(float(np.abs(duals[term]) @ np.abs(miss)) for term, miss in point.violations.items())
        return float(np.nan_to_num(gap, nan=np.inf, posinf=np.inf)) / self.scale(point.objective)

    def _trial(self, point: Measurement, balance: Balance) -> _Trial:
        self._floor = self._floor_at(point, balance)
        drift = float(np.abs(balance.pull) @ np.abs(point.x))
        gap = self._gap(point, balance.duals) + drift / self.scale(point.objective)
        return _Trial(balance.duals, gap, balance.is_exact and gap < np.inf)

    def _with_no_multipliers(self, point: Measurement, gradients: Duals) -> _Trial | None:
        """y = 0 always balances, and proves an optimum at which every term is at its own least."""
        allowed = self.tol * self.scale(point.objective)
        for term, y in gradients.items():
            if isinstance(term.function, Linear | Quadratic):  # What a gradient step would gain rules most out.
                steepest = term.function.hessian.row_sums.max() if isinstance(term.function, Quadratic) else 0.0
                if y @ y > 2 * term.weight * steepest * allowed:
                    return None
        duals = {term: np.zeros(term.size) for term in point.terms}
        if abs(point.objective) <= FLOOR * self._units.value:
            # At an exact fit, a norm of the residual is as large as that of its rounding, though y may not be.
            norms = (term for term in point.terms if isinstance(term.function, Norm))
            rounding = self._rounding * sum(term.weighted.value(point.size_of(term)) for term in norms)
            self._floor = max(self._floor, min(rounding, MOST_LENIENCY))
        return _Trial(duals, self._gap(point, duals), True)

    def _tightest(
        self, point: Measurement, best: _Trial | None, candidates: Iterable[Duals], control: Control
    ) -> _Trial | None:
        """Among those that balance once they are shrunk into the conjugates' domains."""
        for duals in candidates:
            share = min(term.weighted.shrinkage(y) for term, y in duals.items())
            if share > 0:
                trial = self._trial(
                    point, Balance(point, duals if share == 1 else {t: share * y for t, y in duals.items()})
                )
                if trial.is_exact and (best is None or trial.gap < best.gap):
                    best = trial
            if self._passes(best) or control.has_expired():
                break
        return best

    def _verdict(self, point: Measurement, primal: float, trial: _Trial) -> Verdict:
        verdict = Verdict(point.x, None, point.objective, trial.gap, duals=trial.duals)
        if trial.is_exact and point.is_feasible and not self._kkt_only:
            return verdict
        kkt = primal, trial.residual, trial.gap
        return verdict._replace(relative_gap=float(np.max(kkt)), measure="kkt", kkt=kkt)
