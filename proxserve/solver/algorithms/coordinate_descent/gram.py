"""Working sets small enough for a Gram matrix: a coordinate step then costs nothing per row of A."""

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.face import Face, descent_at, face_at, penalty_change
from proxserve.solver.algorithms.coordinate_descent.factor import Factor
from proxserve.solver.algorithms.coordinate_descent.subproblem import Subproblem
from proxserve.solver.algorithms.working_gram import WorkingGram
from proxserve.solver.control import Control
from proxserve.solver.kernels.coordinates import sweep_gram
from proxserve.solver.operators.design import Design

WORK_PER_ITERATION = 5e8
# Rounding builds up in the pull, which only the outer loop recomputes from the data.
NEWTON_STEPS_PER_ITERATION = 8


class GramSubproblem(Subproblem):
    def __init__(self, design: Design, terms: Array, capacity: int, control: Control) -> None:
        self._design, self._all_terms, self._control = design, terms, control
        self.capacity = capacity
        self._working = WorkingGram(design, capacity, control)
        self._factor = Factor(np.empty((0, 0)))
        self._credit = 0.0
        """Work spent on sweeps and not yet matched by Newton steps, so that neither can waste more than half."""
        self.columns = np.empty(0, np.int64)
        self.newton_steps = 0
        """In the latest call of `minimise`."""

    def cover(self, needed: Indices, new: Indices) -> None:
        columns = np.concatenate([needed, new])
        if columns.size > len(self._factor.R):
            self._factor = Factor(np.empty((0, 0)))  # So that no more than two matrices exist while one grows.
        if not self._working.cover(columns):
            self._factor.forget()
        if self._factor.R.shape != self._gram.shape:
            self._factor = Factor(np.empty(self._gram.shape))
        self.columns = self._working.columns

    @property
    def _gram(self) -> Array:
        return self._working.matrix

    def minimise(self, x: Array, residual: Array, pull: Array, target: float, finishing: bool) -> Array:
        terms, x, pull = self._all_terms[self.columns], x[self.columns], pull[self.columns]
        if x.size == self._design.shape[1] and not self.newton_steps:
            self._credit += self._design.entries * x.size / 100  # Part of what the Gram matrix cost.
        work, allowance, self.newton_steps = 0.0, 4.0 * x.size**2, 0
        while work < WORK_PER_ITERATION and self.newton_steps < NEWTON_STEPS_PER_ITERATION:
            self._control.check()
            largest, spent = sweep_gram(self._gram, terms, x, pull, target, min(allowance, WORK_PER_ITERATION))
            converged = not largest > target
            work, self._credit = work + spent, self._credit + spent
            if converged and not finishing:
                break
            face = face_at(terms, x)
            if not face.free.any():
                break
            cost = self._factor.cost(face.free)
            # A last Newton step makes the answer exact, which is worth as much as a few passes over the data.
            if self._credit + (4 * self._design.entries + 1e6 if converged else 0) >= cost:
                cost += self._newton_step(terms, x, pull, face)
                work, self._credit = work + cost, self._credit - cost
                allowance = 2.0 * x.size**2
                self.newton_steps += 1
            else:
                allowance = max((cost - self._credit) / 2, 4.0 * x.size**2)
            if converged:
                break
        return x

    def _newton_step(self, terms: Array, x: Array, pull: Array, face: Face) -> float:
        """Update x and the pull in place, and return the cost beyond the estimate."""
        self._factor.follow(self._gram, terms, x, face.free, self._control)
        moved = x.copy()
        cost = self._factor.minimise(moved, descent_at(terms, x, pull), face, self._control)
        step = moved - x
        relief = self._gram[: x.size, : x.size] @ step
        if penalty_change(terms, x, moved) - step @ (pull - 0.5 * relief) <= 0:
            x[:] = moved
            pull -= relief
        else:
            self._factor.forget()  # Rounding has spoilt it.
        return cost
