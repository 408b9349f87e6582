"""Working sets too large or too sparse for a Gram matrix: steps update the residual."""

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.conjugate import ConjugateSearch
from proxserve.solver.algorithms.coordinate_descent.subproblem import Subproblem
from proxserve.solver.control import Control
from proxserve.solver.kernels.coordinates import sweep_columns
from proxserve.solver.operators.design import Block, Design

WORK_PER_ITERATION = 2e8
CALL_COST = 5e3
SWEEPS_PER_ROUND, HOPEFUL_SWEEPS = 4, 12
SLACK_PER_MOVE = 0.5
"""A guess at what a sweep does to the pulls of others. The outer loop finds any that were wrongly passed over."""


class ResidualSubproblem(Subproblem):
    def __init__(self, design: Design, terms: Array, control: Control, is_hopeful: bool = False) -> None:
        self.is_hopeful = is_hopeful
        """It stands in for a Gram matrix of all columns, in the hope that a few sweeps are enough."""
        self._design, self._all_terms, self._control = design, terms, control
        self._parts: tuple[Block, Array, ConjugateSearch] | None = None
        self.columns = np.empty(0, np.int64)
        self.work = 0.0
        """Entries read so far, with an allowance for the calls."""
        self.settled_loss: float | None = None
        """Half the squared residual, if that hope came true in the latest call of `minimise`."""

    def cover(self, needed: Indices, new: Indices) -> None:
        columns = np.sort(np.concatenate([needed, new]))
        if new.size or not np.isin(columns, self.columns, assume_unique=True, kind="table").all():
            self._parts = None  # Frees the old copy before the new one is made.
            block, terms = self._design.view(columns, self._control), self._all_terms[columns]
            search = ConjugateSearch(block, terms, int(WORK_PER_ITERATION / self._pass_cost(block)), self._control)
            self._parts, self.columns = (block, terms, search), columns

    def minimise(self, x: Array, residual: Array, pull: Array, target: float, finishing: bool) -> Array:
        assert self._parts is not None
        block, terms, search = self._parts
        if not np.array_equal(terms, current := self._all_terms[self.columns]):
            terms[:] = current
            search.restart()
        x, residual, shift, previous, cost = x[self.columns], residual.copy(), 0.0, np.inf, self._pass_cost(block)
        slack, self.settled_loss = np.zeros(x.size), None
        # Short at first, so that the outer loop can move to a Gram matrix if sweeps prove slow.
        budget = self.work + (
            HOPEFUL_SWEEPS * cost if self.is_hopeful else min(WORK_PER_ITERATION, 40 * cost + self.work)
        )
        while self.work < budget:
            if not search.unbroken:
                for _ in range(SWEEPS_PER_ROUND):
                    self._control.check()
                    largest, shift = sweep_columns(*block, terms, x, residual, shift, slack)
                    slack -= SLACK_PER_MOVE * largest
                    self.work += cost
                    if not largest > target:
                        self.settled_loss = 0.5 * (float(residual @ residual) - shift**2) if self.is_hopeful else None
                        return x
                fast_enough, previous = largest <= 0.2 * previous, largest
                if fast_enough:
                    continue
            passes, slack[:] = search.passes, 0.0
            shift = search.step(x, residual, shift, target)
            self.work += (search.passes - passes) * cost
            if search.unbroken and search.converged:
                break
        return x

    def _pass_cost(self, block: Block) -> float:
        return (
            (block.data.size if block.rows.size else block.offsets.size * self._design.shape[0])
            + 4 * block.offsets.size
            + CALL_COST
        )
