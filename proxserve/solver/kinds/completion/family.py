"""The kind `matrix_completion`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Indices, Mask, Matrix, canonical_sparse
from proxserve.schema.kinds.completion import MatrixCompletion
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.completion.factored import FactoredDescent
from proxserve.solver.certificates.completion import CompletionCertificate
from proxserve.solver.certificates.spectral_norm import spectral_norm_bound
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Interrupted
from proxserve.solver.driver.context import Setting
from proxserve.solver.kinds.completion.soft_impute import soft_impute
from proxserve.solver.kinds.family import NOTHING_LEAVES_ZERO, Family, Fits, Fold
from proxserve.solver.problems.effects import Effects, fit_effects
from proxserve.solver.problems.low_rank import LowRank

# Below this share of the data's norm, what the effects leave over is rounding.
EXACT_FIT = 1e-12
COSTLY_RANK = 25
PASSES = 100
"""How much dearer an observed entry is than an entry of a regression's A."""


class CompletionFamily(Family):
    """½‖observed − M‖² + λ‖M‖_*. An iterate is M's packed factors."""

    metric = "mean_squared_error"
    default_count, default_min_ratio = 10, 0.1
    has_costly_tail = True

    def __init__(self, problem: MatrixCompletion, observed: Matrix, setting: Setting) -> None:
        self._problem, self._given, self._observed, self.setting = problem, observed, observed, setting
        self._shape, self._effects = observed.shape, self._centre() if problem.center else None
        self.entries = PASSES * observed.nnz
        self._descent: FactoredDescent | None = None
        x0, factors = setting.options.x0, setting.options.factors0
        if factors is not None:
            U, Vt = (side.vector.reshape(side.shape) for side in (factors.U, factors.Vt))
            self.start = LowRank(U, factors.s.vector, Vt.T).orthonormal().packed()
        elif x0 is not None:
            self.start = LowRank.of(x0.vector.reshape(self._shape)).orthonormal().packed()
        else:
            self.start = np.empty(0)

    def _centre(self) -> Effects:
        given = self._given
        effects = fit_effects(given, self._problem.effects_l2, self.setting.control)
        if not effects.converged:
            self.setting.warn("the row and column effects are approximate: their fit did not converge")
        left = given.data - effects.at(*given.tocoo().coords)
        left *= np.linalg.norm(left) > EXACT_FIT * np.linalg.norm(given.data - effects.mean)
        self._observed = sparse.csc_array((left, given.indices, given.indptr), given.shape)
        return effects

    def lambda_max(self) -> float:
        none = LowRank.unpacked(np.empty(0), self._shape)
        try:
            strength = spectral_norm_bound(self._observed, none.U, none.V, 1e-12, 0.0, self.setting.control)
        except Interrupted:
            self.setting.warn("λ is approximate: the job was stopped before λ_max was found")
            return float(np.linalg.norm(self._observed.data))
        if strength == 0:
            self.setting.warn(NOTHING_LEAVES_ZERO)
        return strength

    def certificate(self, strength: float) -> Certificate:
        return CompletionCertificate(self._observed, strength, self.setting.options.tol)

    def states(self, strength: float, start: Array) -> Iterator[State]:
        if self.setting.method != "factored_descent":
            return soft_impute(self._observed, strength, LowRank.unpacked(start, self._shape), self.setting)
        self._descent = self._descent or FactoredDescent(self._observed, self.setting.control)
        return self._descent.states(strength, start)

    def strata(self) -> Indices:
        return np.zeros(self._given.nnz, np.int64)

    def without(self, held: Mask, setting: Setting) -> Fold:
        entries = self._given.tocsr().tocoo()
        training = sparse.coo_array((entries.data[~held], (entries.row[~held], entries.col[~held])), self._shape)
        family = CompletionFamily(self._problem, canonical_sparse(training), setting)
        places, values = (entries.row[held], entries.col[held]), entries.data[held]
        if family._effects is not None:
            values = values - family._effects.at(*places)

        def scores(fits: Fits) -> Array:
            models = (LowRank.unpacked(fits.point(row), self._shape) for row in range(len(fits.x)))
            return np.array([np.mean((model.at(*places) - values) ** 2) for model in models])

        return Fold(family, training.nnz / entries.nnz, scores)

    def solution(self, verdict: Verdict) -> dict[str, Any]:
        U, s, V = LowRank.unpacked(verdict.x, self._shape)
        observations, rows = self._problem.observations, self._given.tocsr()
        fields: dict[str, Any] = {
            "x": None,
            "U": U,
            "s": s,
            "Vt": V.T,
            "rank": s.size,
            "row_ids": observations.row_ids or np.arange(len(U)),
            "col_ids": observations.col_ids or np.arange(len(V)),
            "feature_names": None if observations.col_ids else self._problem.observed.names,
            "seen": {"indptr": rows.indptr, "indices": rows.indices},
        }
        if (effects := self._effects) is not None:
            fields |= {"mean": effects.mean, "row_effects": effects.rows, "col_effects": effects.cols}
        return fields

    def path_solution(self, parts: list[Fits]) -> dict[str, Any]:
        return {"ranks": np.array([LowRank.rank_of(fits.size, self._shape) for fits in parts for _ in fits.x])}

    def is_costly(self, x: Array) -> bool:
        return LowRank.rank_of(x.size, self._shape) >= COSTLY_RANK

    def written_out(self, x: Array) -> Array:
        return LowRank.unpacked(x, self._shape).dense().ravel()
