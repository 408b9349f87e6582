"""Whether a small matrix is more independent than float64 can see."""

import numpy as np

from proxserve.arrays import EPSILON, Array
from proxserve.solver.linear.scaling import geometric_scales

PRIME = 2**31 - 1
"""Modulo this, 2³¹ is 1, so every float is a whole number."""


def hides_rank(matrix: Array) -> bool:
    """True if its exact rank is above that of its singular values."""
    rows, columns = matrix.nonzero()
    if not rows.size:
        return False
    row_scales, scales = geometric_scales(rows, columns, matrix[rows, columns], matrix.shape)
    values = np.linalg.svdvals(matrix * scales * row_scales[:, None])
    visible = int(np.count_nonzero(values > EPSILON * values[0]))
    return visible < values.size and _exact_rank(matrix) > visible


def _exact_rank(matrix: Array) -> int:
    """By elimination modulo a prime, which understates it about once in 1e9."""
    fractions, exponents = np.frexp(matrix)
    left = ((np.ldexp(fractions, 53).astype(np.int64) % PRIME) << (exponents.astype(np.int64) % 31)) % PRIME
    rank = 0
    while (pivots := np.argwhere(left)).size:
        row, column = pivots[0]
        left, rank = (left * left[row, column] - np.outer(left[:, column], left[row])) % PRIME, rank + 1
    return rank
