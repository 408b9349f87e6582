"""The quadratic model as a Gram matrix, and its exact minimiser by an active-set method."""

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.kernels.cholesky import advance, append, remove, take_square
from proxserve.solver.kernels.columns import mirror
from proxserve.solver.kernels.compile import helper, routine
from proxserve.solver.kernels.lanes import lanes, summed
from proxserve.solver.kernels.path.likelihood import couple
from proxserve.solver.kernels.path.state import (
    BAND,
    CORRELATION,
    ENTRIES,
    FACTORED,
    GAUGE,
    L1,
    L2,
    LOWER,
    MODELLED,
    ORIGIN,
    STRENGTH,
    UPPER,
    WORK,
    Columns,
    Gram,
    Likelihood,
    WorkingSet,
    X,
    add,
    assign,
    dot,
    fill,
    located,
    pull,
    total_of,
)

DAMPING = 1e-12
"""Added to the diagonal, relative to it. On a singular face a step then runs on until an entry drops out."""
MOST_ROUNDS = 30
PRODUCTS_PER_ENTRY = 2.5
"""Of dense columns, in the time that reading one entry takes."""


@helper
def row_cost(columns: Columns, fit: Likelihood, working: WorkingSet) -> float:
    """Of a new row of the Gram matrix."""
    return float(working.figures[ENTRIES] / (1 if columns.rows.size else PRODUCTS_PER_ENTRY) + 3 * fit.targets.size)


@helper
def _products(
    columns: Columns, j: int, k: int, first: int, weighted: Array, width: int, height: int, out: Array
) -> None:
    """Of columns j and k with up to four vectors. One loop for all reads less than eight would."""
    if columns.rows.size or max(j, k) == columns.means.size - 1:
        for row in range(width):
            vector = weighted[row, :height]
            out[0, row], out[1, row] = dot(columns, j, first, vector), dot(columns, k, first, vector)
        return
    left, right = columns.data[columns.starts[j] + first :], columns.data[columns.starts[k] + first :]
    a, b, c, d = weighted[0], weighted[1], weighted[2], weighted[3]
    fa = fb = fc = fd = sa = sb = sc = sd = 0.0
    for i in lanes(height):
        f, s = left[i], right[i]
        fa, fb, fc, fd = fa + summed(f * a[i]), fb + summed(f * b[i]), fc + summed(f * c[i]), fd + summed(f * d[i])
        sa, sb, sc, sd = sa + summed(s * a[i]), sb + summed(s * b[i]), sc + summed(s * c[i]), sd + summed(s * d[i])
    out[0, 0], out[0, 1], out[0, 2], out[0, 3] = fa, fb, fc, fd
    out[1, 0], out[1, 1], out[1, 2], out[1, 3] = sa, sb, sc, sd


@routine
def _add_band(
    columns: Columns,
    fit: Likelihood,
    entries: Indices,
    known: int,
    chosen: Indices,
    first: int,
    room: Array,
    matrix: Array,
) -> None:
    """What a band of rows adds between the new slots, which end the entries, and the chosen ones, of one task."""
    (tasks, rows), weighted, products, sums = fit.targets.shape, room[:4], room[4:6], room[6]
    height, task = min(weighted.shape[1], rows - first), located(entries[chosen[0]], tasks)[1]
    for new in range(known, entries.size, 4):
        width = min(4, entries.size - new)
        for k in range(width):
            (j, own), vector = located(entries[new + k], tasks), weighted[k, :height]
            fill(vector, -columns.means[j])
            add(columns, j, first, 1.0, vector)
            couple(fit, own, task, first, vector)
            sums[k] = total_of(vector)
        for place in range(0, chosen.size, 2):
            if chosen[place] >= new + width:
                break
            pair = chosen[place], chosen[min(place + 1, chosen.size - 1)]
            both = located(entries[pair[0]], tasks)[0], located(entries[pair[1]], tasks)[0]
            _products(columns, both[0], both[1], first, weighted, width, height, products)
            for side in range(min(2, chosen.size - place)):
                for k in range(max(pair[side] - new, 0), width):
                    matrix[new + k, pair[side]] += products[side, k] - columns.means[both[side]] * sums[k]


@routine
def extend(columns: Columns, fit: Likelihood, working: WorkingSet, matrix: Array, upto: int) -> None:
    """Fill in the rows and columns of the slots from MODELLED to this one."""
    (tasks, rows), entries, known = fit.targets.shape, working.entries[:upto], working.counts[MODELLED]
    band = max(rows if columns.rows.size else min(BAND, rows), 4)
    room, chosen = np.empty((7, band)), np.empty(upto, np.int64)
    for k in range(4):
        fill(room[k], 0.0)
    for slot in range(known, upto):
        fill(matrix[slot, : slot + 1], 0.0)
    for task in range(tasks):
        count = 0
        for slot in range(upto):
            chosen[count] = slot
            count += located(entries[slot], tasks)[1] == task
        for first in range(0, rows if count else 0, band):
            _add_band(columns, fit, entries, known, chosen[:count], first, room, matrix)
    mirror(matrix, known, upto)
    working.counts[MODELLED] = upto
    working.figures[WORK] += (upto - known) * row_cost(columns, fit, working)


@helper
def _move(matrix: Array, x: Array, before: Array, correlation: Array) -> int:
    """Bring the model's correlation, and `before`, to x. Returns the number of rows read."""
    count = 0
    for slot in range(x.size):
        change = x[slot] - before[slot]
        if change != 0:
            row, count = matrix[slot], count + 1
            for k in lanes(x.size):
                correlation[k] -= change * row[k]
    assign(before, x)
    return count


@routine
def close_holes(R: Array, members: Indices) -> int:
    """Returns the number of members."""
    kept, count = np.empty(members.size, np.int64), 0
    for place in range(members.size):
        if members[place] >= 0:
            kept[count], members[count], count = place, members[place], count + 1
    take_square(R, kept[:count], R)
    return count


@routine
def minimise_by_gram(working: WorkingSet, gram: Gram, slack: float, allowance: float) -> bool:
    """Newton steps on the face of x, which drop the entries that reach a kink or a bound. Entries whose violation is
    above `slack` then join. Returns whether it ended before its work passed the allowance.
    """
    size, factored, strength = working.counts[MODELLED], working.counts[FACTORED], working.figures[STRENGTH]
    slots, (matrix, R, members), work = working.slots, gram, 0.0
    x, origin, correlation = slots[X, :size], slots[ORIGIN, :size], slots[CORRELATION, :size]
    descent, floor, ceiling, is_member = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for turn in range(MOST_ROUNDS):
        work += size * (_move(matrix, x, origin, correlation) + 100)
        fill(is_member, 0.0)
        holes, has_grown = factored, False
        for place in range(factored):
            if members[place] >= 0:
                is_member[members[place]], holes = 1.0, holes - 1
        if holes > factored // 8:
            factored = close_holes(R, members[:factored])
        for slot in range(size):
            value, threshold = x[slot], strength * slots[L1, slot]
            is_rising = value > 0 or (value == 0 and correlation[slot] > 0)
            floor[slot] = max(slots[LOWER, slot], 0.0) if threshold > 0 and is_rising else slots[LOWER, slot]
            ceiling[slot] = min(slots[UPPER, slot], 0.0) if threshold > 0 and not is_rising else slots[UPPER, slot]
            descent[slot] = correlation[slot] - slots[L2, slot] * value - (threshold if is_rising else -threshold)
            if is_member[slot]:
                continue
            if not floor[slot] < value < ceiling[slot]:
                steepness = abs(pull(slots, slot, value, correlation[slot], strength)) if turn else 0.0
                if not steepness > slack * strength * slots[GAUGE, slot]:
                    continue
            if work > allowance:
                break
            if factored == len(members):
                factored = close_holes(R, members)
            diagonal, members[factored], factored = matrix[slot, slot] + slots[L2, slot], slot, factored + 1
            append(R, members[:factored], matrix[slot], diagonal * (1 + DAMPING), diagonal * DAMPING)
            work, has_grown = work + factored * (0.5 * factored + 100), True
        if work > allowance or (turn and not has_grown):
            break
        while work <= allowance:
            blocker = advance(R, members[:factored], x, descent, floor, ceiling)
            work += factored * (factored + 200)
            if blocker < 0:
                break
            remove(R, members[:factored], blocker)
    working.counts[FACTORED] = factored
    working.figures[WORK] += work
    return bool(work <= allowance)
