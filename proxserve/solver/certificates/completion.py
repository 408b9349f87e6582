"""The duality gap of a matrix completion, from the returned factors and the observed entries alone.

With R the residual on the observed entries and zero elsewhere, tR is dual feasible for t = min(1, λ/‖R‖₂), and

    primal − dual = ½(1 − t)²‖R‖² + λ‖M‖_* − t⟨R, M⟩.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from proxserve.arrays import EPSILON, Array, Matrix
from proxserve.solver.certificates.spectral_norm import spectral_norm_bound
from proxserve.solver.certificates.verdict import Verdict, relative_gap
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.problems.low_rank import LowRank
from proxserve.solver.problems.terms import Hints
from proxserve.solver.problems.units import OUTLYING

SAMPLED = 2000
FLOOR = 1e-18
"""A share of the loss at M = 0."""


@dataclass
class CompletionCertificate:
    """For ½‖observed − M‖² + λ‖M‖_*, with M packed as its factors."""

    observed: Matrix
    strength: float
    tol: float

    def __post_init__(self) -> None:
        data = self.observed.data
        self._floor, self._usual = max(FLOOR * 0.5 * float(data @ data), 1e-300), np.inf
        if data.any():
            typical = float(np.quantile(np.abs(data[data != 0][:: 1 + data.size // SAMPLED]), 0.5, method="lower"))
            if np.abs(data).max() > OUTLYING * typical and self.strength:
                self._usual = self.strength * typical * float(np.sqrt(data.size))
                """About the penalty of a fit to the entries that are not sentinels."""
                self._floor = min(self._floor, self._usual)

    def scale(self, objective: float) -> float:
        return max(min(objective, self._usual), self._floor)

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        if not np.isfinite(x).all():
            return Verdict(x, None, np.inf, np.inf)
        observed, matrix = self.observed, LowRank.unpacked(x, self.observed.shape).orthonormal()
        cols = np.repeat(np.arange(observed.shape[1], dtype=np.int32), np.diff(observed.indptr))
        fitted = matrix.at(observed.indices, cols)
        misfit = observed.data - fitted
        loss, penalty = 0.5 * float(misfit @ misfit), self.strength * float(matrix.s.sum())
        residual, complete = sparse.csc_array((misfit, observed.indices, observed.indptr), observed.shape), True
        scale = self.scale(objective := loss + penalty)
        try:
            accuracy = max(self.tol / 10 * min(scale / (objective or 1.0), 1.0), 1e-12)
            norm = spectral_norm_bound(residual, matrix.U, matrix.V, accuracy, self.strength, control)
        except Interrupted:
            norm, complete = np.sqrt(2 * loss), False
        shrink = self.strength / norm if norm > self.strength else 1.0
        gap = (1 - shrink) ** 2 * loss + max(penalty - shrink * float(misfit @ fitted), 0.0)
        relative = relative_gap(max(min(gap, objective), EPSILON * objective), scale, objective)
        return Verdict(matrix.packed(), None, objective, relative, complete)
