"""The means and squares of a matrix's columns, in whichever layout it came.

With centring they take two passes and correct the first by the second, so that a large mean costs no digits.
"""

import numpy as np

from proxserve.arrays import Array, Indices32
from proxserve.solver.kernels.compile import kernel
from proxserve.solver.kernels.gathers import gathered_and_squared
from proxserve.solver.kernels.lanes import lanes, summed
from proxserve.solver.kernels.types import BY_COLUMNS, BY_ROWS, FLAG, INDICES32, OUT_VECTOR, VECTOR


@kernel(BY_COLUMNS, VECTOR, FLAG, VECTOR, OUT_VECTOR, OUT_VECTOR, OUT_VECTOR)
def moments_by_columns(
    A: Array, weights: Array, centre: bool, y: Array, means: Array, squares: Array, products: Array
) -> None:
    """Each column's weighted mean (zero unless `centre`); about that, its weighted squares and its product with y."""
    total = weights.sum()
    for j in range(A.shape[1]):
        mean = drift = square = product = 0.0
        if centre:
            for i in lanes(A.shape[0]):
                mean += summed(weights[i] * A[i, j])
            mean /= total
        for i in lanes(A.shape[0]):
            deviation = A[i, j] - mean
            drift += summed(weights[i] * deviation)
            square += summed(weights[i] * deviation * deviation)
            product += summed(y[i] * deviation)
        correction = drift / total if centre else 0.0
        means[j], squares[j], products[j] = mean + correction, square - drift * correction, product


@kernel(BY_COLUMNS, VECTOR, OUT_VECTOR, OUT_VECTOR)
def plain_moments_by_columns(A: Array, y: Array, squares: Array, products: Array) -> None:
    """With no weights and no centring. Two columns at a time keep more of the memory's bandwidth in use."""
    for j in range(0, A.shape[1], 2):
        k, square, product, next_square, next_product = min(j + 1, A.shape[1] - 1), 0.0, 0.0, 0.0, 0.0
        column, following = A.T[j], A.T[k]
        for i in range(y.size):
            square, next_square = square + column[i] * column[i], next_square + following[i] * following[i]
            product, next_product = product + y[i] * column[i], next_product + y[i] * following[i]
        squares[j], products[j], squares[k], products[k] = square, product, next_square, next_product


@kernel(BY_ROWS, VECTOR, FLAG, VECTOR, OUT_VECTOR, OUT_VECTOR, OUT_VECTOR)
def moments_by_rows(
    A: Array, weights: Array, centre: bool, y: Array, means: Array, squares: Array, products: Array
) -> None:
    """As `moments_by_columns`; the outputs start at zero."""
    total = weights.sum()
    drifts = np.zeros(A.shape[1])
    for i in range(A.shape[0] if centre else 0):
        share = weights[i] / total
        for j in lanes(A.shape[1]):
            means[j] += share * A[i, j]
    for i in range(A.shape[0]):
        weight, entry = weights[i], y[i]
        for j in lanes(A.shape[1]):
            deviation = A[i, j] - means[j]
            drifts[j] += weight * deviation
            squares[j] += weight * deviation * deviation
            products[j] += entry * deviation
    for j in range(A.shape[1] if centre else 0):
        means[j] += drifts[j] / total
        squares[j] -= drifts[j] * (drifts[j] / total)


@kernel(INDICES32, INDICES32, VECTOR, VECTOR, OUT_VECTOR, OUT_VECTOR)
def plain_moments_sparse(
    starts: Indices32, rows: Indices32, data: Array, y: Array, squares: Array, products: Array
) -> None:
    """With no weights and no centring."""
    for j in range(squares.size):
        products[j], squares[j] = gathered_and_squared(
            data[starts[j] : starts[j + 1]], rows[starts[j] : starts[j + 1]], y
        )


@kernel(INDICES32, INDICES32, VECTOR, VECTOR, FLAG, OUT_VECTOR, OUT_VECTOR)
def moments_sparse(
    starts: Indices32, rows: Indices32, data: Array, weights: Array, centre: bool, means: Array, squares: Array
) -> None:
    """The means and squares of `moments_by_columns`, for compressed columns."""
    total, weighted_rows = weights.sum(), np.count_nonzero(weights)
    for j in range(starts.size - 1):
        values, places = data[starts[j] : starts[j + 1]], rows[starts[j] : starts[j + 1]]
        mean = unstored = 0.0
        if centre:
            stored, stored_rows = 0.0, 0
            for k in range(values.size):
                weight = weights[np.uint32(places[k])]
                mean += weight * values[k]
                stored += weight
                stored_rows += weight > 0
            mean /= total
            unstored = 0.0 if stored_rows == weighted_rows else max(total - stored, 0.0)
        drift, square = -unstored * mean, unstored * mean * mean
        for k in range(values.size):
            weight, deviation = weights[np.uint32(places[k])], values[k] - mean
            drift += weight * deviation
            square += weight * deviation * deviation
        correction = drift / total if centre else 0.0
        means[j], squares[j] = mean + correction, square - drift * correction
