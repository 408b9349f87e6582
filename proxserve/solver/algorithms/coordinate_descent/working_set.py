"""How a working set grows, and whether it still gains anything."""

from abc import ABC, abstractmethod

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.coordinate_descent.working_gram import gram_capacity
from proxserve.solver.designs.design import Design

FEWEST_NEW_COLUMNS = 30
LEAST_GROWTH, EXTRA_GROWTH = 0.2, 1.5
"""New columns per iteration, over the size of the support."""
PARTIAL_ACCURACY = 0.1
"""While the working set is still growing, moves need only shrink by this factor."""
ROUNDING = 1e-16
IDLE_BEFORE_STALL = 8
LARGEST_TINY = 1e5
"""Products in a Gram matrix of all columns that costs less than choosing among them."""


class Progress:
    """Counts iterations: in all, with no gain beyond rounding (`idle`), with a support of one size (`steady`), and
    with neither a fair gain nor a halving of the moves (`slow`)."""

    def __init__(self) -> None:
        self.iteration = self.idle = self.steady = self.slow = self._support = 0
        self._objective = self._largest_move = self._halved_move = np.inf

    @property
    def is_stalled(self) -> bool:
        return self.idle >= IDLE_BEFORE_STALL

    def note(self, objective: float, largest_move: float, support: int) -> None:
        self.iteration += 1
        self.idle += 1
        self.steady, self._support = self.steady + 1 if support == self._support else 0, support
        self.slow += 1
        if objective < self._objective * (1 - 1e-6) or largest_move < 0.5 * self._halved_move:
            self.slow, self._halved_move = 0, largest_move
        if objective < self._objective * (1 - 1e-13):
            self.idle, self._objective, self._largest_move = 0, objective, largest_move
        elif largest_move < 0.7 * self._largest_move:
            self.idle, self._largest_move = 0, largest_move


def intake(design: Design, support: int, stayed: Mask, spares_gram: bool = True) -> int:
    """How many columns to add: many while the last ones stayed in the support, few as it nears the row count.

    `spares_gram` keeps the set within the capacity of a Gram matrix for as long as that leaves it room to grow.
    """
    growth = LEAST_GROWTH + EXTRA_GROWTH * (np.count_nonzero(stayed) / max(stayed.size, 1)) ** 2
    headroom = max(design.shape[0] - support, LEAST_GROWTH * support)
    count = max(design.columns_per_pass(), int(min(growth * support, headroom)))
    spare = gram_capacity(design) - support
    return max(FEWEST_NEW_COLUMNS, min(count, spare) if spares_gram and spare > 0.1 * support else count)


def takes_all(design: Design, size: int) -> bool:
    """Whether the Gram matrix of all columns costs less than the passes that a set of this size would still need."""
    rows, columns = design.shape
    is_tiny = columns <= rows and rows * columns**2 <= LARGEST_TINY
    return columns <= gram_capacity(design) and (is_tiny or design.is_worth_whole(size))


def most_violating(violators: Indices, moves: Array, count: int) -> Indices:
    if violators.size <= count:
        return violators
    return np.sort(violators[np.argpartition(moves[violators], -count)[-count:]])


class Subproblem(ABC):
    """Alternates sweeps, which find the face, with steps on the face, which sweeps are slow to converge on."""

    columns: Indices
    settled_loss: float | None = None
    """Half the squared residual, after the latest call of `minimise`, if it can tell without a pass over the data."""

    @abstractmethod
    def cover(self, needed: Indices, new: Indices) -> None:
        """Make the working set hold `needed` and `new`, which ascend and share no column."""

    @abstractmethod
    def minimise(self, x: Array, residual: Array, correlation: Array, target: float, finishing: bool) -> Array:
        """Improve x until no coordinate would move by more than `target`, or for a fraction of a second.

        Returns the values on `columns`. `finishing` says that the working set is probably the last.
        """
