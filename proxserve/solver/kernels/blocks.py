"""Block coordinate steps for a quadratic plus Σ l1|x| + (l2/2)x² + Σ_g ‖ω∘x_g‖₂, with lower ≤ x ≤ upper.

`table` is that of a `Regulariser`, with a column per entry. Block b is members[starts[b]:starts[b + 1]], ascending.
A prox takes a diagonal `metric` and an `aim`, and minimises the penalty plus Σ ½·metric·x² − aim·x.
"""

import math

import numpy as np

from proxserve.arrays import Array, Indices, Indices32
from proxserve.solver.kernels.compile import helper, kernel
from proxserve.solver.kernels.types import BY_ROWS, COUNT, INDICES, INDICES32, OUT_MATRIX, OUT_VECTOR, REAL, VECTOR

_L1, _OMEGA, _UNITS, _L2, _LOWER, _UPPER = range(6)
_AIM, _METRIC, _TRIAL, _CURRENT, _CORRELATION, _H_STEP, _SCRATCH_ROWS = range(7)
MOST_ROOT_STEPS = 100


@helper
def _scratch(starts: Indices) -> Array:
    widest = 0
    for b in range(starts.size - 1):
        widest = max(widest, starts[b + 1] - starts[b])
    return np.empty((_SCRATCH_ROWS, widest))


@helper
def _shrink(table: Array, members: Indices, scratch: Array, guess: float) -> None:
    """The prox of one block, from the rows _AIM and _METRIC into _TRIAL. It finds the block's norm from a `guess`."""
    reach = largest = 0.0
    is_pinned = False
    for k in range(members.size):
        e = members[k]
        aim = math.copysign(max(abs(scratch[_AIM, k]) - table[_L1, e], 0.0), scratch[_AIM, k])
        alone = min(max(aim / (scratch[_METRIC, k] + table[_L2, e]), table[_LOWER, e]), table[_UPPER, e])
        scratch[_AIM, k], scratch[_TRIAL, k] = aim if alone != 0 else 0.0, alone
        if table[_OMEGA, e] > 0 and alone != 0:
            largest += (table[_OMEGA, e] * alone) ** 2
            reach += (aim / table[_OMEGA, e]) ** 2
            is_pinned |= (table[_LOWER, e] > 0) | (table[_UPPER, e] < 0)
    if largest == 0:
        return
    if reach <= 1 and not is_pinned:
        for k in range(members.size):
            scratch[_TRIAL, k] = 0.0
        return
    low, high = 0.0, math.sqrt(largest)
    norm, is_last = guess if 0 < guess < high else high if is_pinned else 0.0, False
    for _ in range(MOST_ROOT_STEPS):
        # Newton's method on norm / ‖ω∘x(norm)‖ = 1, which is linear if the metric is in proportion to ω².
        total, slope, is_clipped = 0.0, 0.0, False
        for k in range(members.size):
            e = members[k]
            omega, curvature = table[_OMEGA, e], scratch[_METRIC, k] + table[_L2, e]
            inverse = 1 / (curvature * norm + omega * omega)
            ratio, rate = scratch[_AIM, k] * inverse, curvature * inverse
            scratch[_TRIAL, k] = min(max(ratio * norm, table[_LOWER, e]), table[_UPPER, e])
            if scratch[_TRIAL, k] != ratio * norm:
                ratio, rate, is_clipped = scratch[_TRIAL, k] / norm, 1 / norm, True
            total += (omega * ratio) ** 2
            slope += (omega * ratio) ** 2 * rate
        if is_last:
            return
        excess = math.sqrt(total) - 1
        if excess < 0:
            high = norm
        else:
            low = norm
        step = excess * total / slope
        if abs(excess) <= 2e-15 or high - low <= 1e-15 * high:
            return
        norm, is_last = norm + step, abs(step) <= 1e-8 * norm and not is_clipped
        if not low < norm <= high:
            norm = (low + high) / 2


@kernel(BY_ROWS, VECTOR, VECTOR, OUT_VECTOR)
def prox_entries(table: Array, aim: Array, metric: Array, out: Array) -> None:
    """Without the norm of ω∘x."""
    for e in range(out.size):
        free = math.copysign(max(abs(aim[e]) - table[_L1, e], 0.0), aim[e]) / (metric[e] + table[_L2, e])
        out[e] = min(max(free, table[_LOWER, e]), table[_UPPER, e])


@kernel(BY_ROWS, INDICES, INDICES, VECTOR, VECTOR, OUT_VECTOR)
def prox_blocks(table: Array, members: Indices, starts: Indices, aim: Array, metric: Array, out: Array) -> None:
    scratch = _scratch(starts)
    for b in range(starts.size - 1):
        reach = 0.0
        for k in range(starts[b], starts[b + 1]):
            e = np.uint64(members[k])
            is_kinked = (table[_OMEGA, e] > 0) & (table[_LOWER, e] <= 0) & (table[_UPPER, e] >= 0)
            reach += (max(abs(aim[e]) - table[_L1, e], 0.0) / table[_OMEGA, e]) ** 2 if is_kinked else np.inf
            out[e] = 0.0
        if reach <= 1:  # Most blocks rest at zero.
            continue
        block = members[starts[b] : starts[b + 1]]
        for k in range(block.size):
            scratch[_AIM, k], scratch[_METRIC, k] = aim[block[k]], metric[block[k]]
        _shrink(table, block, scratch, 0.0)
        for k in range(block.size):
            out[block[k]] = scratch[_TRIAL, k]


@helper
def _improve(
    table: Array, block: Indices, square: Array, stiffness: float, repeats: int, x: Array, scratch: Array
) -> tuple[float, float, float]:
    """Prox-gradient steps on one block, whose Hessian is `square`, from the row _PULL into _CURRENT.

    The metric is `stiffness` times the diagonal. Returns (stiffness, largest move, change of the quadratic).
    """
    size, first, largest, change = block.size, 0.0, 0.0, 0.0
    for k in range(size):
        scratch[_CURRENT, k] = x[block[k]]
    while repeats:
        squared_norm = 0.0
        for k in range(size):
            squared_norm += (table[_OMEGA, block[k]] * scratch[_CURRENT, k]) ** 2
            scratch[_METRIC, k] = stiffness * square[k * size + k]
            scratch[_AIM, k] = scratch[_METRIC, k] * scratch[_CURRENT, k] + scratch[_CORRELATION, k]
        _shrink(table, block, scratch, math.sqrt(squared_norm))
        length = curvature = 0.0
        for k in range(size):
            scratch[_AIM, k] = scratch[_TRIAL, k] - scratch[_CURRENT, k]
            length += square[k * size + k] * scratch[_AIM, k] ** 2
        if not length > 0:
            break
        for k in range(size):
            h_step = 0.0
            for other in range(size):
                h_step += square[np.uint64(k * size + other)] * scratch[_AIM, other]
            scratch[_H_STEP, k] = h_step
            curvature += h_step * scratch[_AIM, k]
        if curvature > 1.3 * stiffness * length and stiffness < size:
            stiffness = min(curvature / length, size)
            continue
        for k in range(size):
            change += scratch[_AIM, k] * (0.5 * scratch[_H_STEP, k] - scratch[_CORRELATION, k])
            scratch[_CORRELATION, k] -= scratch[_H_STEP, k]
            scratch[_CURRENT, k] = scratch[_TRIAL, k]
        if first == 0:
            first, largest = length, stiffness * math.sqrt(length)
        repeats = repeats - 1 if size > 1 and length > 0.01 * first else 0
    return stiffness, largest, change


@helper
def _relieve(gram: Array, width: int, block: Indices, scratch: Array, x: Array, correlation: Array) -> None:
    """Move the block to the row _CURRENT. Within a task, four rows at a time spare most stores to the correlation."""
    k = 0
    while k < block.size:
        e = block[k]
        base = e - e % width if e >= width else 0
        own, count = correlation[base : base + width], 4 if k + 3 < block.size and block[k + 3] < base + width else 1
        a, first = scratch[_CURRENT, k] - x[e], gram[e - base]
        if count == 4:
            f, g, h = block[k + 1], block[k + 2], block[k + 3]
            b, c, d = scratch[_CURRENT, k + 1] - x[f], scratch[_CURRENT, k + 2] - x[g], scratch[_CURRENT, k + 3] - x[h]
            second, third, fourth = gram[f - base], gram[g - base], gram[h - base]
            for j in range(own.size):
                own[j] -= a * first[j] + b * second[j] + c * third[j] + d * fourth[j]
        elif a != 0:
            for j in range(own.size):
                own[j] -= a * first[j]
        k += count
    for k in range(block.size):
        x[block[k]] = scratch[_CURRENT, k]


@kernel(BY_ROWS, COUNT, BY_ROWS, INDICES, INDICES, VECTOR, OUT_VECTOR, OUT_VECTOR, OUT_VECTOR, OUT_MATRIX, REAL)
def sweep_gram_blocks(
    gram: Array,
    width: int,
    table: Array,
    members: Indices,
    starts: Indices,
    squares: Array,
    stiffness: Array,
    x: Array,
    correlation: Array,
    history: Array,
    target: float,
) -> tuple[int, float, float]:
    """The Hessian is the `width` × `width` corner of `gram`, once for each task. `squares` are those of the blocks.

    Sweeps until no move exceeds `target` or `history` is full of iterates. Returns (sweeps, largest move, change of
    the quadratic).
    """
    scratch, change, largest = _scratch(starts), 0.0, 0.0
    for sweep in range(len(history)):
        largest, first = 0.0, 0
        for b in range(starts.size - 1):
            block = members[starts[b] : starts[b + 1]]
            for k in range(block.size):
                scratch[_CORRELATION, k] = correlation[block[k]]
            repeats = 1 + min(width // (80 + 4 * block.size), 8)
            stiffness[b], move, gain = _improve(table, block, squares[first:], stiffness[b], repeats, x, scratch)
            largest, change, first = max(largest, move), change + gain, first + block.size**2
            if move > 0:
                _relieve(gram, width, block, scratch, x, correlation)
        for e in range(x.size):
            history[sweep, e] = x[e]
        if largest <= target:
            return sweep + 1, largest, change
    return len(history), largest, change


@kernel(BY_ROWS, COUNT, INDICES, INDICES, OUT_VECTOR)
def gram_squares(gram: Array, width: int, members: Indices, starts: Indices, out: Array) -> None:
    """The Hessians of the blocks, end to end."""
    at = 0
    for b in range(starts.size - 1):
        for k in range(starts[b], starts[b + 1]):
            base = members[k] - members[k] % width if members[k] >= width else 0
            for other in range(starts[b], starts[b + 1]):
                column = members[other] - base
                out[at], at = gram[members[k] - base, column] if 0 <= column < width else 0.0, at + 1


@kernel(VECTOR, INDICES, INDICES, OUT_VECTOR)
def place_diagonal(diagonal: Array, members: Indices, starts: Indices, squares: Array) -> None:
    first = 0
    for b in range(starts.size - 1):
        size = starts[b + 1] - starts[b]
        for k in range(size):
            squares[first + k * (size + 1)] = diagonal[members[starts[b] + k]]
        first += size * size


@kernel(INDICES, VECTOR, OUT_MATRIX)
def subtract_bends(blocks: Indices, bend: Array, matrix: Array) -> None:
    """Take bend·bendᵀ off the matrix, within each block."""
    for i in range(bend.size):
        for j in range(bend.size):
            matrix[i, j] -= bend[i] * bend[j] * (blocks[i] == blocks[j])


# The kernels below take compressed columns; with no row indices, every column is dense. Entry e is the coefficient of
# column `column_of[e]` in task `task_of[e]`. With `probabilities` p, a row of the data couples the tasks by
# diag(p) − ppᵀ. Eliminating the intercepts takes the products of the entries' `offsets` off the Hessian.


@kernel(
    *(INDICES, INDICES32, VECTOR, INDICES, INDICES, BY_ROWS, BY_ROWS, OUT_MATRIX),
    *(BY_ROWS, INDICES, INDICES, VECTOR, OUT_VECTOR, OUT_VECTOR, OUT_VECTOR, OUT_MATRIX, REAL),
)
def sweep_column_blocks(
    column_starts: Indices,
    rows: Indices32,
    data: Array,
    column_of: Indices,
    task_of: Indices,
    probabilities: Array,
    offsets: Array,
    image: Array,
    table: Array,
    members: Indices,
    starts: Indices,
    squares: Array,
    stiffness: Array,
    x: Array,
    correlation: Array,
    history: Array,
    target: float,
) -> tuple[int, float, float]:
    """As `sweep_gram_blocks`, but `correlation` stays that of the start. `image` is zero, with a row per task."""
    scratch, change, largest = _scratch(starts), 0.0, 0.0
    mean, shift, is_coupled = np.zeros(image.shape[1]), np.zeros(len(image)), probabilities.size > 0
    for sweep in range(len(history)):
        largest, first = 0.0, 0
        for b in range(starts.size - 1):
            block, length = members[starts[b] : starts[b + 1]], 0
            for k in range(block.size):
                e, h_step = block[k], 0.0
                task, span = task_of[e], slice(column_starts[column_of[e]], column_starts[column_of[e] + 1])
                values, places, own = data[span], rows[span], image[task]
                if is_coupled:
                    p = probabilities[task]
                    for n in range(values.size):
                        i = np.uint64(places[n] if rows.size else n)
                        h_step += values[n] * p[i] * (own[i] - mean[i])
                elif rows.size:
                    for n in range(values.size):
                        h_step += values[n] * own[np.uint32(places[n])]
                else:
                    for n in range(values.size):
                        h_step += values[n] * own[n]
                for n in range(offsets.shape[1]):
                    h_step -= offsets[e, n] * shift[n if is_coupled else task]
                scratch[_CORRELATION, k], length = correlation[e] - h_step, values.size
            repeats = 1 + min(length // (75 + 2 * block.size), 8)
            stiffness[b], move, gain = _improve(table, block, squares[first:], stiffness[b], repeats, x, scratch)
            largest, change, first = max(largest, move), change + gain, first + block.size**2
            for k in range(block.size):
                e = block[k]
                step, x[e] = scratch[_CURRENT, k] - x[e], scratch[_CURRENT, k]
                if step != 0:
                    task, span = task_of[e], slice(column_starts[column_of[e]], column_starts[column_of[e] + 1])
                    values, places, own = data[span], rows[span], image[task]
                    for n in range(places.size):
                        own[np.uint32(places[n])] += step * values[n]
                    for n in range(0 if rows.size else values.size):
                        own[n] += step * values[n]
                    if is_coupled:
                        p = probabilities[task]
                        for n in range(values.size):
                            i = np.uint64(places[n] if rows.size else n)
                            mean[i] += step * values[n] * p[i]
                    for n in range(offsets.shape[1]):
                        shift[n if is_coupled else task] += step * offsets[e, n]
        for e in range(x.size):
            history[sweep, e] = x[e]
        if largest <= target:
            return sweep + 1, largest, change
    return len(history), largest, change


@kernel(INDICES, INDICES32, VECTOR, INDICES, INDICES, BY_ROWS, BY_ROWS, OUT_VECTOR, INDICES, INDICES, OUT_VECTOR)
def column_squares(
    column_starts: Indices,
    rows: Indices32,
    data: Array,
    column_of: Indices,
    task_of: Indices,
    probabilities: Array,
    offsets: Array,
    spread: Array,
    members: Indices,
    starts: Indices,
    out: Array,
) -> None:
    """The Hessians of the blocks, end to end. `spread` is zero, with one entry per row of the data."""
    first, is_coupled = 0, probabilities.size > 0
    for b in range(starts.size - 1):
        block = members[starts[b] : starts[b + 1]]
        for k in range(block.size):
            e = block[k]
            span = slice(column_starts[column_of[e]], column_starts[column_of[e] + 1])
            values, places = data[span], rows[span]
            for n in range(values.size):
                spread[np.uint64(places[n] if rows.size else n)] = values[n]
            for earlier in range(k + 1):
                other, total = block[earlier], 0.0
                same = 1.0 if task_of[e] == task_of[other] else 0.0
                span = slice(column_starts[column_of[other]], column_starts[column_of[other] + 1])
                its_values, its_places = data[span], rows[span]
                if is_coupled:
                    p, q = probabilities[task_of[e]], probabilities[task_of[other]]
                    for n in range(its_values.size):
                        i = np.uint64(its_places[n] if rows.size else n)
                        total += its_values[n] * spread[i] * p[i] * (same - q[i])
                elif same:
                    for n in range(its_values.size):
                        total += its_values[n] * spread[np.uint64(its_places[n] if rows.size else n)]
                for n in range(offsets.shape[1] if is_coupled or same else 0):
                    total -= offsets[e, n] * offsets[other, n]
                out[first + k * block.size + earlier] = out[first + earlier * block.size + k] = total
            for n in range(places.size):
                spread[np.uint32(places[n])] = 0.0
        first += block.size**2
