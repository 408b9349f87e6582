"""Working sets small enough for a Gram matrix: a coordinate step then costs nothing per row of A."""

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.face import Face, descent_at, face_at, penalty_change
from proxserve.solver.algorithms.coordinate_descent.factor import DAMPING, Factor
from proxserve.solver.algorithms.coordinate_descent.working_gram import WorkingGram
from proxserve.solver.algorithms.coordinate_descent.working_set import Subproblem
from proxserve.solver.control import Control
from proxserve.solver.designs import float32
from proxserve.solver.designs.design import Design
from proxserve.solver.kernels.coordinates import L1, sweep_gram
from proxserve.solver.kernels.small import minimise_small

WORK_PER_ITERATION = 5e8
LARGEST_SMALL = 128
"""Up to here, a new factor costs less than the calls that would keep one up."""
# Rounding builds up in the correlation, which only the outer loop recomputes from the data.
NEWTON_STEPS_PER_ITERATION = 8
FEWEST_ENTRIES_TO_SETTLE, LEAST_SETTLED_SHARE = 5e4, 1e-4
"""The loss is worth foretelling where a pass costs more than that does, and is good unless it nearly cancels."""


class GramSubproblem(Subproblem):
    """Covariance updates, with Newton steps on the face."""

    def __init__(self, design: Design, terms: Array, capacity: int, control: Control, is_float32: bool) -> None:
        self._design, self._all_terms, self._control = design, terms, control
        self.capacity, self.is_float32 = capacity, is_float32
        self._working = WorkingGram(design, capacity, control, is_float32)
        self._damping = float32.DAMPING if is_float32 else DAMPING
        self._factor: Factor | None = None
        self._credit = 0.0
        """Work spent on sweeps and not yet matched by Newton steps, so that neither can waste more than half."""
        self.columns = np.empty(0, np.int64)
        self.newton_steps = 0
        """In the latest call of `minimise`."""
        self._expected = np.empty(0)

    def cover(self, needed: Indices, new: Indices) -> None:
        columns = np.concatenate([needed, new])
        if columns.size > len(self._gram):
            self._factor = None  # So that no more than two matrices exist while one grows.
        if not self._working.cover(columns) and self._factor:
            self._factor.forget()
        if self._factor and self._factor.R.shape != self._gram.shape:
            self._factor = None
        self.columns = self._working.columns

    @property
    def _gram(self) -> Array:
        return self._working.matrix

    def minimise(self, x: Array, residual: Array, correlation: Array, target: float, finishing: bool) -> Array:
        terms, values, self._expected = self._all_terms[self.columns], x[self.columns], correlation[self.columns]
        if values.size <= LARGEST_SMALL:
            manner = target, finishing, self._damping, NEWTON_STEPS_PER_ITERATION
            self.newton_steps = minimise_small(self._gram, terms, values, self._expected, *manner)
        else:
            self._minimise_large(terms, values, self._expected, target, finishing)
        self.settled_loss = None
        if values.size == x.size and not self.is_float32 and self._design.entries >= FEWEST_ENTRIES_TO_SETTLE:
            before = 0.5 * float(residual @ residual)
            after = before - 0.5 * float((values - x[self.columns]) @ (correlation[self.columns] + self._expected))
            self.settled_loss = after if after > LEAST_SETTLED_SHARE * before else None
        return values

    def _minimise_large(self, terms: Array, x: Array, correlation: Array, target: float, finishing: bool) -> None:
        if x.size == self._design.shape[1] and not self.newton_steps and not terms[:, L1].any():
            # With no kinks the face is known, so sweeps have nothing to find.
            self._credit += self._design.entries * x.size / 100  # Part of what the Gram matrix cost.
        if self._factor is None:
            self._factor = Factor(np.empty(self._gram.shape), damping=self._damping)
        work, allowance, self.newton_steps = 0.0, 4.0 * x.size**2, 0
        while work < WORK_PER_ITERATION and self.newton_steps < NEWTON_STEPS_PER_ITERATION:
            self._control.check()
            largest, spent = sweep_gram(self._gram, terms, x, correlation, target, min(allowance, WORK_PER_ITERATION))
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
                cost += self._newton_step(self._factor, terms, x, correlation, face)
                work, self._credit = work + cost, self._credit - cost
                allowance = 2.0 * x.size**2
                self.newton_steps += 1
            else:
                allowance = max((cost - self._credit) / 2, 4.0 * x.size**2)
            if converged:
                break

    def error(self, correlation: Array) -> float:
        """How far the Gram matrix was from the true correlation at the latest result, as a move."""
        lengths = np.sqrt(self._design.squares[self.columns])
        return float((np.abs(correlation[self.columns] - self._expected) / lengths).max(where=lengths > 0, initial=0))

    def _newton_step(self, factor: Factor, terms: Array, x: Array, correlation: Array, face: Face) -> float:
        """Update x and the correlation in place, and return the cost beyond the estimate."""
        factor.follow(self._gram, terms, x, face.free, self._control)
        moved = x.copy()
        cost = factor.minimise(moved, descent_at(terms, x, correlation), face, self._control)
        step = moved - x
        h_step = self._gram[: x.size, : x.size] @ step
        if penalty_change(terms, x, moved) - step @ (correlation - 0.5 * h_step) <= 0:
            x[:] = moved
            correlation -= h_step
        else:
            factor.forget()  # Rounding has spoilt it.
        return cost
