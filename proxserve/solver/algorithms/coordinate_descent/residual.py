"""Working sets on which a Gram matrix would not fit or not pay: steps update the residual."""

import math

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.conjugate import ConjugateSearch
from proxserve.solver.algorithms.coordinate_descent.working_set import Subproblem
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Block, Design
from proxserve.solver.kernels.coordinates import L1, L2, SQUARE, sweep_columns

# Costs are in entries of the design that a sweep reads.
WORK_PER_ITERATION = 2e8
CALL_COST = 2e4
SWEEPS_PER_ROUND, FEWEST_SWEEPS, SWEEPS_PER_SEARCH = 4, 40, 30
RELAXED_RATE, SLOWEST_RATE, SLOWEST_SHORT_RATE = 0.55, 0.7, 0.85
"""Sweeps that leave this share of the moves are over-relaxed, and give way to conjugate gradients.
Short sweeps do so later, since Python would be most of a conjugate step's cost."""
VERY_TALL = 0.25
"""Columns per row."""
SAFETY, LEAST_REVISION = 0.5, 1e-4
"""A revised target aims at this share of the tolerance, and is no less than this share of the first."""
SLACK_PER_MOVE = 0.5
"""A guess at how a sweep changes other columns' correlations. The outer loop finds any wrongly skipped."""


def sweep_cost(design: Design, columns: Indices) -> float:
    return design.entries_of(columns) + (16 * columns.size + CALL_COST) / design.entry_cost


class ResidualSubproblem(Subproblem):
    """Naive updates, with conjugate gradients on the face."""

    def __init__(self, design: Design, terms: Array, control: Control, tol: float = 0.0) -> None:
        """With `tol`, the first target was set too far from the solution to be trusted, and is revised near it."""
        self._design, self._all_terms, self._control, self._tol = design, terms, control, tol
        self._parts: tuple[Block, Array, ConjugateSearch] | None = None
        self._cost = 0.0
        self.columns = np.empty(0, np.int64)
        self.work = 0.0
        """So far."""
        self.rate = 0.0
        """The share of the moves that a sweep left, when last seen."""
        self.rival_cost = math.inf
        """Of the same work by a Gram matrix. `minimise` gives up if it foresees more."""

    def cover(self, needed: Indices, new: Indices) -> None:
        columns = np.sort(np.concatenate([needed, new]), kind="stable")
        if new.size or not np.isin(columns, self.columns, assume_unique=True, kind="table").all():
            self._parts = None  # Frees the old copy before the new one is made.
            view, terms = self._design.view(columns, self._control), self._all_terms[columns]
            self._cost = sweep_cost(self._design, columns)
            self.work += self._design.view_cost * self._cost
            search = ConjugateSearch(view, terms, int(WORK_PER_ITERATION / self._cost), self._control)
            self._parts, self.columns = (view, terms, search), columns

    def give_up(self) -> None:
        """In favour of a Gram matrix, at any cost."""
        self.work = math.inf

    def sweeps_to_gain(self, factor: float, size: int = 0) -> float:
        """How many would shrink the moves by this factor. The rate grows about as the set does, to `size`."""
        rate = self.rate * max(size / max(self.columns.size, 1), 1)
        return math.log(max(factor, 1e-16)) / math.log(min(max(rate, 0.1), 0.95))

    def minimise(self, x: Array, residual: Array, correlation: Array, target: float, finishing: bool) -> Array:
        assert self._parts is not None
        view, terms, search = self._parts
        if not np.array_equal(terms, current := self._all_terms[self.columns]):
            terms[:] = current
            search.restart()
        x, residual, shift, cost = x[self.columns], residual.copy(), 0.0, self._cost
        slack, reach, moves, self.settled_loss = np.zeros(x.size), 1.0, list[float](), None
        # Short at first, so that a Gram matrix can take over, unless sweeps were chosen for the whole solve.
        patience = math.inf if self._tol else FEWEST_SWEEPS * cost + self.work
        spent, budget, tolerated = 0.0, max(min(WORK_PER_ITERATION, patience), 3 * SWEEPS_PER_ROUND * cost), None
        while spent < budget:
            if not search.unbroken:
                for _ in range(SWEEPS_PER_ROUND):
                    self._control.check()
                    largest, shift = sweep_columns(*view, terms, x, residual, shift, reach, slack)
                    slack -= SLACK_PER_MOVE * largest
                    self.work, spent, moves = self.work + cost, spent + cost, [*moves[-SWEEPS_PER_ROUND:], largest]
                    self.rate = (largest / moves[0]) ** (1 / (len(moves) - 1)) if len(moves) > 1 else self.rate
                    if self._tol and (len(moves) == SWEEPS_PER_ROUND or not largest > target):
                        tolerated = max(self._tolerated_move(terms, x, _loss(residual, shift)), LEAST_REVISION * target)
                        self._tol = 0.0
                    if not largest > (target := tolerated / min(max(self.rate, 0.1), 1) if tolerated else target):
                        self.settled_loss = _loss(residual, shift)
                        return x
                if cost * self.sweeps_to_gain(target / largest) > self.rival_cost:
                    self.give_up()
                    break
                if self.rate > RELAXED_RATE and reach == 1:
                    reach = 1 + 0.4 * min(self.rate, SLOWEST_RATE) ** 2
                    continue
                if self.rate <= (SLOWEST_SHORT_RATE if cost < 5 * CALL_COST else SLOWEST_RATE):
                    continue
                if self.rival_cost < SWEEPS_PER_SEARCH * cost and x.size <= VERY_TALL * residual.size:
                    self.give_up()
                    break
            passes, slack[:], moves = search.passes, 0.0, []
            shift = search.step(x, residual, shift, target)
            work = (search.passes - passes) * cost
            self.work, spent = self.work + work, spent + work
            if search.unbroken and search.converged:
                break
        return x

    def _tolerated_move(self, terms: Array, x: Array, loss: float) -> float:
        """The largest that may be left for the gap to be within the tolerance, judged near the solution.

        The gap is about the penalty times the share by which a correlation passes its threshold. With a ridge it
        is also at most the squares of those excesses over 2·l2; the typical one is a third of the largest.
        """
        l1, ridge, penalty = terms[:, L1], float((terms[:, L2] / terms[:, SQUARE]).min()), terms[:, L1] @ np.abs(x)
        allowed = SAFETY * self._tol * float(loss + penalty)
        threshold = (l1 / np.sqrt(terms[:, SQUARE])).min(where=l1 > 0, initial=np.inf)
        by_threshold = float(allowed / penalty * threshold) if penalty else 0.0
        return max(by_threshold, 3 * math.sqrt(2 * max(allowed, 0) * min(ridge, 1) / (np.count_nonzero(x) + 9)))


def _loss(residual: Array, shift: float) -> float:
    return 0.5 * (float(residual @ residual) - shift * shift)
