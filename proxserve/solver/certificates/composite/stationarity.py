"""The stationarity of a point for a sum of terms that is not convex.

For each term that is not smooth, p = prox_{tf}(z + ty) has the true subgradient (z + ty − p)/t, whatever y and t are.
The point is stationary if every p is z and the subgradients balance. For f + g this balance is the gradient mapping.
On ill-conditioned data that can be small far from any stationary point, so a Newton step must also gain little.
"""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.composite.balance import Balance
from proxserve.solver.certificates.composite.convex import TermsCertificate
from proxserve.solver.certificates.composite.measurement import ROUNDING, TINY, Measurement
from proxserve.solver.certificates.composite.repair import Repair, limits_of
from proxserve.solver.certificates.composite.scales import FLOOR
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.functions.nonconvex import NonzeroCount
from proxserve.solver.problems.terms import Hints, Term, adjoint_sum_of
from proxserve.solver.structure.correction import correctors

SHORTEST_STEP, LONGEST_STEP = 1e-9, 1e-3
"""As shares of z over y. Any shorter, rounding would swallow ty."""


class StationarityCertificate(TermsCertificate):
    """Proves `stationary`, `infeasible` or `unbounded`."""

    def _judge(self, balance: Balance, hints: Hints, control: Control, thorough: bool) -> Verdict:
        point = balance.point
        verdict = Verdict(point.x, None, point.objective, np.inf, measure="gradient_mapping", claim="stationary")
        if not np.isfinite(point.objective):
            return verdict
        duals, mismatch, objective = point.subgradients(hints.duals), 0.0, point.objective
        steepest = float(balance.gross.max())
        for term, z in point.images.items():
            if term.function.is_smooth:
                continue
            share = None if term in hints.duals else term.operator.preimage(adjoint_sum_of(duals, point.x.size))
            if share is not None:
                duals[term] = duals[term] - share
            step = _step(point, term, duals[term], steepest, hints.step)
            moved = term.weighted.prox(z + step * duals[term], step)
            duals[term] = duals[term] + (z - moved) / step
            mismatch = max(mismatch, miss := point.mismatch(term, z - moved))
            if isinstance(term.function, NonzeroCount) and miss <= (self.tol or 1e-12):
                # Behind an operator, zeros are only as exact as constraints are.
                objective += term.weighted.value(moved) - term.weighted.value(z)
        balance = Balance(point, duals)
        value = np.max([mismatch, point.primal_residual, balance.residual(self._first_slope)])
        if value <= self.tol and balance.imbalance.any():
            scale = max(abs(objective), FLOOR * min(self._units.value, 1.0), TINY)
            try:
                value = max(value, _newton_gain(balance, self.tol * scale, scale, control) / scale)
            except Interrupted:
                return verdict._replace(complete=False)
        return verdict._replace(objective=objective, relative_gap=float(value), duals=duals)

    @cached_property
    def _first_slope(self) -> float:
        """A little of the gradient at 0, for an exact fit, at which all the gradients vanish."""
        origin = Measurement(self._units, np.zeros(self._units.size))
        smooth = {term: term.weighted.subgradient(z) for term, z in origin.images.items() if term.function.is_smooth}
        return 1e-3 * float(Balance(origin, smooth).gross.max())


def _newton_gain(balance: Balance, wanted: float, scale: float, control: Control) -> float:
    """rᵀH⁻¹r. A small r can promise much along a direction with little curvature."""
    metric = Repair(balance, limits_of(balance, wanted), scale, control).metric(balance.duals)
    for corrector in correctors(metric, np.zeros(balance.imbalance.size, bool), control):
        step, _, left = corrector.balance(balance.imbalance)
        if (np.abs(left) <= ROUNDING * balance.sizes).all():
            break
    return abs(float(balance.imbalance @ step))


def _step(point: Measurement, term: Term, y: Array, steepest: float, given: float | None) -> float:
    """A fixed point for the method's step is one for every shorter step, where it is clear of ties too."""
    longest_row = float(term.operator.row_sums.max()) or 1.0
    height = max(float(np.abs(y).max()), steepest / longest_row) or 1.0
    natural = max(float(point.size_of(term).max()), min(point.units.length * longest_row, 1)) / height
    return float(np.clip(0.5 * (given or 0.0) * longest_row**2, SHORTEST_STEP * natural, LONGEST_STEP * natural))
