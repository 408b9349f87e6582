"""The stationarity of a point for a sum of terms that is not convex.

For each term that is not smooth, p = prox_{tf}(z + ty) has the true subgradient (z + ty − p)/t, whatever y and t are.
The point is stationary if every p is z and the subgradients balance. For f + g this balance is the gradient mapping.
"""

from functools import cached_property

import numpy as np

from proxserve.solver.certificates.composite import TermsCertificate
from proxserve.solver.certificates.measurement import Balance, Measurement
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control
from proxserve.solver.terms import Hints, pull_of

SHORTEST_STEP = 1e-6
"""As a share of z over y. Shorter, rounding would swallow ty."""


class StationarityCertificate(TermsCertificate):
    def _judge(self, point: Measurement, hints: Hints, control: Control, thorough: bool) -> Verdict:
        verdict = Verdict(point.x, None, point.objective, np.inf, measure="gradient_mapping", claim="stationary")
        if not np.isfinite(point.objective):
            return verdict
        duals, mismatch = point.subgradients(hints.duals), 0.0
        for term, z in point.images.items():
            if term.function.is_smooth:
                continue
            if term not in hints.duals and (share := term.operator.preimage(pull_of(duals, point.x.size))) is not None:
                duals[term] = duals[term] - share
            y = duals[term]
            natural = float(np.abs(z).max() / np.abs(y).max()) if y.any() and z.any() else 1.0
            # A fixed point for one step is one for every shorter step, where it is clear of ties too.
            step = 0.5 * (hints.step or SHORTEST_STEP * natural) * (float(term.operator.row_sums.max()) ** 2 or 1.0)
            step = max(min(step, 1e-3 * natural), SHORTEST_STEP * natural) if z.any() else step
            moved = term.weighted.prox(z + step * y, step)
            duals[term] = y + (z - moved) / step
            mismatch = max(mismatch, point.mismatch(term, z - moved))
        value = np.max([mismatch, point.primal_residual(), Balance(point, duals).residual(self._first_slope)])
        return verdict._replace(relative_gap=float(value), duals=duals)

    @cached_property
    def _first_slope(self) -> float:
        """A little of the gradient at 0, for an exact fit, at which all the gradients vanish."""
        origin = Measurement(self._units, np.zeros(self._units.size))
        smooth = {term: term.weighted.subgradient(z) for term, z in origin.images.items() if term.function.is_smooth}
        return 1e-3 * float(Balance(origin, smooth).gross.max())
