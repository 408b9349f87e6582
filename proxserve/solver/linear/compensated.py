"""Sums and products with twice the digits of float64, for when its rounding would decide the answer.

A number is a float and the error of rounding it. Knuth's sum and Dekker's product give that error exactly.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Entries, Indices, Mask, Matrix
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import Diagonal, Select
from proxserve.solver.operators.linear_map import LinearMap

_SPLITTER = 2.0**27 + 1
BAND_ENTRIES = 1 << 15


@dataclass(frozen=True, slots=True)
class DoubleDouble:
    """high + low, where `high` is the nearest float."""

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        return cls(values, np.zeros(values.shape))

    def __getitem__(self, at: Indices | Mask | slice) -> "DoubleDouble":
        return DoubleDouble(self.high[at], self.low[at])

    def __add__(self, other: "DoubleDouble | Entries") -> "DoubleDouble":
        high, low = (other.high, self.low + other.low) if isinstance(other, DoubleDouble) else (other, self.low)
        total, error = _sum(self.high, high)
        return DoubleDouble(*_sum(total, error + low))

    def __mul__(self, factor: Entries) -> "DoubleDouble":
        if isinstance(factor, float) and factor == 1:
            return self
        rounded, error = _product(self.high, factor)
        return DoubleDouble(*_sum(rounded, error + self.low * factor))

    def add_at(self, where: Indices | slice, other: "DoubleDouble") -> None:
        total = self[where] + other
        self.high[where], self.low[where] = total.high, total.low


def _sum(a: Array, b: Entries) -> tuple[Array, Array]:
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _halves(a: Entries) -> tuple[Entries, Entries]:
    """Of 26 bits each, so that their products are exact."""
    stretched = _SPLITTER * a
    top = stretched - (stretched - a)
    return top, a - top


def _product(a: Array, b: Entries) -> tuple[Array, Array]:
    (a_top, a_rest), (b_top, b_rest), rounded = _halves(a), _halves(b), a * b
    return rounded, ((a_top * b_top - rounded) + a_top * b_rest + a_rest * b_top) + a_rest * b_rest


def _grid(magnitudes: Array) -> Array:
    """Adding this and taking it off rounds numbers, whose magnitudes sum to this, so that they add up exactly."""
    return np.asarray(np.ldexp(2.0, np.frexp(magnitudes)[1]))


def product(A: Matrix, v: DoubleDouble) -> DoubleDouble:
    """Av. Each entry is right to about 1e-31 of the magnitudes that are summed for it."""
    if sparse.issparse(A):
        A = A if A.format in ("csr", "csc") else A.tocsr()
        runs, places = np.repeat(np.arange(A.indptr.size - 1), np.diff(A.indptr)), A.indices.astype(np.intp)
        (rows, columns), count = (runs, places) if A.format == "csr" else (places, runs), A.shape[0]
        rounded, errors = _product(A.data, v.high[columns])

        def by_rows(values: Array) -> Array:
            return np.asarray(np.bincount(rows, values, count), np.float64)

        grid = _grid(by_rows(np.abs(rounded)))[rows]
        tops = (rounded + grid) - grid
        return DoubleDouble(*_sum(by_rows(tops), by_rows((rounded - tops) + errors) + A @ v.low))
    sums, rests, height = np.empty(len(A)), A @ v.low, max(1, BAND_ENTRIES // max(A.shape[1], 1))
    for first in range(0, len(A), height):
        band = slice(first, first + height)
        rounded, errors = _product(A[band], v.high)
        grid = _grid(np.abs(rounded).sum(axis=1, keepdims=True))
        tops = (rounded + grid) - grid
        sums[band] = tops.sum(axis=1)
        rests[band] += ((rounded - tops) + errors).sum(axis=1)
    return DoubleDouble(*_sum(sums, rests))


def dot(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    """As one entry."""
    return product(a.high[None], b) + float(a.low @ b.high)


def apply(operator: LinearMap, v: DoubleDouble, transposed: bool = False) -> DoubleDouble:
    """The operator or its adjoint, times v. One that is too large to write out has only the digits of float64."""
    if isinstance(operator, Chain):
        for factor in operator.factors if transposed else reversed(operator.factors):
            v = apply(factor, v, transposed)
        return v
    if isinstance(operator, Diagonal):
        return v * operator.values
    if isinstance(operator, Select) and not transposed:
        return v[operator.indices]
    if operator.is_explicit:
        return product(operator.matrix().T if transposed else operator.matrix(), v)
    return DoubleDouble.of((operator.adjoint if transposed else operator.apply)(v.high))


def is_typed(values: Array) -> bool:
    """Whether these are rounded decimals of at most 12 digits, as people and files write them."""
    sizes = np.abs(values[values != 0])
    digits = sizes / 10 ** (np.floor(np.log10(sizes)) - 11)
    return is_rounded(values) and bool((np.abs(digits - np.rint(digits)) <= 1e-15 * digits).all())


def is_rounded(values: Entries) -> bool:
    """Whether some of these numbers stand for others that float64 cannot hold, as 0.1 does.

    Whole numbers are exact, and so is a fraction whose last four bits are zero.
    """
    values = np.asarray(values, np.float64)
    return bool(((values.view(np.int64) & 15 != 0) & (values != np.floor(values))).any())
