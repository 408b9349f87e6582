"""The prox of a convex penalty in a diagonal metric, and how it moves with its argument."""

from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.glm.penalties import Grouped, Penalty, Sorted
from proxserve.solver.kernels.blocks import prox_blocks, prox_entries
from proxserve.solver.kernels.ranking import prox_sorted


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


class Face(NamedTuple):
    """The directions in which the penalty is smooth at a point, and its Hessian along them."""

    entries: Indices
    ridge: Array
    """The Hessian on the entries is diag(ridge), less bend·bendᵀ within each block."""
    bend: Array | None = None
    blocks: Indices | None = None
    ties: Indices | None = None
    """Where each run of entries starts that move as one, each by its `unit`."""
    units: Array | None = None

    @property
    def size(self) -> int:
        return self.entries.size if self.ties is None else self.ties.size

    def gather(self, values: Array) -> Array:
        """From the entries to the directions, along the last axis."""
        return values if self.ties is None else np.add.reduceat(values * self.units, self.ties, axis=-1)

    def spread(self, step: Array) -> Array:
        if self.ties is None:
            return step
        return np.asarray(np.repeat(step, np.diff(self.ties, append=self.entries.size)) * self.units)


def face_at(penalty: Penalty, x: Array) -> Face:
    inside = (penalty.lower < x) & (x < penalty.upper)
    smooth = inside & ((x != 0) | (penalty.thresholds == 0))
    if isinstance(penalty, Grouped):
        lengths = penalty.lengths(x)[penalty.blocks.of_entry]
        entries = np.flatnonzero(smooth | (inside & (lengths > 0) & (penalty.l1 == 0)))
        omega, lengths = penalty.omega[entries], np.where(lengths > 0, lengths, np.inf)[entries]
        bend = omega / np.sqrt(lengths) * (omega * x[entries] / lengths)
        return Face(entries, penalty.l2[entries] + omega**2 / lengths, bend, penalty.blocks.of_entry[entries])
    if isinstance(penalty, Sorted) and (clusters := penalty.clusters(x))[0].size:
        order, starts = clusters
        counts, movable = np.diff(starts, append=order.size), np.logical_and.reduceat(inside[order], starts)
        order, alone = order[np.repeat(movable, counts)], np.flatnonzero(smooth & (penalty.omega == 0))
        entries, counts = np.concatenate([order, alone]), np.concatenate([counts[movable], np.ones(alone.size, int)])
        units = np.concatenate([np.sign(x[order]) * (penalty.omega.max() / penalty.omega[order]), np.ones(alone.size)])
        return Face(entries, penalty.l2[entries], ties=np.cumsum(counts) - counts, units=units)
    entries = np.flatnonzero(smooth)
    return Face(entries, penalty.l2[entries])
