"""Scales for the rows and columns of a matrix, whatever units they came in."""

import numpy as np

from proxserve.arrays import Array, Indices

MOST_PASSES, SETTLED = 60, 0.1


def geometric_scales(rows: Indices, columns: Indices, entries: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Powers of two, for the rows and for the columns, that bring each one's geometric mean to about 1.

    Unlike a largest entry or a norm, that mean is little moved by one sentinel value. No entry may be zero.
    """
    logs, of_columns = np.log2(np.abs(entries)), np.zeros(shape[1])
    heights = np.maximum(np.bincount(rows, minlength=shape[0]), 1)
    widths = np.maximum(np.bincount(columns, minlength=shape[1]), 1)
    for _ in range(MOST_PASSES):
        of_rows = -np.bincount(rows, logs + of_columns[columns], shape[0]) / heights
        before, of_columns = of_columns, -np.bincount(columns, logs + of_rows[rows], shape[1]) / widths
        if np.abs(of_columns - before).max() < SETTLED:
            break
    return np.exp2(np.round(of_rows)), np.exp2(np.round(of_columns))


def power_of_two(values: Array) -> Array:
    """The nearest, or 1 for zero. Scaling by it is exact."""
    return np.asarray(np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0)))))
