"""A small working set from start to end in one call, where Python would cost more than the arithmetic."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.kernels.cholesky import advance, append, remove
from proxserve.solver.kernels.compile import helper, kernel
from proxserve.solver.kernels.coordinates import L1, L2, SQUARE, fill_face, sweep_gram
from proxserve.solver.kernels.types import BY_ROWS, COUNT, FLAG, OUT_VECTOR, REAL


@helper
def _newton_step(gram: Array, terms: Array, x: Array, correlation: Array, damping: float) -> bool:
    """On the face of x, with a new factor. False if the face has no free coordinate."""
    free, floor, ceiling, descent = np.empty(x.size, np.bool_), np.empty(x.size), np.empty(x.size), np.empty(x.size)
    fill_face(terms, x, free, floor, ceiling)
    members, R, moved, size = np.empty(x.size, np.int64), np.empty((x.size, x.size)), x.copy(), 0
    for j in range(x.size):
        descent[j] = correlation[j] - terms[j, L2] * x[j] - terms[j, L1] * np.sign(x[j])
        if free[j]:
            members[size], diagonal, size = j, terms[j, SQUARE] + terms[j, L2], size + 1
            append(R, members[:size], gram[j], diagonal * (1 + damping), diagonal * damping)
    while True:
        blocker = advance(R, members[:size], moved, descent, floor, ceiling)
        if blocker < 0:
            break
        remove(R, members[:size], blocker)
    h_step, change = descent, 0.0
    for j in range(x.size):
        h_step[j] = 0.0
        for k in range(x.size):
            h_step[j] += gram[j, k] * (moved[k] - x[k])
        slope = 0.5 * (terms[j, L2] * (moved[j] + x[j]) + h_step[j]) - correlation[j]
        change += terms[j, L1] * (abs(moved[j]) - abs(x[j])) + slope * (moved[j] - x[j])
    for j in range(x.size if change <= 0 else 0):
        x[j], correlation[j] = moved[j], correlation[j] - h_step[j]
    return size > 0


@kernel(BY_ROWS, BY_ROWS, OUT_VECTOR, OUT_VECTOR, REAL, FLAG, REAL, COUNT)
def minimise_small(
    gram: Array,
    terms: Array,
    x: Array,
    correlation: Array,
    target: float,
    finishing: bool,
    damping: float,
    most_steps: int,
) -> int:
    """As `GramSubproblem.minimise`, with as much work in sweeps as in Newton steps. Returns the number of those."""
    for steps in range(most_steps):
        converged = not sweep_gram(gram, terms, x, correlation, target, x.size**2 * (8 + x.size / 6))[0] > target
        if (converged and not finishing) or not _newton_step(gram, terms, x, correlation, damping):
            return steps
        if converged:
            return steps + 1
    return most_steps
