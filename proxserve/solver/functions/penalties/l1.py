"""The L1 norm."""

from typing import Self

import numpy as np

from proxserve.arrays import Array, Entries, Indices
from proxserve.schema.kinds.penalties import L1Penalty
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.losses.piecewise_linear import PiecewiseLinear
from proxserve.solver.functions.penalties.penalty import PENALTIES, SparsityNorm
from proxserve.solver.functions.registry import TERMS, entries


class L1(PiecewiseLinear, SparsityNorm):
    """Σ wᵢ|zᵢ|."""

    def __init__(self, weights: Entries = 1.0) -> None:
        super().__init__(-weights, weights)

    @property
    def thresholds(self) -> tuple[Entries, Entries]:
        return self.high, 0.0

    def restricted(self, entries: Indices) -> Self:
        return type(self)(self.high[entries]) if isinstance(self.high, np.ndarray) else self

    def dual_norm(self, y: Array) -> float:
        return float((np.abs(y) / self.high).max(initial=0.0, where=y != 0))


TERMS.define(request.L1, lambda term, shape: L1(entries(term.weights, 1.0)))
PENALTIES.define(L1Penalty, lambda penalty, penalised, tasks: (L1(), penalty.reach(penalised.size // tasks, tasks)))
