"""The duality gap of a matrix completion, from the returned factors and the observed entries alone.

With R the residual on the observed entries and zero elsewhere, tR is dual feasible for t = min(1, λ/‖R‖₂), and

    primal − dual = ½(1 − t)²‖R‖² + λ‖M‖_* − t⟨R, M⟩.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from proxserve.arrays import EPSILON, Array, Matrix
from proxserve.solver.certificates.spectral_norm import spectral_norm_bound
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.completion.factors import LowRank
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.terms import Hints

FLOOR = 1e-18
"""A share of the loss at M = 0."""


@dataclass
class CompletionCertificate:
    observed: Matrix
    strength: float
    tol: float

    def __post_init__(self) -> None:
        self._floor = max(FLOOR * 0.5 * float(self.observed.data @ self.observed.data), 1e-300)

    def scale(self, objective: float) -> float:
        return max(objective, self._floor)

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
        try:
            norm = spectral_norm_bound(residual, matrix.U, matrix.V, max(self.tol / 10, 1e-12), self.strength, control)
        except Interrupted:
            norm, complete = np.sqrt(2 * loss), False
        shrink = self.strength / norm if norm > self.strength else 1.0
        gap = (1 - shrink) ** 2 * loss + max(penalty - shrink * float(misfit @ fitted), 0.0)
        objective = loss + penalty
        relative = max(min(gap, objective), EPSILON * objective) / self.scale(objective)
        return Verdict(matrix.packed(), None, objective, relative, complete)
