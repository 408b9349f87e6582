"""What the follower of a path is given, and what it keeps between calls.

An entry e of x is the coefficient of column e // tasks in task e % tasks. The intercepts are those of one more column.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from proxserve.arrays import Array, Indices, Indices32
from proxserve.solver.kernels.compile import helper
from proxserve.solver.kernels.gathers import gathered
from proxserve.solver.kernels.lanes import lanes, summed
from proxserve.solver.kernels.types import (
    BY_ROWS,
    COUNT,
    INDICES,
    INDICES32,
    OUT_INDICES,
    OUT_MATRIX,
    OUT_VECTOR,
    VECTOR,
)

SQUARED, LOGISTIC, POISSON, MULTINOMIAL = range(4)

# The table of all entries has these rows.
L1, L2, LOWER, UPPER = range(4)
GAUGE = 4
"""A violation is measured against λ times this, which is L1 if the entry has one."""
DUE = 5
"""The λ at which its correlation is next computed. Negative if it has a slot, or cannot move."""
PLACE = 6
"""Its row in this call's solutions; 0 if it has stayed at zero."""

# The working set's table has a slot for each of its entries, the rows above up to GAUGE, and these.
X, ORIGIN, CORRELATION = 5, 6, 7
"""The model is expanded about ORIGIN, where the loss's negative gradient is CORRELATION."""
EARLIER_X, EARLIER_CORRELATION, DEPTH = 8, 11, 3
"""Those two at the last DEPTH λ, the latest first."""
SQUARE, MEAN, SLOT_ROWS = 14, 15, 16
"""For sweeps: the column's moments under the model's curvature."""
TRIED_X, TRIED_CORRELATION, TRIED_PULL, ALL_SLOT_ROWS = 16, 20, 24, 28
"""Rings of the last points tried at this λ, for Anderson's extrapolation."""

# The working set's counts.
SIZE, MODELLED, FACTORED = range(3)
"""Of the slots; of the first slots, which the model covers; and of the factor's members."""
USES_GRAM, STEPS, TRIED, PASSED, WRITTEN, COUNTS = range(3, 9)
"""Whether the model is a Gram matrix; the steps and points at this λ; the λ passed; and the rows of solutions."""

# The working set's figures.
STRENGTH, EARLIER_STRENGTH = 0, 1
VIOLATION, TARGET, RATE = 4, 5, 6
"""The latest; what will do; and the share of it that a step leaves."""
WASTE, SWEEPS, WORK, ENTRIES, FIGURES = range(7, 12)
"""The work that a fresh model would have saved; the sweeps that a λ takes; the work in this call; and the cost of
reading the working set's columns."""

# Work is counted in dense entries read; the constants are measured.
SPARSE_COST, COLUMN_COST, ROW_COST = 4.5, 100.0, 20.0
BAND = 1024
"""So many rows of dense columns stay in the processor's cache from one pass to the next."""


class Columns(NamedTuple):
    """Compressed columns, or dense ones if there are no `rows`. Each stands for itself less its mean.

    The last is empty, with a mean of −1. Numba wants exactly these types, so the arrays are read-only.
    """

    starts: Annotated[Indices, INDICES]
    rows: Annotated[Indices32, INDICES32]
    data: Annotated[Array, VECTOR]
    means: Annotated[Array, VECTOR]


class Likelihood(NamedTuple):
    """The loss, and its derivatives at the latest point. Arrays have a row for each task."""

    loss: Annotated[int, COUNT]
    targets: Annotated[Array, BY_ROWS]
    """For classes, 1 in the true one's row."""
    weights: Annotated[Array, VECTOR]
    residuals: Annotated[Array, OUT_MATRIX]
    """−w·ℓ′; and below that, the same at each of the earlier λ."""
    curvatures: Annotated[Array, OUT_MATRIX]
    """w·ℓ″, or with several tasks the probabilities; and below that, those of the model; then a spare row."""


class WorkingSet(NamedTuple):
    """The entries that may move. The intercepts have the first slots."""

    entries: Annotated[Indices, OUT_INDICES]
    slots: Annotated[Array, OUT_MATRIX]
    counts: Annotated[Indices, OUT_INDICES]
    figures: Annotated[Array, OUT_VECTOR]
    room: Annotated[Array, OUT_MATRIX]
    """For Anderson's weights."""
    sums: Annotated[Array, OUT_VECTOR]
    """Of each row of the residuals; then a spare one for each task."""


class Gram(NamedTuple):
    """The model's Hessian on the slots, and a Cholesky factor of it on the `members`."""

    matrix: Annotated[Array, OUT_MATRIX]
    R: Annotated[Array, OUT_MATRIX]
    members: Annotated[Indices, OUT_INDICES]


@helper
def located(entry: int, tasks: int) -> tuple[int, int]:
    """Its column and its task. Dividing is slow."""
    column: Any = np.int64(np.uint32(entry) // np.uint32(tasks)) if tasks > 1 else entry
    return column, entry - column * tasks


@helper
def has_intercept(columns: Columns, working: WorkingSet, tasks: int) -> bool:
    return bool(working.counts[SIZE] and working.entries[0] // tasks == columns.means.size - 1)


@helper
def dot(columns: Columns, j: int, first: int, vector: Array) -> float:
    """Of column j, uncentred. With dense columns, the vector may be a band of rows, from `first`."""
    start, end, total = columns.starts[j], columns.starts[j + 1], 0.0
    if columns.rows.size:
        total = gathered(columns.data[start:end], columns.rows[start:end], vector)
    elif start < end:
        values = columns.data[start + first : end]
        for k in lanes(vector.size):
            total += summed(values[k] * vector[k])
    return total


@helper
def add(columns: Columns, j: int, first: int, times: float, vector: Array) -> None:
    """A multiple of column j, as `dot` reads it."""
    start, end = columns.starts[j], columns.starts[j + 1]
    if columns.rows.size:
        rows, values = columns.rows[start:end], columns.data[start:end]
        for k in lanes(values.size):
            vector[np.uint32(rows[k])] += times * values[k]
    elif start < end:
        values = columns.data[start + first : end]
        for k in lanes(vector.size):
            vector[k] += times * values[k]


@helper
def cost_of(columns: Columns, j: int) -> float:
    return float(
        (columns.starts[j + 1] - columns.starts[j]) * (SPARSE_COST if columns.rows.size else 1.0) + COLUMN_COST
    )


@helper
def total_of(vector: Array) -> float:
    total = 0.0
    for k in lanes(vector.size):
        total += summed(vector[k])
    return total


@helper
def assign(target: Array, source: Array) -> None:
    """Numba's own slice assignment is slow, and slow to compile."""
    for k in lanes(target.size):
        target[k] = source[k]


@helper
def fill(target: Array, value: float) -> None:
    for k in lanes(target.size):
        target[k] = value


@helper
def pull(table: Array, at: int, x: float, correlation: float, strength: float) -> float:
    """The steepest descent of the objective along one entry, within its bounds. It is zero at a solution."""
    smooth, threshold = correlation - table[L2, at] * x, strength * table[L1, at]
    rise, fall = smooth - (threshold if x >= 0 else -threshold), smooth + (threshold if x <= 0 else -threshold)
    if rise > 0:
        return float(rise) if x < table[UPPER, at] else 0.0
    return 0.0 if fall >= 0 or x <= table[LOWER, at] else float(fall)
