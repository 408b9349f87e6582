"""A matrix that the user wrote out, dense or sparse."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import norm

from proxserve.arrays import Array, Matrix, triplets
from proxserve.solver.control import Control
from proxserve.solver.operators.entrywise import Diagonal, Select
from proxserve.solver.operators.linear_map import LinearMap
from proxserve.solver.operators.spectrum import largest_eigenvalue

FRAME_TOLERANCE = 1e-11
BAND_ENTRIES = 1 << 20


class MatrixMap(LinearMap):
    """A dense or sparse matrix."""

    is_explicit = True

    def __init__(self, values: Matrix, control: Control | None = None) -> None:
        self.shape, self.values, self._control = values.shape, values, control or Control()

    @cached_property
    def _transposed(self) -> Matrix:
        return self.values.T

    def apply(self, x: Array) -> Array:
        product: Array = self.values @ x
        return product

    def adjoint(self, y: Array) -> Array:
        product: Array = self._transposed @ y
        return product

    def norm(self) -> float:
        return self._norm

    @cached_property
    def _norm(self) -> float:
        first, second = (self.adjoint, self.apply) if self.shape[0] < self.shape[1] else (self.apply, self.adjoint)

        def gram_times(vector: Array) -> Array:
            self._control.check()
            return second(first(vector))

        return float(np.sqrt(largest_eigenvalue(gram_times, min(self.shape))))

    def power(self, exponent: int) -> LinearMap:
        if sparse.issparse(self.values):
            parts = np.abs(self.values.data) ** exponent, self.values.indices, self.values.indptr
            return MatrixMap(type(self.values)(parts, self.shape))
        if self.entries <= 4 * BAND_ENTRIES:
            return MatrixMap(np.abs(self.values) ** exponent)
        return _BandedPower(self.values, exponent)

    def matrix(self) -> Matrix:
        return self.values

    @property
    def entries(self) -> int:
        return int(self.values.size)

    @cached_property
    def frame(self) -> float | None:
        """Tested on one random vector, which no other matrix passes but by a vanishing chance."""
        if self.shape[0] > min(self.shape[1], self.entries):
            return None
        if self.shape[1] > self.entries:  # Its empty columns would cost more than its entries.
            rows, columns, entries = triplets(self.values)
            used = np.unique_inverse(columns).inverse_indices
            return MatrixMap(sparse.csr_array((entries, (rows, used)), (self.shape[0], self.entries))).frame
        probe = np.random.default_rng(0).standard_normal(self.shape[0])
        image = self.apply(self.adjoint(probe))
        multiple = float(probe @ image / (probe @ probe))
        return multiple if norm(image - multiple * probe) < FRAME_TOLERANCE * multiple * norm(probe) else None


class ImplicitMap(MatrixMap):
    """A matrix that its products alter, as by centring it. It is never written out, and has the matrix's scales."""

    is_explicit, frame = False, None


class _BandedPower(MatrixMap):
    """The entrywise power of a large dense matrix, made a band at a time so that there is never a copy of it."""

    def __init__(self, values: Array, exponent: int) -> None:
        super().__init__(values)
        self._exponent = exponent

    def apply(self, x: Array) -> Array:
        return self._times(self.values, x)

    def adjoint(self, y: Array) -> Array:
        return self._times(self.values.T, y)

    def _times(self, values: Array, vector: Array) -> Array:
        if values.flags.c_contiguous:
            return np.concatenate([band @ vector for _, band in self._bands(values)])
        return sum((vector[rows] @ band for rows, band in self._bands(values.T)), np.zeros(len(values)))

    def _bands(self, values: Array) -> Iterator[tuple[slice, Array]]:
        height = max(1, BAND_ENTRIES // 16 // values.shape[1])
        for first in range(0, len(values), height):
            rows = slice(first, first + height)
            yield rows, np.abs(values[rows]) if self._exponent == 1 else values[rows] ** self._exponent


def stacked(maps: Iterable[LinearMap], size: int) -> Matrix:
    """Their rows, as one CSR matrix of `size` columns."""
    blocks = (sparse.csr_array(each.matrix()) for each in maps)
    return sparse.vstack([sparse.csr_array((0, size)), *blocks], format="csr")


def factors_of(values: Matrix, control: Control) -> list[LinearMap]:
    """The matrix as a map; or, if each row has one entry, as the scaling and the selection that it is."""
    rows, columns = values.shape
    if sparse.issparse(values):
        if values.nnz != rows:
            return [MatrixMap(values, control)]
    elif np.count_nonzero(values[0]) != 1 or np.count_nonzero(values) != rows:
        return [MatrixMap(values, control)]
    by_rows = sparse.csr_array(values)
    if (np.diff(by_rows.indptr) != 1).any():
        return [MatrixMap(values, control)]
    return [Diagonal(by_rows.data, rows), Select(by_rows.indices.astype(np.int64), columns)]
