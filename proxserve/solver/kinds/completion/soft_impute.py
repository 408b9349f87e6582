"""Soft-impute (Mazumder, Hastie and Tibshirani, 2010): the proximal gradient methods on the dense matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from proxserve.arrays import Array, Matrix
from proxserve.solver.algorithms.base.objective import Composite, SmoothSum
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.control import Control
from proxserve.solver.driver.context import Setting
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.kinds.first_order import first_order
from proxserve.solver.linear.factors import interruptibly
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import Select
from proxserve.solver.problems.low_rank import LowRank
from proxserve.solver.problems.terms import Term


@dataclass
class _Shrinkage:
    """λ‖M‖_*. The methods only ask for its value at the latest prox, whose factors it keeps."""

    strength: float
    latest: LowRank
    control: Control

    def value(self, _: Array) -> float:
        return self.strength * float(self.latest.s.sum())

    def prox(self, v: Array, step: float) -> Array:
        if not np.isfinite(v).all():
            raise FloatingPointError
        matrix = v.reshape(len(self.latest.U), -1)
        U, s, V = interruptibly(lambda: LowRank.of(matrix), int(np.sqrt(5 * v.size)), self.control)
        self.latest = LowRank(U, s - step * self.strength, V).above(0.0)
        return self.latest.dense().ravel()


def soft_impute(observed: Matrix, strength: float, start: LowRank, setting: Setting) -> Iterator[State]:
    entries, size, control = observed.tocoo(), observed.shape[0] * observed.shape[1], setting.control
    sampling = Chain(size, Select(np.ravel_multi_index(entries.coords, observed.shape), size))
    misfit = SmoothSum([Term("the misfit", Squared(), sampling, entries.data)], size, control)
    shrinkage = _Shrinkage(strength, start, control)
    for state in first_order(Composite(misfit, shrinkage), start.dense().ravel(), setting):
        del state.metrics["nonzeros"]
        state.metrics["rank"] = shrinkage.latest.s.size
        if "step" in state.metrics:  # The residual's spectral norm is above λ by no more than the gradient mapping.
            state.suspected_gap = 0.1 * state.metrics["gradient_mapping_norm"] * float(shrinkage.latest.s.sum())
        yield replace(state, x=shrinkage.latest.packed())
