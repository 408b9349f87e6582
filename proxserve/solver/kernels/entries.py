"""Products on the observed entries of a matrix, held as compressed rows. Factors have a row for each row or column."""

import numpy as np

from proxserve.arrays import Array, Indices32
from proxserve.solver.kernels.compile import kernel
from proxserve.solver.kernels.types import BY_ROWS, COUNT, INDICES32, OUT_MATRIX, OUT_VECTOR, VECTOR


@kernel(INDICES32, INDICES32, BY_ROWS, BY_ROWS, OUT_VECTOR)
def sample(starts: Indices32, cols: Indices32, left: Array, right: Array, out: Array) -> None:
    """The entries of left·rightᵀ."""
    for i in range(starts.size - 1):
        for e in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
            j, total = np.uint32(cols[e]), 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            out[e] = total


@kernel(INDICES32, INDICES32, BY_ROWS, BY_ROWS, BY_ROWS, BY_ROWS, OUT_VECTOR, OUT_VECTOR)
def sample_line(
    starts: Indices32, cols: Indices32, left: Array, right: Array, dl: Array, dr: Array, linear: Array, square: Array
) -> None:
    """The coefficients of t and of t² in the entries of (left + t·dl)(right + t·dr)ᵀ."""
    for i in range(starts.size - 1):
        for e in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
            j, first, second = np.uint32(cols[e]), 0.0, 0.0
            for k in range(left.shape[1]):
                first += dl[i, k] * right[j, k] + left[i, k] * dr[j, k]
                second += dl[i, k] * dr[j, k]
            linear[e], square[e] = first, second


@kernel(INDICES32, INDICES32, VECTOR, BY_ROWS, OUT_MATRIX)
def add_product(starts: Indices32, cols: Indices32, values: Array, right: Array, out: Array) -> None:
    """out += R·right."""
    for i in range(starts.size - 1):
        total = out[i]
        for e in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
            row, value = right[np.uint32(cols[e])], values[e]
            for k in range(row.size):
                total[k] += value * row[k]


@kernel(INDICES32, INDICES32, VECTOR, BY_ROWS, OUT_MATRIX)
def add_transposed_product(starts: Indices32, cols: Indices32, values: Array, left: Array, out: Array) -> None:
    """out += Rᵀ·left."""
    for i in range(starts.size - 1):
        row = left[i]
        for e in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
            total, value = out[np.uint32(cols[e])], values[e]
            for k in range(row.size):
                total[k] += value * row[k]


@kernel(INDICES32, INDICES32, BY_ROWS, BY_ROWS, COUNT, OUT_MATRIX)
def sample_atoms(starts: Indices32, cols: Indices32, left: Array, right: Array, first: int, out: Array) -> None:
    """out[e, k] is entry number first + e of the product of the kth columns."""
    i = np.searchsorted(starts, first, side="right") - 1
    for e in range(len(out)):
        while starts[i + 1] <= first + e:
            i += 1
        j = np.uint32(cols[first + e])
        for k in range(left.shape[1]):
            out[e, k] = left[i, k] * right[j, k]
