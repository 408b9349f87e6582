"""Soft-impute and its accelerated form: the proximal gradient methods on the dense matrix, with a full SVD."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from proxserve.arrays import Array, Indices, Matrix
from proxserve.solver.algorithms.base.objective import Composite
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.base.sum_squares import SumSquares
from proxserve.solver.algorithms.first_order.choice import first_order
from proxserve.solver.control import Control
from proxserve.solver.driver.context import Setting
from proxserve.solver.linear.factors import interruptibly
from proxserve.solver.problems.low_rank import LowRank


@dataclass(frozen=True)
class _Sampling:
    places: Indices
    shape: tuple[int, int]

    def apply(self, x: Array) -> Array:
        return x[self.places]

    def adjoint(self, y: Array) -> Array:
        return np.bincount(self.places, y, self.shape[1]).astype(np.float64, copy=False)


class _Misfit(SumSquares):
    def lipschitz(self) -> float:
        return 1.0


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
    sampling = _Sampling(np.ravel_multi_index(entries.coords, observed.shape), (observed.nnz, size))
    shrinkage = _Shrinkage(strength, start, control)
    problem = Composite(_Misfit(sampling, entries.data, np.broadcast_to(0.0, size), control), shrinkage)
    parts = start.dense().ravel(), setting.options, control, setting.warn, setting.notes
    for state in first_order(setting.method, problem, *parts):
        del state.metrics["nonzeros"]
        state.metrics["rank"] = shrinkage.latest.s.size
        if "step" in state.metrics:  # The residual's spectral norm is above λ by no more than the gradient mapping.
            state.suspected_gap = 0.1 * state.metrics["gradient_mapping_norm"] * float(shrinkage.latest.s.sum())
        yield replace(state, x=shrinkage.latest.packed())
