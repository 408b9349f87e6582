"""Which entries have a slot: those that have moved or soon may."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.kernels.cholesky import take_square
from proxserve.solver.kernels.compile import helper, routine
from proxserve.solver.kernels.path.state import (
    CORRELATION,
    DEPTH,
    DUE,
    EARLIER_CORRELATION,
    ENTRIES,
    FACTORED,
    L1,
    LOWER,
    MODELLED,
    SIZE,
    SLOT_ROWS,
    STRENGTH,
    TRIED_X,
    UPPER,
    USES_GRAM,
    WORK,
    Columns,
    Gram,
    Likelihood,
    WorkingSet,
    X,
    assign,
    cost_of,
    dot,
    has_intercept,
    located,
)

STEEPEST, CROWDING = 2.0, 30.0
"""A correlation seldom grows more than this many times as fast as λ falls. The check finds any that does.
The more entries have slots, the faster it can, and the less there is to save."""
FURTHEST_AHEAD, IDLE = 0.9, 0.8
"""Shares of λ: no weaker correlation earns a slot, and a weaker one may lose it."""


@helper
def _entering_at(table: Array, at: int, correlation: float) -> float:
    """The λ at which an entry would leave zero, if nothing else moved."""
    can_follow = table[UPPER, at] > 0 if correlation > 0 else table[LOWER, at] < 0
    return float((abs(correlation) if can_follow else -abs(correlation)) / table[L1, at])


@routine
def admit(columns: Columns, fit: Likelihood, table: Array, working: WorkingSet, following: float) -> float:
    """Give slots to the entries that may move by the `following` λ. Returns the largest λ at which any would.

    That is the strong rule (Tibshirani and others, 2012), and a wider one spares most columns from being read.
    """
    tasks, strength, slots, due = len(fit.targets), working.figures[STRENGTH], working.slots, table[DUE]
    sums, largest = working.sums, 0.0
    steepest = STEEPEST + CROWDING * working.counts[SIZE] / due.size
    for e in range(due.size):
        if due[e] < following:
            continue
        j, task = located(e, tasks)
        correlation = dot(columns, j, 0, fit.residuals[task]) - columns.means[j] * sums[task]
        entering = _entering_at(table, e, correlation)
        largest = max(largest, entering)
        working.figures[WORK] += cost_of(columns, j)
        if entering <= max(2 * following - strength, FURTHEST_AHEAD * following):
            due[e] = (steepest * strength + max(entering, 0.0)) / (steepest + 1)
            continue
        slot, due[e] = working.counts[SIZE], -1.0
        for row in range(SLOT_ROWS):
            slots[row, slot] = table[row, e] if row < X else 0.0
        working.entries[slot], slots[CORRELATION, slot] = e, correlation
        for back in range(DEPTH):
            row = (back + 1) * tasks + task
            slots[EARLIER_CORRELATION + back, slot] = (
                dot(columns, j, 0, fit.residuals[row]) - columns.means[j] * sums[row]
            )
        working.counts[SIZE] += 1
        working.figures[ENTRIES] += cost_of(columns, j)
    return largest


@routine
def dismiss(columns: Columns, tasks: int, table: Array, working: WorkingSet, gram: Gram) -> None:
    """Take the slots of the entries that are far from moving, unless they are few and a Gram matrix has them.

    For sweeps, the others are put in the order of the data, which is then read faster.
    """
    slots, counts, entries, size, due = working.slots, working.counts, working.entries, working.counts[SIZE], table[DUE]
    places, kept, count, modelled = np.empty(size, np.int64), np.empty(size, np.int64), 0, 0
    for slot in range(size):
        is_resting = slots[X, slot] == 0 and slots[L1, slot] > 0
        is_idle = is_resting and _entering_at(slots, slot, slots[CORRELATION, slot]) < IDLE * working.figures[STRENGTH]
        places[slot] = -1 if is_idle else 0
    for place in range(counts[FACTORED]):
        if gram.members[place] >= 0:
            places[gram.members[place]] = 0
    for slot in range(size):
        if places[slot] == 0:
            places[slot], kept[count], count = count, slot, count + 1
            modelled += slot < counts[MODELLED]
    if counts[USES_GRAM]:
        if size - count <= (size // 8 if counts[MODELLED] else 0):
            return
        take_square(gram.matrix, kept[:modelled], gram.matrix)
        for place in range(counts[FACTORED]):
            if gram.members[place] >= 0:
                gram.members[place] = places[gram.members[place]]
    for slot in range(size):
        due[entries[slot]] = np.inf if places[slot] < 0 else -2.0 - slot
        working.figures[ENTRIES] -= cost_of(columns, entries[slot] // tasks) * (places[slot] < 0)
    if not counts[USES_GRAM]:
        place, modelled = tasks * has_intercept(columns, working, tasks), 0
        for e in range(due.size - tasks):
            if due[e] < -1:
                kept[place], place = int(-2 - due[e]), place + 1

    spare = slots[TRIED_X]
    for row in range(SLOT_ROWS):
        for place in range(count):
            spare[place] = slots[row, kept[place]]
        assign(slots[row, :count], spare)
    for place in range(count):
        places[place] = entries[kept[place]]
    for place in range(count):
        entries[place] = places[place]
    counts[SIZE], counts[MODELLED] = count, modelled
