"""An upper Cholesky factor R that follows a changing set of coordinates in O(size²) per change.

`members[i]` is the coordinate in position i. One that leaves becomes a hole (−1, with a row and column of the
identity), which is cheaper than closing the gap.
"""

import math

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.kernels.compile import helper, kernel
from proxserve.solver.kernels.lanes import lanes, summed
from proxserve.solver.kernels.types import BY_ROWS, COUNT, INDICES, OUT_INDICES, OUT_MATRIX, OUT_VECTOR, REAL, VECTOR


@kernel(BY_ROWS, INDICES, OUT_MATRIX)
def take_square(matrix: Array, keep: Indices, out: Array) -> None:
    """out[i, k] = matrix[keep[i], keep[k]]; in place too, if `keep` ascends."""
    for i in range(keep.size):
        source = matrix[keep[i]]
        for k in lanes(keep.size):
            out[i, k] = source[np.uint64(keep[k])]


@helper
def _solve_transposed(R: Array, vector: Array) -> None:
    for i in range(vector.size):
        value = vector[i] = vector[i] / R[i, i]
        row, rest = R[i, i + 1 : vector.size], vector[i + 1 :]
        for k in lanes(rest.size):
            rest[k] -= value * row[k]


@helper
def _solve(R: Array, vector: Array) -> None:
    for i in range(vector.size - 1, -1, -1):
        row, rest, total = R[i, i + 1 : vector.size], vector[i + 1 :], 0.0
        for k in lanes(rest.size):
            total += summed(row[k] * rest[k])
        vector[i] = (vector[i] - total) / R[i, i]


@kernel(OUT_MATRIX, COUNT, COUNT, COUNT)
def solve_panel(R: Array, first: int, end: int, size: int) -> None:
    """Complete the rows from `first` to `end` of the factor, whose corner on the diagonal is done."""
    for i in range(first, end):
        row = R[i, end:size]
        for k in range(first, i):
            above, times = R[k, end:size], R[k, i]
            for j in lanes(row.size):
                row[j] -= times * above[j]
        inverse = 1 / R[i, i]
        for j in lanes(row.size):
            row[j] *= inverse


@kernel(OUT_MATRIX, OUT_INDICES, COUNT)
def remove(R: Array, members: Indices, position: int) -> None:
    """Leave a hole at `position`, folding its row into the rows below by Givens rotations."""
    size = members.size
    spill = R[position, :size].copy()
    for i in range(position):
        R[i, position] = 0.0
    R[position, position:size] = 0.0
    R[position, position], members[position] = 1.0, -1
    for i in range(position + 1, size):
        if spill[i] != 0:
            radius = math.hypot(R[i, i], spill[i])
            cosine, sine = R[i, i] / radius, spill[i] / radius
            row, rest = R[i, i:size], spill[i:]
            for k in lanes(row.size):
                row[k], rest[k] = cosine * row[k] + sine * rest[k], cosine * rest[k] - sine * row[k]


@kernel(OUT_MATRIX, INDICES, VECTOR, REAL, REAL)
def append(R: Array, members: Indices, products: Array, diagonal: float, least_pivot: float) -> None:
    """Fill in the last of `members`, given its row of the Gram matrix and its diagonal entry."""
    last = members.size - 1
    column = np.zeros(last)
    for i in range(last):
        if members[i] >= 0:
            column[i] = products[members[i]]
    _solve_transposed(R, column)
    for i in range(last):
        R[i, last] = column[i]
        diagonal -= column[i] * column[i]
    R[last, last] = math.sqrt(max(diagonal, least_pivot))


@kernel(BY_ROWS, INDICES, OUT_VECTOR, OUT_VECTOR, VECTOR, VECTOR)
def advance(R: Array, members: Indices, x: Array, descent: Array, floor: Array, ceiling: Array) -> int:
    """Take the Newton step for `descent` as far as floor ≤ x ≤ ceiling allows, and update both.

    Returns the position of the member that stopped the step, or −1 after a whole step.
    """
    step = np.zeros(members.size)
    for i in range(members.size):
        if members[i] >= 0:
            step[i] = descent[members[i]]
    _solve_transposed(R, step)
    _solve(R, step)
    length, blocker = 1.0, -1
    for i in range(members.size):
        j = members[i]
        if j >= 0 and step[i] != 0:
            room = ((ceiling[j] if step[i] > 0 else floor[j]) - x[j]) / step[i]
            if room < length:
                length, blocker = room, i
    for i in range(members.size):
        j = members[i]
        if j >= 0:
            x[j] = min(max(x[j] + length * step[i], floor[j]), ceiling[j])
            descent[j] *= 1 - length
    if blocker >= 0:
        j = members[blocker]
        x[j] = ceiling[j] if step[blocker] > 0 else floor[j]
    return blocker
