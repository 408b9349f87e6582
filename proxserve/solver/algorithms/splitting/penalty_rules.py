"""How ADMM's penalties adapt. Each block's ρ is its equilibrated row weights times one multiple."""

from typing import Protocol

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.functions.function import length

FIRST_REVIEW, REVIEW_GROWTH = 10, 0.15
WORTH_REFACTORING, LARGEST_CHANGE, WIDEST_SPREAD = 2.0, 30.0, 1e3
MOST_IMBALANCE = 100.0
STIFFENING_PERIOD, STIFFENING, MOST_SOFTENINGS = 50, 3.0, 12


class PenaltyRule(Protocol):
    """When and how ρ changes."""

    def review(self, multiples: Array, root: Array, z: Array, y: Array) -> Array | None:
        """Called after each iteration, with √ρ. Returns new multiples when it is time for them."""


class Balancing:
    """For convex problems: each ρ moves towards the distance that its y has covered, over that of its z."""

    def __init__(self, parts: list[slice], z: Array, y: Array, allowed: tuple[float, float]) -> None:
        """While z rests on a kink that ratio grows without end, so the multiples stay within `allowed`."""
        self._parts, self._mark, self._allowed = parts, (z, y), allowed
        self._count, self._due = 0, FIRST_REVIEW

    def review(self, multiples: Array, root: Array, z: Array, y: Array) -> Array | None:
        self._count += 1
        if self._count < self._due:
            return None
        self._due += max(FIRST_REVIEW, int(REVIEW_GROWTH * self._count))
        moved, turned = root * (z - self._mark[0]), (y - self._mark[1]) / root
        self._mark, floor = (z, y), 1e-13 * max(length(root * z), length(y / root), 1e-150)

        def ratio(part: slice) -> float:
            return (length(turned[part]) + floor) / (length(moved[part]) + floor)

        overall = np.clip(ratio(slice(None)), LARGEST_CHANGE**-2, LARGEST_CHANGE**2)
        wanted = multiples * np.sqrt(np.clip(list(map(ratio, self._parts)), overall / 10, overall * 10))
        middle = np.exp(np.log(multiples).mean()) * np.sqrt(overall)
        wanted = np.clip(np.clip(wanted, middle / WIDEST_SPREAD, middle * WIDEST_SPREAD), *self._allowed)
        # y = ρ(s − z) loses as many digits as z outweighs it, and a block whose z rests gains little in return.
        headroom = MOST_IMBALANCE * length(y / root) / (length(root * z) or 1e-300)
        rests = np.array([length(moved[part]) <= floor for part in self._parts])
        wanted = np.where(rests & ~rests.all(), np.minimum(wanted, multiples * max(headroom, 1.0)), wanted)
        return wanted if np.abs(np.log(wanted / multiples)).max() > np.log(WORTH_REFACTORING) else None


class Stiffening:
    """For the others: multipliers that never settle mean copies hopping between branches, which a larger ρ ends.

    While the copies only creep, ρ falls again, but never to where it was stuck.
    """

    def __init__(self, z: Array, y: Array) -> None:
        self._last, self._count, self._level, self._stuck_level = (z, y), 0, 0, -MOST_SOFTENINGS
        self._earlier_hopping, self._hopping, self._travel = np.inf, 0.0, 0.0

    def review(self, multiples: Array, root: Array, z: Array, y: Array) -> Array | None:
        self._travel += length(root * (z - self._last[0]))
        self._hopping += length((y - self._last[1]) / root)
        self._last, self._count = (z, y), self._count + 1
        if self._count % STIFFENING_PERIOD:
            return None
        settled = max(0.5 * self._earlier_hopping, 0.3 * self._travel, 1e-8 * (length(root * z) + length(y / root)))
        is_stuck = self._hopping > settled
        is_creeping = self._hopping < 0.05 * self._travel and self._level - 1 > self._stuck_level
        self._earlier_hopping, self._hopping, self._travel = self._hopping, 0.0, 0.0
        if is_stuck:
            self._stuck_level, self._level = self._level, self._level + 1
            return STIFFENING * multiples
        self._level -= is_creeping
        return multiples / STIFFENING if is_creeping else None
