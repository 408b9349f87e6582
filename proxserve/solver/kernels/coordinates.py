"""Coordinate steps for ½‖Bx − b‖² + Σⱼ l1ⱼ|xⱼ| + (l2ⱼ/2)xⱼ², with lower ≤ x ≤ upper.

`terms` has a row per coordinate: ‖Bⱼ‖², l1, l2, lower, upper. The `correlation` is Bᵀ(b − Bx). A move is measured
as |Δxⱼ|·√curvatureⱼ, which is in the units of b whatever the scale of column j.
"""

import math

import numpy as np

from proxserve.arrays import Array, Indices, Indices32, Mask
from proxserve.solver.kernels.compile import helper, kernel
from proxserve.solver.kernels.gathers import gathered
from proxserve.solver.kernels.lanes import lanes
from proxserve.solver.kernels.types import BY_ROWS, INDICES, INDICES32, OUT_MASK, OUT_MATRIX, OUT_VECTOR, REAL, VECTOR

SQUARE, L1, L2, LOWER, UPPER = range(5)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, OUT_MATRIX)
def fill_terms(squares: Array, l1: Array, l2: Array, lower: Array, upper: Array, terms: Array) -> None:
    for j in range(squares.size):
        terms[j, SQUARE], terms[j, L1], terms[j, L2] = squares[j], l1[j], l2[j]
        terms[j, LOWER], terms[j, UPPER] = lower[j], upper[j]


@helper
def _minimiser(terms: Array, j: int, x: float, correlation: float) -> float:
    """The best value of coordinate j, with the others held."""
    curvature, aim = terms[j, SQUARE] + terms[j, L2], terms[j, SQUARE] * x + correlation
    excess = abs(aim) - terms[j, L1]
    best = math.copysign(excess, aim) / curvature if excess > 0 and terms[j, SQUARE] > 0 else 0.0
    return float(min(max(best, terms[j, LOWER]), terms[j, UPPER]))


@helper
def _move(terms: Array, j: int, change: float) -> float:
    return abs(change) * math.sqrt(terms[j, SQUARE] + terms[j, L2])


@kernel(BY_ROWS, VECTOR, VECTOR, REAL, OUT_VECTOR)
def survey(terms: Array, x: Array, correlation: Array, loss: float, moves: Array) -> tuple[float, float, bool, float]:
    """Fill `moves` with the move that each coordinate would make alone; return (objective, gap, is_bound, largest).

    The gap is that of the rescaled residual. No rescaling makes an unpenalised coordinate dual feasible, so
    those add only what their own move would gain, and the gap is then an estimate, not a bound.
    """
    scale, penalty, largest = 1.0, 0.0, 0.0
    involved, count = np.empty(x.size, np.int64), 0
    for j in range(x.size):
        # Most coordinates rest at zero and add nothing to any of the sums.
        moves[j], involved[count] = 0.0, j
        count += (x[j] != 0) | (not abs(correlation[j]) <= terms[j, L1]) | (terms[j, LOWER] > 0) | (terms[j, UPPER] < 0)
    for j in involved[:count]:
        moves[j] = _move(terms, j, _minimiser(terms, j, x[j], correlation[j]) - x[j])
        largest = largest if moves[j] <= largest or math.isnan(largest) else moves[j]
        penalty += abs(x[j]) * (terms[j, L1] + 0.5 * terms[j, L2] * abs(x[j]))
        limit = terms[j, UPPER] if correlation[j] > 0 else terms[j, LOWER]
        if 0 < terms[j, L1] < abs(correlation[j]) and terms[j, L2] == 0 and terms[j, SQUARE] > 0 and math.isinf(limit):
            scale = min(scale, terms[j, L1] / abs(correlation[j]))
    gap, is_bound = (1 - scale) ** 2 * loss, True
    for j in involved[:count]:
        l1, l2, dual = terms[j, L1], terms[j, L2], scale * correlation[j] if terms[j, SQUARE] > 0 else 0.0
        limit = terms[j, UPPER] if dual > 0 else terms[j, LOWER]
        conjugate_at = 0.0
        if abs(dual) > l1:
            if l2 > 0:
                conjugate_at = math.copysign(abs(dual) - l1, dual) / l2
            elif not math.isinf(limit):
                conjugate_at = limit
            elif l1 == 0:
                gap, is_bound = gap + 0.5 * moves[j] ** 2, False
                continue
        z = min(max(conjugate_at, terms[j, LOWER]), terms[j, UPPER])
        gap += l1 * (abs(x[j]) - abs(z)) + (0.5 * l2 * (x[j] + z) - dual) * (x[j] - z)
    return loss + penalty, gap, is_bound, largest


@kernel(BY_ROWS, VECTOR, VECTOR, VECTOR, OUT_MASK)
def sort_out(terms: Array, x: Array, origin: Array, moves: Array, active: Mask) -> tuple[Indices, Indices, float]:
    """Those that have left the origin or have no penalty; the others that would move; and the largest |xⱼ|·‖Bⱼ‖."""
    needed, violators, size, kept, found = np.empty(x.size, np.int64), np.empty(x.size, np.int64), 0.0, 0, 0
    for j in range(x.size):
        is_unpenalised = terms[j, L1] == 0 and terms[j, SQUARE] > 0 and terms[j, LOWER] < terms[j, UPPER]
        active[j] = x[j] != origin[j] or is_unpenalised
        needed[kept] = violators[found] = j
        kept += active[j]
        found += (moves[j] > 0) & (not active[j])
    for j in needed[:kept]:
        size = max(size, abs(x[j]) * math.sqrt(terms[j, SQUARE]))
    return needed[:kept], violators[:found], size


@kernel(BY_ROWS, VECTOR, OUT_MASK, OUT_VECTOR, OUT_VECTOR)
def fill_face(terms: Array, x: Array, free: Mask, floor: Array, ceiling: Array) -> None:
    """The fields of a `Face`."""
    for j in range(x.size):
        is_kinked = terms[j, L1] > 0
        floor[j] = max(terms[j, LOWER], 0.0) if is_kinked and x[j] >= 0 else terms[j, LOWER]
        ceiling[j] = min(terms[j, UPPER], 0.0) if is_kinked and x[j] <= 0 else terms[j, UPPER]
        free[j] = floor[j] < x[j] < ceiling[j] and terms[j, SQUARE] > 0


@kernel(BY_ROWS, BY_ROWS, OUT_VECTOR, OUT_VECTOR, REAL, REAL)
def sweep_gram(
    gram: Array, terms: Array, x: Array, correlation: Array, target: float, allowance: float
) -> tuple[float, float]:
    """Sweep until no move exceeds `target` or `allowance` entries were read; return (largest move, entries)."""
    work = 0.0
    while True:
        largest = 0.0
        for j in range(x.size):
            best = _minimiser(terms, j, x[j], correlation[j])
            change = best - x[j]
            if change != 0:
                x[j] = best
                largest = max(largest, _move(terms, j, change))
                for k in lanes(x.size):
                    correlation[k] -= change * gram[j, k]
                work += x.size
        work += 20 * x.size
        if largest <= target or work >= allowance:
            return largest, work


# The kernels below take compressed columns; with no row indices, every column is dense and may start anywhere.
# Column j stands for itself less offsets[j] times a unit vector, and `shift` is that vector's product with the
# residual, so centring never fills in a sparse column.


@helper
def _dot(starts: Indices, rows: Indices32, data: Array, j: int, vector: Array) -> float:
    total, first = 0.0, np.uint64(starts[j])
    if rows.size:
        total = gathered(data[starts[j] : starts[j + 1]], rows[starts[j] : starts[j + 1]], vector)
    else:
        for k in range(np.uint64(vector.size)):
            total += data[first + k] * vector[k]
    return total


@helper
def _add(starts: Indices, rows: Indices32, data: Array, j: int, times: float, vector: Array) -> None:
    first = np.uint64(starts[j])
    if rows.size:
        for k in range(first, np.uint64(starts[j + 1])):
            vector[np.uint32(rows[k])] += times * data[k]
    else:
        for k in range(np.uint64(vector.size)):
            vector[k] += times * data[first + k]


@helper
def _add_then_multiply(data: Array, added: Indices, times: Array, read: Indices, vector: Array, out: Array) -> None:
    """Add four dense columns to the vector, and multiply four others by each other and by it.

    The products fill the lower triangle of `out` and its last column. In one loop, they cost little beside the reading.
    """
    p, q, r, s = data[added[0] :], data[added[1] :], data[added[2] :], data[added[3] :]
    a, b, c, d = data[read[0] :], data[read[1] :], data[read[2] :], data[read[3] :]
    tp, tq, tr, ts = times[0], times[1], times[2], times[3]
    av = bv = cv = dv = ba = ca = cb = da = db = dc = 0.0
    for k in range(np.uint64(vector.size)):
        v, ak, bk, ck, dk = vector[k] + tp * p[k] + tq * q[k] + tr * r[k] + ts * s[k], a[k], b[k], c[k], d[k]
        vector[k], av, bv, cv, dv = v, av + ak * v, bv + bk * v, cv + ck * v, dv + dk * v
        ba, ca, cb, da, db, dc = ba + bk * ak, ca + ck * ak, cb + ck * bk, da + dk * ak, db + dk * bk, dc + dk * ck
    out[0, 3], out[1, 3], out[2, 3], out[3, 3] = av, bv, cv, dv
    out[1, 0], out[2, 0], out[2, 1], out[3, 0], out[3, 1], out[3, 2] = ba, ca, cb, da, db, dc


@helper
def _settle(terms: Array, j: int, correlation: float, reach: float, x: Array, slack: Array) -> float:
    """Move coordinate j `reach` times as far as to its best value, but not through zero. Returns the change."""
    best = _minimiser(terms, j, x[j], correlation)
    beyond = x[j] + reach * (best - x[j])
    if reach != 1 and best * beyond > 0 and best * x[j] > 0:
        best = min(max(beyond, terms[j, LOWER]), terms[j, UPPER])
    change, x[j] = best - x[j], best
    if change == 0 and best == 0:
        slack[j] = (terms[j, L1] - abs(correlation)) / math.sqrt(terms[j, SQUARE])
    return float(change)


@helper
def _sweep_dense(
    starts: Indices,
    data: Array,
    offsets: Array,
    terms: Array,
    x: Array,
    residual: Array,
    shift: float,
    reach: float,
    slack: Array,
) -> tuple[float, float]:
    """Four columns at a time, which their products with each other make the same as one by one."""
    largest, j, products = 0.0, 0, np.empty((4, 4))
    chosen, read, added, owed = np.empty(4, np.int64), np.zeros(4, np.int64), np.zeros(4, np.int64), np.zeros(4)
    while True:
        count = 0
        while j < x.size and count < 4:
            chosen[count], read[count] = j, starts[j]
            count, j = count + (not slack[j] > 0), j + 1
        _add_then_multiply(data, added, owed, read, residual, products)
        if not count:
            return largest, shift
        for i in range(4):
            added[i], owed[i] = read[i], 0.0
            if i < count:
                correlation = products[i, 3] - offsets[chosen[i]] * shift
                for earlier in range(i):
                    correlation += owed[earlier] * products[i, earlier]
                owed[i] = -_settle(terms, chosen[i], correlation, reach, x, slack)
                largest, shift = max(largest, _move(terms, chosen[i], owed[i])), shift + owed[i] * offsets[chosen[i]]


@kernel(INDICES, INDICES32, VECTOR, VECTOR, BY_ROWS, OUT_VECTOR, OUT_VECTOR, REAL, REAL, OUT_VECTOR)
def sweep_columns(
    starts: Indices,
    rows: Indices32,
    data: Array,
    offsets: Array,
    terms: Array,
    x: Array,
    residual: Array,
    shift: float,
    reach: float,
    slack: Array,
) -> tuple[float, float]:
    """One sweep, over-relaxed by `reach`; returns (largest move, shift).

    `slack` is how far, as a move, a coordinate at zero is from leaving it. One that has any is passed over.
    """
    if not data.size:
        return 0.0, shift
    if not rows.size:
        return _sweep_dense(starts, data, offsets, terms, x, residual, shift, reach, slack)
    largest = 0.0
    for j in range(x.size):
        if slack[j] > 0:
            continue
        change = _settle(terms, j, _dot(starts, rows, data, j, residual) - offsets[j] * shift, reach, x, slack)
        if change != 0:
            largest, shift = max(largest, _move(terms, j, change)), shift - change * offsets[j]
            _add(starts, rows, data, j, -change, residual)
    return largest, shift


@kernel(INDICES, INDICES32, VECTOR, INDICES, VECTOR, OUT_VECTOR)
def add_columns(starts: Indices, rows: Indices32, data: Array, columns: Indices, times: Array, out: Array) -> None:
    for k in range(columns.size):
        _add(starts, rows, data, columns[k], times[k], out)


@kernel(INDICES, INDICES32, VECTOR, INDICES, VECTOR, OUT_VECTOR)
def dot_columns(starts: Indices, rows: Indices32, data: Array, columns: Indices, vector: Array, out: Array) -> None:
    for k in range(columns.size):
        out[k] = _dot(starts, rows, data, columns[k], vector)
