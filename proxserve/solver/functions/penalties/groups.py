"""The norms of the group lasso and the sparse group lasso."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from proxserve.arrays import Array, Entries, Indices, Mask
from proxserve.schema.kinds.penalties import GroupPenalty, SparseGroupPenalty
from proxserve.solver.functions.function import one_step, soft_threshold
from proxserve.solver.functions.penalties.l1 import L1
from proxserve.solver.functions.penalties.penalty import PENALTIES, SparsityNorm

MOST_NEWTON_STEPS = 50


class Blocks(NamedTuple):
    """A partition of the entries."""

    of_entry: Indices
    members: Indices
    starts: Indices

    @classmethod
    def labelled(cls, labels: Indices) -> Self:
        members = np.argsort(labels, kind="stable")
        is_first = np.ones(labels.size + 1, bool)
        is_first[1:-1] = np.diff(labels[members]) != 0
        of_entry = np.empty(labels.size, np.int64)
        of_entry[members] = np.cumsum(is_first[:-1]) - 1
        return cls(of_entry, members, np.flatnonzero(is_first))

    def squared_sizes(self) -> int:
        sizes = self.starts[1:] - self.starts[:-1]
        return int(sizes @ sizes)

    def sums(self, values: Array) -> Array:
        return np.bincount(self.of_entry, values, self.starts.size - 1).astype(np.float64, copy=False)


class GroupNorm(SparsityNorm):
    """l1·‖z‖₁ + Σ w_g‖z_g‖₂, over disjoint groups. The prox shrinks each entry, then each group."""

    def __init__(self, group_of: Indices | Callable[[], Indices], weights: Array, l1: float = 0.0) -> None:
        """As a function, `group_of` costs planning nothing."""
        self._groups, self._weights, self._l1 = group_of, weights, l1

    @cached_property
    def _group_of(self) -> Indices:
        return self._groups() if callable(self._groups) else self._groups

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.labelled(self._group_of)

    @property
    def thresholds(self) -> tuple[Entries, Entries]:
        return self._l1, self._weights[self._group_of]

    def restricted(self, entries: Indices) -> Self:
        return type(self)(self._group_of[entries], self._weights, self._l1)

    def _sums(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._group_of, values, self._weights.size), np.float64)

    def _lengths(self, z: Array) -> Array:
        return np.sqrt(self._sums(z * z))

    def value(self, z: Array) -> float:
        return float(self._weights @ self._lengths(z) + (self._l1 and self._l1 * np.abs(z).sum()))

    def prox(self, v: Array, step: Entries) -> Array:
        step = one_step(step)
        v = soft_threshold(v, step * self._l1) if self._l1 else v
        lengths = self._lengths(v)
        kept = np.maximum(lengths - step * self._weights, 0) / np.where(lengths > 0, lengths, 1)
        return np.asarray(v * kept[self._group_of])

    def subgradient(self, z: Array) -> Array:
        lengths = self._lengths(z)
        factors = self._weights / np.where(lengths > 0, lengths, 1)
        return np.asarray(z * factors[self._group_of] + self._l1 * np.sign(z))

    def dual_norm(self, y: Array) -> float:
        """The largest root of a group's ‖(|y| − t·l1)₊‖ − t·w, which is convex: by Newton's method from below."""
        sizes, l1, weights, t = np.abs(y), self._l1, self._weights, 0.0
        for _ in range(MOST_NEWTON_STEPS):
            lengths = self._lengths(left := np.maximum(sizes - t * l1, 0) if t else sizes)
            (over,) = (lengths > t * weights).nonzero()
            rates = weights[over] + (l1 and l1 * self._sums(left)[over] / lengths[over])
            t += (step := float(((lengths - t * weights)[over] / rates).max(initial=0.0)))
            if not (l1 and step > 1e-15 * t):
                return t * (1 + 1e-15)
        return np.inf


def _of_glm(penalty: GroupPenalty, penalised: Mask, tasks: int) -> tuple[SparsityNorm, Entries]:
    """An entry that no group's norm weighs is a group of its own, so that sweeps move it alone."""
    (group, weights), alpha = penalty.membership(penalised.size // tasks, tasks), getattr(penalty, "alpha", 0.0)
    if not (weights := (1 - alpha) * weights * penalised).any():
        return L1(), alpha
    blocks = Blocks.labelled(np.where(weights > 0, group, -1 - np.arange(group.size)))
    return GroupNorm(blocks.of_entry, weights[blocks.members[blocks.starts[:-1]]], alpha), np.sign(alpha + weights)


PENALTIES.define(GroupPenalty, _of_glm)
PENALTIES.define(SparseGroupPenalty, _of_glm)
