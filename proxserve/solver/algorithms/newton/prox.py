"""The prox of a convex penalty in a diagonal metric."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.kernels.blocks import prox_blocks, prox_entries
from proxserve.solver.kernels.measures import into_moves
from proxserve.solver.kernels.ranking import prox_sorted
from proxserve.solver.problems.regulariser import Grouped, Penalty, Sorted


def prox(penalty: Penalty, aim: Array, metric: Array) -> Array:
    """The minimiser of the penalty plus Σ ½·metric·x² − aim·x."""
    out = np.empty(aim.size)
    if isinstance(penalty, Grouped):
        prox_blocks(penalty.table, penalty.blocks.members, penalty.blocks.starts, aim, metric, out)
        return out
    prox_entries(penalty.table, aim, metric, out)
    if isinstance(penalty, Sorted):
        _rank(penalty, aim, metric, out)
    return out


def moves_of(penalty: Penalty, x: Array, pull: Array, metric: Array) -> Array:
    """What each block would do alone, in the units of the square root of the objective."""
    into_moves(penalty.table, x, metric, moves := prox(penalty, metric * x + pull, metric))
    return moves


def _rank(penalty: Sorted, aim: Array, metric: Array, out: Array) -> None:
    """`out` holds the prox without the norm, which has the right signs and at least the right zeros."""
    is_pinned = (penalty.lower > 0) | (penalty.upper < 0)
    at = np.flatnonzero((penalty.omega * out != 0) & (is_pinned | (np.abs(aim) > penalty.ranks[-1] * penalty.omega)))
    signs, omega, lower, upper = np.sign(out[at]), penalty.omega[at], penalty.lower[at], penalty.upper[at]
    out[penalty.omega > 0] = 0.0
    if at.size:
        near, far = np.where(signs > 0, (lower, upper), (-upper, -lower))
        near, sizes, unit = np.maximum(near, 0), np.empty(at.size), omega.max()
        omega = omega / unit  # So that a tiny λ does not overflow the metric.
        scaled = signs * aim[at] / omega, (metric + penalty.l2)[at] / omega**2, near * omega, far * omega
        prox_sorted(unit * penalty.ranks[: at.size], *scaled, sizes)
        out[at] = signs * np.where(sizes <= near * omega, near, np.where(sizes >= far * omega, far, sizes / omega))
