"""The check of a sum of terms: measure the point, bound its gap, and price any violation of a constraint."""

from contextlib import suppress

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.composite import scales
from proxserve.solver.certificates.composite.balance import Balance
from proxserve.solver.certificates.composite.bounds import Bound, Bounds, fenchel_gaps
from proxserve.solver.certificates.composite.measurement import ROUNDING, TINY, Measurement
from proxserve.solver.certificates.composite.no_solution import FeasibleSearch, RaySearch
from proxserve.solver.certificates.composite.restoration import restored
from proxserve.solver.certificates.composite.scales import FLOOR, NEGLIGIBLE, scale_of
from proxserve.solver.certificates.verdict import Verdict, relative_gap
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.linear.compensated import DoubleDouble
from proxserve.solver.problems.terms import Duals, Hints, Term
from proxserve.solver.problems.units import Units

LARGEST_ALWAYS_RESTORED, SLIGHT = 100, 0.01
"""With more variables, a violation within this share of the tolerance is priced by its multiplier alone."""


class TermsCertificate:
    """What the certificates of convex and of non-convex sums share."""

    def __init__(self, terms: list[Term], size: int, tol: float, search: FeasibleSearch | None) -> None:
        self.tol, self._units, self._rays = tol, Units(terms, size), RaySearch(tol, search)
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
                return self._rays.proof(balance.point, hints, control) or verdict
        return verdict

    def _measure(self, x: Array, given: Duals) -> Balance:
        """In float64 if that will do, else in compensated arithmetic."""
        balance = self._balance(point := Measurement(self._units, x), given)
        self._floor = scales.floor_of(balance) if abs(point.objective) < FLOOR else TINY
        is_inexact = (
            ROUNDING * balance.weight > NEGLIGIBLE * (self.tol or 1e-6) * scale_of(balance)
            or abs(point.objective) < self.tol * self._floor  # Rounding may have made it zero.
            or not all(
                point.is_rounding(t, ROUNDING * point.size_of(t)).all() for t in point.terms if t.function.is_set
            )
        )
        if is_inexact and np.isfinite(point.objective):
            return self._balance(Measurement(self._units, DoubleDouble.of(x)), given)
        return balance

    def _balance(self, point: Measurement, given: Duals) -> Balance:
        duals = point.subgradients(given)
        return Balance(point, {t: t.weighted.dual_point(y) if t.function.convex else y for t, y in duals.items()})

    def _judge(self, balance: Balance, hints: Hints, control: Control, thorough: bool) -> Verdict:
        raise NotImplementedError


class ConvexCertificate(TermsCertificate):
    """Proves `optimal`, `infeasible` or `unbounded`."""

    def __init__(
        self, terms: list[Term], size: int, tol: float, search: FeasibleSearch | None = None, kkt_only: bool = False
    ) -> None:
        """`kkt_only` reports on the method's own multipliers, which is what a quadratic program's user gets back."""
        super().__init__(terms, size, tol, search)
        self._kkt_only, self._bounds = kkt_only, Bounds(terms, size, tol, kkt_only)

    def _judge(self, balance: Balance, hints: Hints, control: Control, thorough: bool) -> Verdict:
        point = balance.point
        if not np.isfinite(point.objective):
            return Verdict(point.x, None, point.objective, np.inf, measure="kkt")
        scale, error_bound, complete = scale_of(balance), scales.rounding_error_of(balance), True
        if lenient := self.tol * scale < (resolution := scales.resolution_of(balance)) >= abs(point.objective):
            scale = resolution / (self.tol or 1e-6)
        best, wanted = Bound(np.inf, balance.duals, is_estimate=True), self.tol * scale
        try:
            for bound in self._bounds.at(balance, scale, control, thorough):
                best = bound if bound.gap < best.gap or (bound.obstacle and best.gap == np.inf) else best
                if best.gap + error_bound <= wanted:
                    break
            gap = best.gap + error_bound
            if gap <= wanted and self._needs_restoring(point):
                balance, gap = self._restored(balance, best.duals, gap, wanted, control)
        except Interrupted:
            gap, complete = best.gap + error_bound if point.is_feasible else np.inf, False
        obstacle = best.obstacle or (scales.coarsest(balance, gap) if wanted < gap else None)
        verdict = self._verdict(balance, best._replace(gap=gap), scale)
        return verdict._replace(complete=complete, lenient=lenient, obstacle=obstacle)

    def _restored(
        self, balance: Balance, duals: Duals, gap: float, wanted: float, control: Control
    ) -> tuple[Balance, float]:
        """The gap with the cost of undoing the violations. Where they are not slight, x itself is moved."""
        point = balance.point
        if (feasible := restored(point, duals, self.tol, control)) is None:
            return balance, np.inf
        cost = max(feasible.objective - point.objective, 0.0)
        largest = max(np.abs(miss).max() for miss in point.violations.values())
        if cost > wanted or max(point.primal_residual, largest) <= NEGLIGIBLE * self.tol:
            return balance, max(gap, cost)
        moved = self._measure(feasible.x, balance.duals)
        return moved, gap + abs(moved.point.objective - point.objective)

    def _verdict(self, balance: Balance, bound: Bound, scale: float) -> Verdict:
        point, is_kkt = balance.point, self._kkt_only or bound.is_estimate
        gap = relative_gap(bound.gap, scale, point.objective)
        verdict = Verdict(point.x, None, point.objective, gap, duals=balance.duals if self._kkt_only else bound.duals)
        if point.is_feasible and gap < np.inf and not is_kkt:
            return verdict
        primal, dual = point.primal_residual, balance.residual() if is_kkt else 0.0
        if self._kkt_only or gap == np.inf:
            own = relative_gap(fenchel_gaps(point, balance.duals), scale, point.objective)
            # With no bound, the gap of the method's own multipliers is a guide, so long as it cannot pass for a proof.
            gap = own if gap == np.inf and max(primal, dual, own) > self.tol else max(gap, own)
        return verdict._replace(relative_gap=float(np.max([primal, dual, gap])), measure="kkt", kkt=(primal, dual, gap))

    def _needs_restoring(self, point: Measurement) -> bool:
        is_slight = point.primal_residual <= SLIGHT * self.tol and point.x.size > LARGEST_ALWAYS_RESTORED
        return not (point.is_feasible or is_slight) and point.primal_residual <= self.tol
