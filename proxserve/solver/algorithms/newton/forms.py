"""A convex regulariser as the Newton method needs it: its prox in a diagonal metric, and its faces."""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.coordinate_descent.working_set import most_violating
from proxserve.solver.algorithms.newton.face import Face
from proxserve.solver.functions.penalties.groups import Blocks, GroupNorm
from proxserve.solver.functions.penalties.l1 import L1
from proxserve.solver.functions.penalties.sorted_l1 import SortedL1, clusters
from proxserve.solver.kernels.blocks import prox_blocks, prox_entries
from proxserve.solver.kernels.measures import into_moves, measure_blocks, slope_of_blocks
from proxserve.solver.kernels.ranking import prox_sorted
from proxserve.solver.problems.regulariser import Regulariser


class Form(Regulariser):
    """That of the L1 norm, which the others extend."""

    face_steps = 1
    """How many Newton steps one factorisation of a face's Hessian may serve."""

    @cached_property
    def blocks(self) -> Blocks | None:
        """Those over which it is separable, if any."""
        return Blocks.labelled(np.arange(self.l1.size))

    def norm(self, x: Array) -> float:
        return float(self.l1 @ np.abs(x))

    def prox(self, aim: Array, metric: Array) -> Array:
        """The minimiser of the regulariser plus Σ ½·metric·x² − aim·x."""
        prox_entries(self.table, aim, metric, out := np.empty(aim.size))
        return out

    def moves(self, x: Array, correlation: Array, metric: Array) -> Array:
        """How far a step on each block alone would move each entry, in units of the objective's square root."""
        into_moves(self.table, x, metric, moves := self.prox(metric * x + correlation, metric))
        return moves

    def most_violating(self, violators: Indices, moves: Array, count: int) -> Indices:
        """About `count` of them, in whole blocks."""
        return most_violating(violators, moves, count)

    def face(self, x: Array) -> Face:
        entries = np.flatnonzero(self._inside(x) & ((x != 0) | (self.thresholds == 0)))
        return Face(entries, self.l2[entries])

    def landed(self, x: Array, aimed: Array) -> Array:
        """The end of a step along a face, stopped at the kinks and bounds that it has passed."""
        return self.clip(aimed)

    def _inside(self, x: Array) -> Mask:
        return (self.lower < x) & (x < self.upper)


class _Blockwise(Form):
    """That of a group norm, whose sums run in kernels."""

    function: GroupNorm
    face_steps = 6

    @cached_property
    def blocks(self) -> Blocks:
        return self.function.blocks

    def _measured(self, x: Array) -> tuple[Array, float, float]:
        lengths = np.zeros(self.blocks.starts.size - 1)
        return lengths, *measure_blocks(self.table, self.blocks.of_entry, x, lengths)

    def norm(self, x: Array) -> float:
        return self._measured(x)[1]

    def value(self, x: Array) -> float:
        _, norm, ridge = self._measured(x)
        return norm + ridge

    def subgradient(self, x: Array, v: Array) -> Array:
        slope_of_blocks(self.table, self.blocks.of_entry, self._measured(x)[0], x, slope := np.empty(x.size))
        return slope

    def prox(self, aim: Array, metric: Array) -> Array:
        prox_blocks(self.table, self.blocks.members, self.blocks.starts, aim, metric, out := np.empty(aim.size))
        return out

    def most_violating(self, violators: Indices, moves: Array, count: int) -> Indices:
        blocks, starts = self.blocks.of_entry[violators], self.blocks.starts
        means = np.bincount(blocks, moves[violators] ** 2)[blocks] / (starts[blocks + 1] - starts[blocks])
        is_chosen = np.zeros(starts.size, bool)
        is_chosen[blocks[means.argpartition(-count)[-count:]]] = True
        return violators[is_chosen[blocks]]

    def face(self, x: Array) -> Face:
        lengths = self._measured(x)[0][self.blocks.of_entry]
        is_smooth = (x != 0) | ((self.l1 == 0) & ((lengths > 0) | (self.omega == 0)))
        entries = np.flatnonzero(self._inside(x) & is_smooth)
        omega, lengths = self.omega[entries], np.where(lengths > 0, lengths, np.inf)[entries]
        bend = omega / np.sqrt(lengths) * (omega * x[entries] / lengths)
        return Face(entries, self.l2[entries] + omega**2 / lengths, bend, self.blocks.of_entry[entries])

    def landed(self, x: Array, aimed: Array) -> Array:
        return self.clip(np.where(self.blocks.sums(self.omega**2 * x * aimed)[self.blocks.of_entry] < 0, 0.0, aimed))


class _Ranked(Form):
    """That of the sorted L1 norm, on whose faces tied entries move as one."""

    function: SortedL1
    blocks = None
    norm = Regulariser.norm

    def prox(self, aim: Array, metric: Array) -> Array:
        """The prox without the norm has the right signs, and some of the right zeros."""
        out, ranks, is_pinned = super().prox(aim, metric), self.function.weights, (self.lower > 0) | (self.upper < 0)
        at = np.flatnonzero((self.omega * out != 0) & (is_pinned | (np.abs(aim) > ranks[-1] * self.omega)))
        signs, omega, lower, upper = np.sign(out[at]), self.omega[at], self.lower[at], self.upper[at]
        out[self.omega > 0] = 0.0
        if at.size:
            near, far = np.where(signs > 0, (lower, upper), (-upper, -lower))
            near, sizes, unit = np.maximum(near, 0), np.empty(at.size), omega.max()
            omega = omega / unit  # So that a tiny λ does not overflow the metric.
            scaled = signs * aim[at] / omega, (metric + self.l2)[at] / omega**2, near * omega, far * omega
            prox_sorted(unit * ranks[: at.size], *scaled, sizes)
            out[at] = signs * np.where(sizes <= near * omega, near, np.where(sizes >= far * omega, far, sizes / omega))
        return out

    def face(self, x: Array) -> Face:
        (order, starts), inside = clusters(self.omega * x), self._inside(x)
        if not order.size:
            return super().face(x)
        counts, movable = np.diff(starts, append=order.size), np.logical_and.reduceat(inside[order], starts)
        order, alone = order[np.repeat(movable, counts)], np.flatnonzero(inside & (self.omega == 0))
        entries, counts = np.concatenate([order, alone]), np.concatenate([counts[movable], np.ones(alone.size, int)])
        units = np.concatenate([np.sign(x[order]) * (self.omega.max() / self.omega[order]), np.ones(alone.size)])
        return Face(entries, self.l2[entries], ties=np.cumsum(counts) - counts, units=units, ranked=int(movable.sum()))


_FORMS: dict[type, type[Form]] = {L1: Form, GroupNorm: _Blockwise, SortedL1: _Ranked}


def form_at(regulariser: Regulariser, x: Array) -> Form:
    """That of its tangent at x."""
    convex = regulariser.tangent(x)
    return convex if isinstance(convex, Form) else _FORMS[type(convex.function)](convex.table, convex.function)
