"""Passes over the columns of the user's matrix, in whichever layout it came, without copying it."""

import numpy as np
from numpy.typing import NDArray

from proxserve.arrays import Array, Indices, Indices32
from proxserve.solver.kernels.compile import helper, kernel
from proxserve.solver.kernels.gathers import gathered
from proxserve.solver.kernels.lanes import lanes
from proxserve.solver.kernels.types import (
    BY_COLUMNS,
    BY_ROWS,
    COUNT,
    FLAG,
    INDICES,
    INDICES32,
    OUT_INDICES32,
    OUT_MATRIX,
    OUT_VECTOR,
    REAL,
    SINGLES,
    VECTOR,
)


@helper
def _flushed(value: float) -> float:
    """Products that underflow float32 are slow on many processors."""
    return value if abs(value) > 1e-15 else 0.0


@kernel(BY_COLUMNS, INDICES, COUNT, VECTOR, VECTOR, OUT_MATRIX)
def gather_by_columns(A: Array, columns: Indices, first_row: int, means: Array, scales: Array, out: Array) -> None:
    """out[k, i] = (A[first_row + i, columns[k]] − its mean) · scales[i]."""
    for k in range(columns.size):
        source, mean = A.T[columns[k]][first_row:], means[columns[k]]
        for i in lanes(scales.size):
            out[k, i] = (source[i] - mean) * scales[i]


@kernel(BY_ROWS, INDICES, COUNT, VECTOR, VECTOR, OUT_MATRIX)
def gather_by_rows(A: Array, columns: Indices, first_row: int, means: Array, scales: Array, out: Array) -> None:
    """As `gather_by_columns`, in bands of rows that fill whole cache lines of `out`."""
    for band in range(0, scales.size, 16):
        for k in range(columns.size):
            j = columns[k]
            for i in range(band, min(band + 16, scales.size)):
                out[k, i] = (A[first_row + i, j] - means[j]) * scales[i]


@kernel(BY_COLUMNS, INDICES, VECTOR, VECTOR, VECTOR, SINGLES)
def round_by_columns(
    A: Array, columns: Indices, means: Array, scales: Array, inverses: Array, out: NDArray[np.float32]
) -> None:
    """As `gather_by_columns`, with each column j times inverses[j], in float32."""
    for k in range(columns.size):
        source, mean, inverse, target = A.T[columns[k]], means[columns[k]], inverses[columns[k]], out[k]
        for i in range(scales.size):
            target[i] = _flushed((source[i] - mean) * scales[i] * inverse)


@kernel(BY_ROWS, INDICES, VECTOR, VECTOR, VECTOR, SINGLES)
def round_by_rows(
    A: Array, columns: Indices, means: Array, scales: Array, inverses: Array, out: NDArray[np.float32]
) -> None:
    """As `round_by_columns`."""
    for band in range(0, scales.size, 16):
        for k in range(columns.size):
            j = columns[k]
            for i in range(band, min(band + 16, scales.size)):
                out[k, i] = _flushed((A[i, j] - means[j]) * scales[i] * inverses[j])


@kernel(SINGLES, SINGLES, VECTOR, FLAG, OUT_MATRIX)
def place_products(
    with_known: NDArray[np.float32], among_new: NDArray[np.float32], lengths: Array, adds: bool, gram: Array
) -> None:
    """Write or add the new rows of the lower triangle, from the products of unit columns."""
    known = with_known.shape[1]
    for i in range(len(among_new)):
        row, length = gram[known + i], lengths[known + i]
        for k in range(known):
            row[k] = (row[k] if adds else 0.0) + length * lengths[k] * with_known[i, k]
        for k in range(i + 1):
            row[known + k] = (row[known + k] if adds else 0.0) + length * lengths[known + k] * among_new[i, k]


@kernel(BY_COLUMNS, INDICES, VECTOR, VECTOR, OUT_VECTOR)
def combine_by_columns(A: Array, columns: Indices, x: Array, means: Array, out: Array) -> None:
    """out += Σ x[j] · (column j − its mean), over `columns`."""
    for j in columns:
        source, mean, coefficient = A.T[j], means[j], x[j]
        for i in lanes(out.size):
            out[i] += coefficient * (source[i] - mean)


@kernel(BY_ROWS, INDICES, VECTOR, VECTOR, OUT_VECTOR)
def combine_by_rows(A: Array, columns: Indices, x: Array, means: Array, out: Array) -> None:
    """As `combine_by_columns`."""
    for i in range(out.size):
        row, total = A[i], 0.0
        for k in range(columns.size):
            j = np.uint64(columns[k])
            total += x[j] * (row[j] - means[j])
        out[i] += total


@kernel(INDICES32, INDICES32, VECTOR, VECTOR, OUT_VECTOR)
def combine_sparse(starts: Indices32, rows: Indices32, data: Array, x: Array, out: Array) -> None:
    """out += Ax, skipping the columns where x is zero."""
    for j in range(x.size):
        coefficient = x[j]
        if coefficient != 0:
            for k in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                out[np.uint32(rows[k])] += coefficient * data[k]


@kernel(INDICES32, INDICES32, VECTOR, VECTOR, OUT_VECTOR)
def correlate_sparse(starts: Indices32, rows: Indices32, data: Array, y: Array, out: Array) -> None:
    """out = Aᵀy."""
    for j in range(out.size):
        out[j] = gathered(data[starts[j] : starts[j + 1]], rows[starts[j] : starts[j + 1]], y)


@kernel(INDICES32, INDICES32, VECTOR, COUNT, COUNT, REAL, OUT_MATRIX)
def add_row_products(
    starts: Indices32, columns: Indices32, data: Array, first: int, known: int, allowance: float, gram: Array
) -> int:
    """Add compressed rows, from `first`, to the lower triangle of `gram` below row `known`.

    Stops after `allowance` multiplications, and returns the next row.
    """
    for i in range(first, starts.size - 1):
        values, places = data[starts[i] : starts[i + 1]], columns[starts[i] : starts[i + 1]]
        for k in range(values.size):
            j, value = np.uint32(places[k]), values[k]
            if j >= known:
                for other in range(k + 1):
                    gram[j, np.uint32(places[other])] += value * values[other]
                allowance -= k
        if allowance < 0:
            return i + 1
    return starts.size - 1


@kernel(OUT_MATRIX, COUNT, COUNT)
def mirror(gram: Array, known: int, size: int) -> None:
    """Copy the rows from `known` to `size` of the lower triangle into the upper."""
    for band in range(known, size, 16):
        for j in range(min(band + 16, size)):
            for i in range(max(band, j + 1), min(band + 16, size)):
                gram[j, i] = gram[i, j]


@kernel(INDICES32, INDICES32, VECTOR, INDICES, VECTOR, OUT_INDICES32, OUT_VECTOR)
def take_sparse(
    starts: Indices32,
    rows: Indices32,
    data: Array,
    columns: Indices,
    scales: Array,
    out_rows: Indices32,
    out_data: Array,
) -> None:
    """These columns end to end, each row times its scale. With no room for the rows, only the values."""
    at = 0
    for j in columns:
        values, places = data[starts[j] : starts[j + 1]], rows[starts[j] : starts[j + 1]]
        new_values, new_places, at = out_data[at:], out_rows[at:], at + values.size
        for k in range(values.size):
            new_values[k] = values[k] * scales[np.uint32(places[k])]
        for k in range(values.size if out_rows.size else 0):
            new_places[k] = places[k]
