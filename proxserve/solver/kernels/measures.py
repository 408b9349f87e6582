"""What the proximal Newton method measures at every step, each in one pass. `table` is that of a `Regulariser`."""

import math

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.kernels.compile import kernel
from proxserve.solver.kernels.types import BY_ROWS, INDICES, OUT_VECTOR, VECTOR
from proxserve.solver.problems.regulariser import L1, L2, OMEGA


@kernel(BY_ROWS, VECTOR, VECTOR, OUT_VECTOR)
def into_moves(table: Array, x: Array, metric: Array, moved: Array) -> None:
    """Replace each entry by its distance from x, in the units of the square root of the objective."""
    for e in range(x.size):
        moved[e] = abs(moved[e] - x[e]) * math.sqrt(metric[e] + table[L2, e])


@kernel(BY_ROWS, VECTOR, VECTOR)
def sum_moves(table: Array, moves: Array, metric: Array) -> tuple[float, float, float, float]:
    """The largest move; the sum of squares, plain and in the metric; and the largest share of a threshold."""
    largest = squares = weighted = violation = 0.0
    for e in range(moves.size):
        if moves[e] != 0:
            largest, threshold = max(largest, moves[e]), table[L1, e] + table[OMEGA, e]
            squares, weighted = squares + moves[e] ** 2, weighted + moves[e] ** 2 * metric[e]
            if threshold > 0:
                violation = max(violation, moves[e] * math.sqrt(metric[e]) / threshold)
    return squares if math.isnan(squares) else largest, squares, weighted, violation


@kernel(BY_ROWS, INDICES, VECTOR, OUT_VECTOR)
def measure_blocks(table: Array, of_entry: Indices, x: Array, lengths: Array) -> tuple[float, float]:
    """Fill `lengths`, which start at zero, with each block's ‖ω∘x‖. Returns the norm and the ridge."""
    norm = ridge = 0.0
    for e in range(x.size):
        if x[e] != 0:
            lengths[np.uint64(of_entry[e])] += (table[OMEGA, e] * x[e]) ** 2
            norm, ridge = norm + table[L1, e] * abs(x[e]), ridge + table[L2, e] * x[e] * x[e]
    for b in range(lengths.size):
        lengths[b] = math.sqrt(lengths[b])
        norm += lengths[b]
    return norm, 0.5 * ridge


@kernel(BY_ROWS, INDICES, VECTOR, VECTOR, OUT_VECTOR)
def slope_of_blocks(table: Array, of_entry: Indices, lengths: Array, x: Array, out: Array) -> None:
    """The norm's subgradient that is zero where x is."""
    for e in range(x.size):
        length = lengths[np.uint64(of_entry[e])]
        out[e] = table[L1, e] * np.sign(x[e]) + table[OMEGA, e] * (table[OMEGA, e] * x[e] / (length or 1.0))
