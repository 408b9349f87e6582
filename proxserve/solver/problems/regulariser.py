"""Penalties on the flattened x: a norm that λ scales, a ridge, and bounds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from proxserve.arrays import Array, Indices, Mask

L1, OMEGA, L2, LOWER, UPPER = range(5)
"""The rows of a penalty's table."""
STRONGEST = 1e150
"""No data within the limits pulls as hard, and its square is finite."""
TIE = 1e-13
MOST_NEWTON_STEPS, BISECTIONS = 50, 60


@dataclass(frozen=True)
class _Row:
    index: int

    def __get__(self, penalty: "Penalty", _: object = None) -> Array:
        row: Array = penalty.table[self.index]
        return row


@dataclass(frozen=True)
class Penalty:
    """Σ l1|x| + (l2/2)x², with lower ≤ x ≤ upper. Subclasses add a norm of ω∘x."""

    table: Array

    l1, omega, l2, lower, upper = _Row(L1), _Row(OMEGA), _Row(L2), _Row(LOWER), _Row(UPPER)

    @cached_property
    def thresholds(self) -> Array:
        """The pull that an entry at zero can withstand alone."""
        return self.l1 + self.omega

    @cached_property
    def holds_all(self) -> bool:
        """Whether every entry has a threshold."""
        return bool(self.thresholds.min() > 0)

    def scaled(self, strength: float) -> Self:
        table = np.empty(self.table.shape)
        table[L2:] = self.table[L2:]
        np.minimum(np.multiply(self.table[:L2], strength, out=table[:L2]), STRONGEST, out=table[:L2])
        return replace(self, table=table)

    def restricted(self, entries: Indices) -> Self:
        """To these entries, the others being zero."""
        return replace(self, table=self.table.take(entries, axis=1))

    def pinned(self) -> "Penalty":
        """The limit as λ grows: what is penalised stays at zero."""
        table = self.table.copy()
        table[LOWER:, self.thresholds > 0] = table[:L2] = 0.0
        return Penalty(table)

    def tangent(self, x: Array) -> "Penalty":
        """A convex penalty that lies above this one and, but for a constant, touches it at x."""
        return self

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def norm(self, x: Array) -> float:
        return float(self.l1 @ np.abs(x))

    def value(self, x: Array) -> float:
        return self.norm(x) + 0.5 * float((self.l2 * x) @ x)

    def dual_norm(self, v: Array, at_least: float) -> float:
        """For a v that is zero where nothing is penalised."""
        over = np.flatnonzero(np.abs(v) > at_least * self.l1)
        return float((np.abs(v[over]) / self.l1[over]).max(initial=at_least))

    def subgradient(self, x: Array, v: Array) -> Array:
        """Of the norm at x. Where there is a choice that matters to `borne`, it suits v."""
        return np.asarray(self.l1 * np.sign(x))

    def borne(self, x: Array, v: Array) -> Array:
        """The share of the pull v that falls to the norm at x, once the ridge and the bounds have taken theirs."""
        share = v - self.l2 * x if self.holds_all else np.where(self.thresholds > 0, v - self.l2 * x, 0.0)
        at_lower, at_upper = x == self.lower, x == self.upper
        if at_lower.any() or at_upper.any():
            own = self.subgradient(x, share)
            share = np.where((at_lower & (share < own)) | (at_upper & (share > own)), own, share)
        return share

    def unopposed(self, x: Array) -> Mask:
        """The entries that could grow for ever at no cost."""
        return np.asarray((self.thresholds + self.l2 == 0) & np.isinf(np.where(x > 0, self.upper, self.lower)))


@dataclass(frozen=True)
class Concave(Penalty):
    """The slope l1 holds up to |x| = bend·end, then falls linearly to 0 at `end`: MCP and SCAD."""

    bend: float
    end: Array

    def norm(self, x: Array) -> float:
        size = np.minimum(np.abs(x) / self.end, 1)
        return float((self.l1 * self.end) @ (size - np.maximum(size - self.bend, 0) ** 2 / (2 - 2 * self.bend)))

    def tangent(self, x: Array) -> Penalty:
        table = self.table.copy()
        table[L1] *= np.clip((1 - np.abs(x) / self.end) / (1 - self.bend), 0, 1)
        return Penalty(table)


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


@dataclass(frozen=True)
class Grouped(Penalty):
    """Adds Σ ‖ω∘x_g‖₂ over the blocks. An entry with ω = 0 is a block of its own."""

    blocks: Blocks

    def restricted(self, entries: Indices) -> Self:
        return replace(super().restricted(entries), blocks=Blocks.labelled(self.blocks.of_entry[entries]))

    def lengths(self, x: Array) -> Array:
        return np.sqrt(self.blocks.sums((self.omega * x) ** 2))

    def norm(self, x: Array) -> float:
        (at,) = (x != 0).nonzero()
        squares = np.bincount(self.blocks.of_entry[at], (self.omega[at] * x[at]) ** 2)
        return float(self.l1[at] @ np.abs(x[at]) + np.sqrt(squares).sum())

    def subgradient(self, x: Array, v: Array) -> Array:
        lengths = self.lengths(x)[self.blocks.of_entry]
        return super().subgradient(x, v) + self.omega * (self.omega * x / np.where(lengths > 0, lengths, 1))

    def dual_norm(self, v: Array, at_least: float) -> float:
        """For each block, the root of the convex and falling ‖(|v| − t·l1)₊ / ω‖ − t, by Newton's method from below."""
        alone = self.omega == 0
        at_least = super().dual_norm(v * alone, at_least) if alone.any() else at_least
        inverse = 1 / np.where(alone, np.inf, self.omega)
        sizes, rates, blocks = np.abs(v) * inverse, self.l1 * inverse, self.blocks
        if not rates.any():
            return float(np.sqrt(blocks.sums(sizes**2)).max(initial=at_least))
        for _ in range(MOST_NEWTON_STEPS):
            left = np.maximum(sizes - at_least * rates, 0)
            lengths = np.sqrt(blocks.sums(left**2))
            step = float(np.max((lengths - at_least) * lengths / (lengths + blocks.sums(left * rates) + 1e-300)))
            at_least += max(step, 0.0)
            if step <= 1e-15 * at_least:
                return at_least * (1 + 1e-15)
        return np.inf


@dataclass(frozen=True)
class Sorted(Penalty):
    """Adds Σ ranksᵢ·|ω∘x|₍ᵢ₎, with the magnitudes sorted downward. The first rank is 1, and l1 is zero."""

    ranks: Array

    def restricted(self, entries: Indices) -> Self:
        return replace(super().restricted(entries), ranks=self.ranks[: entries.size])

    def norm(self, x: Array) -> float:
        sizes = np.sort(np.abs(self.omega * x)[x != 0])[::-1]
        return float(self.ranks[: sizes.size] @ sizes)

    def dual_norm(self, v: Array, at_least: float) -> float:
        sizes = np.sort(np.abs(v[v != 0] / self.omega[v != 0]))[::-1]
        return float((np.cumsum(sizes) / np.cumsum(self.ranks[: sizes.size])).max(initial=at_least))

    def clusters(self, x: Array) -> tuple[Indices, Indices]:
        """The entries that count and are not zero, from the largest down; and where each run of ties starts."""
        sizes = np.abs(self.omega * x)
        order = np.flatnonzero(sizes)
        order = order[np.argsort(-sizes[order])]
        return order, np.flatnonzero(np.diff(sizes[order], prepend=np.inf) < -TIE * sizes[order])

    def subgradient(self, x: Array, v: Array) -> Array:
        """Tied entries share their ranks. Those at a bound take what the others leave, as evenly as they can."""
        subgradient, (order, starts) = np.zeros(x.size), self.clusters(x)
        if not order.size:
            return subgradient
        units, counts = (np.sign(x) * self.omega)[order], np.diff(starts, append=order.size)
        wanted, total = v[order] / units, np.add.reduceat(self.ranks[: order.size], starts)
        at_lower, at_upper = (x == self.lower)[order], (x == self.upper)[order]
        shares = wanted + np.repeat((total - np.add.reduceat(wanted, starts)) / counts, counts)
        if (is_bound := at_lower | at_upper).any():
            floor = np.where(np.where(units > 0, at_upper, at_lower), -np.inf, wanted)
            ceiling = np.where(np.where(units > 0, at_lower, at_upper), np.inf, wanted)
            low, width = np.zeros(starts.size), 1.0
            for _ in range(BISECTIONS):
                width /= 2
                filled = np.minimum(np.maximum(np.repeat(low + width, counts), floor), ceiling)
                low += width * (np.add.reduceat(filled, starts) <= total)
            shares = np.where(np.repeat(np.logical_or.reduceat(is_bound, starts), counts), filled, shares)
        subgradient[order] = units * shares
        return subgradient
