"""The prox of a sorted L1 norm in a diagonal metric and within bounds, by Fujishige's decomposition."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.kernels.compile import kernel
from proxserve.solver.kernels.types import OUT_VECTOR, VECTOR


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, OUT_VECTOR)
def prox_sorted(ranks: Array, aim: Array, metric: Array, low: Array, high: Array, out: Array) -> None:
    """Minimise Σ ranksᵢ·m₍ᵢ₎ + Σ ½·metric·m² − aim·m over the magnitudes 0 ≤ low ≤ m ≤ high.

    A set of entries is given its best common level. If some gain by rising, or else by falling, it splits there.
    """
    order, pending = np.arange(out.size), [(0, out.size)]
    while len(pending):
        first, end = pending.pop()
        members, total, mass, floor, ceiling = order[first:end], 0.0, 0.0, 0.0, np.inf
        for k in range(members.size):
            e = members[k]
            total, mass = total + aim[e] - ranks[first + k], mass + metric[e]
            floor, ceiling = max(floor, low[e]), min(ceiling, high[e])
        level, cut = min(max(total / mass, floor), ceiling), 0
        for sign in 1.0, -1.0:
            if cut or members.size < 2 or (sign < 0 and (level == 0 or floor < level < ceiling)):
                break
            losses = np.empty(members.size)
            for k in range(members.size):
                e = members[k]
                is_forced = level < low[e] if sign > 0 else level > high[e]
                is_barred = level >= high[e] if sign > 0 else level <= low[e]
                losses[k] = -np.inf if is_forced else np.inf if is_barred else sign * (metric[e] * level - aim[e])
            ranking, running, best, count = np.argsort(losses), 0.0, 0.0, 0
            for k in range(members.size - 1):
                loss = losses[ranking[k]]
                if loss == -np.inf:
                    count = k + 1
                    continue
                running += loss + sign * ranks[first + k if sign > 0 else end - 1 - k]
                if running < best:
                    best, count = running, k + 1
            if count:
                moved = members[ranking]
                for k in range(members.size):
                    members[k] = moved[k if sign > 0 else members.size - 1 - k]
                cut = first + count if sign > 0 else end - count
        if cut:
            pending.append((first, cut))
            pending.append((cut, end))
        else:
            for e in members:
                out[e] = level
