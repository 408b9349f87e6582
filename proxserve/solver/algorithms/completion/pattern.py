"""The observed entries as an operator on factors."""

import numpy as np
from scipy.linalg import blas

from proxserve.arrays import Array, Matrix
from proxserve.solver.control import Control
from proxserve.solver.kernels import entries as kernels

BAND_ENTRIES = 1 << 17


class Pattern:
    """Transposed if need be, so that it is tall: the factor that is read at random is then the smaller one."""

    def __init__(self, observed: Matrix, control: Control) -> None:
        self.is_transposed, self._control = observed.shape[0] < observed.shape[1], control
        rows = observed.T if self.is_transposed else observed.tocsr()
        self.shape: tuple[int, int] = rows.shape
        self.values: Array = rows.data
        self._places = rows.indptr.astype(np.int32, copy=False), rows.indices.astype(np.int32, copy=False)

    def residual(self, left: Array, right: Array) -> Array:
        kernels.sample(*self._places, left, right, fitted := np.empty(self.values.size))
        return np.subtract(self.values, fitted, out=fitted)

    def line(self, left: Array, right: Array, left_step: Array, right_step: Array, out: Array) -> None:
        self._control.check()
        kernels.sample_line(*self._places, left, right, left_step, right_step, *out)

    def times(self, values: Array, right: Array, onto: Array | None = None) -> Array:
        self._control.check()
        out = np.zeros((self.shape[0], right.shape[1])) if onto is None else onto
        kernels.add_product(*self._places, values, np.ascontiguousarray(right), out)
        return out

    def transposed_times(self, values: Array, left: Array, onto: Array | None = None) -> Array:
        self._control.check()
        out = np.zeros((self.shape[1], left.shape[1])) if onto is None else onto
        kernels.add_transposed_product(*self._places, values, np.ascontiguousarray(left), out)
        return out

    def atom_gram(self, U: Array, V: Array) -> Array:
        """Of the rank-one matrices uₖvₖᵀ, on the observed entries."""
        rank, count = U.shape[1], self.values.size
        gram, band = np.zeros((rank, rank), order="F"), np.empty((max(256, BAND_ENTRIES // rank), rank))
        for first in range(0, count, len(band)):
            self._control.check()
            kernels.sample_atoms(*self._places, U, V, first, part := band[: count - first])
            gram = blas.dsyrk(1.0, part.T, 1.0, gram, overwrite_c=1)
        return np.ascontiguousarray(gram + np.triu(gram, 1).T)
