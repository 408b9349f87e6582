"""The quadratic model of the loss on a working set: built in the cheapest form, and kept while it is still good."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.forms import choose
from proxserve.solver.algorithms.coordinate_descent.gram import GramSubproblem
from proxserve.solver.algorithms.coordinate_descent.orthogonal import orthogonal_step
from proxserve.solver.algorithms.coordinate_descent.residual import ResidualSubproblem
from proxserve.solver.algorithms.coordinate_descent.working_gram import SMALLEST_CAPACITY, WorkingGram, gram_capacity
from proxserve.solver.algorithms.coordinate_descent.working_set import Subproblem
from proxserve.solver.algorithms.newton.descent import descend
from proxserve.solver.algorithms.newton.forms import Form
from proxserve.solver.algorithms.newton.hessians import ColumnHessian, CoupledHessian, GramHessian, Hessian
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design
from proxserve.solver.designs.float32 import float32_pays
from proxserve.solver.designs.layouts import design_of
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.kernels.coordinates import L1, SQUARE

WORK_PER_ITERATION = 3e9
STALE = 0.02
"""A model is used again while no row's curvature has changed by more than this share."""


class Step(NamedTuple):
    """What one Newton step is given."""

    penalty: Form
    curvature: LossHessian
    x: Array
    residual: Array
    correlation: Array
    entries: Indices
    """The working set, ascending."""
    accuracy: float
    """The factor by which the moves should shrink."""
    rounding: float
    """A move that is only noise."""
    finishing: bool
    is_crawling: bool
    """A Gram matrix may have lost the digits that matter."""
    allows_float32: bool
    """Newton's method is getting on well, so its model need not be exact."""
    guess: Array | None

    def target(self, penalty: Form, entries: Indices, diagonal: Array) -> float:
        """Moves are measured by the model's own diagonal, which may be far from the typical one of the survey."""
        moves = penalty.moves(self.x[entries], self.correlation[entries], diagonal)
        return max(self.accuracy * float(moves.max()), self.rounding)


class Model(ABC):
    """Minimises the second-order expansion of the loss, plus the regulariser."""

    def __init__(self, design: Design, tasks: int, is_quadratic: bool, control: Control) -> None:
        self._whole, self._tasks, self._is_quadratic, self._control = design, tasks, is_quadratic, control
        self._design, self._columns = design, np.arange(design.shape[1] if is_quadratic else 0)
        """The design under the loss's curvature, and its columns. Only a fixed curvature is worth applying to all."""
        self._sweep_work = 0.0
        """What sweeps over the columns last cost, which tells whether a Gram matrix would pay."""

    @abstractmethod
    def minimise(self, step: Step) -> Array:
        """The x that minimises the model and the penalty."""

    def _reweigh(self, weights: Array, columns: Indices, may_keep: bool) -> bool:
        """Bring the design up to date. Returns whether it is a new one."""
        if self._is_quadratic:
            return False
        is_covered = bool(np.isin(columns, self._columns, assume_unique=True, kind="table").all())
        if may_keep and is_covered and np.abs(weights / self._design.weights - 1).max() <= STALE:
            return False
        if is_covered and self._columns.size <= 1.2 * columns.size:
            self._design = design_of(self._design.A, weights, self._whole.centre)
        else:
            self._design, self._columns = design_of(self._whole.taken(columns), weights, self._whole.centre), columns
        return True


class EntrywiseModel(Model):
    """One task and an L1 penalty: the model is a weighted lasso, and is solved as one."""

    _subproblem: Subproblem | None = None

    def minimise(self, step: Step) -> Array:
        is_new = self._reweigh(step.curvature.weights, step.entries, isinstance(self._subproblem, GramSubproblem))
        design, columns = self._design, self._columns
        if is_new or self._subproblem is None:
            self._terms = np.empty((columns.size, 5))
            self._terms[:, SQUARE] = design.squares
            self._subproblem = ResidualSubproblem(design, self._terms, self._control)
            self._subproblem.work = np.inf if design.favours_gram else self._sweep_work
        penalty = step.penalty.restricted(columns)
        target = step.target(penalty, columns, np.where(design.squares > 0, design.squares, 1.0))
        self._terms[:, L1:] = np.transpose([penalty.l1, penalty.l2, penalty.lower, penalty.upper])
        wanted, x = np.searchsorted(columns, step.entries), step.x.copy()
        is_float32 = step.allows_float32 and not self._is_quadratic and float32_pays(self._whole)
        subproblem = choose(self._subproblem, design, self._terms, wanted, step.accuracy, self._control, is_float32)
        self._subproblem = subproblem
        subproblem.cover(wanted, wanted[:0])
        before = subproblem.work if isinstance(subproblem, ResidualSubproblem) else 0.0
        residual = step.residual[0] / design.root_weights
        point = x[columns], residual, step.correlation[columns]
        if step.is_crawling and (better := orthogonal_step(design, self._terms, *point, self._control)) is not None:
            x[columns] = better
            return x
        values = subproblem.minimise(*point, target, step.finishing)
        if isinstance(subproblem, ResidualSubproblem):
            self._sweep_work = subproblem.work - before if before < np.inf else before
        x[columns[subproblem.columns]] = values
        return x


class BlockModel(Model):
    """Any number of tasks, and any convex penalty."""

    _gram: WorkingGram | None = None

    def minimise(self, step: Step) -> Array:
        hessian = self._uncoupled(step) if step.curvature.probabilities is None else self._coupled(step)
        entries, x = hessian.entries, step.x.copy()
        penalty, start, correlation = step.penalty.restricted(entries), x[entries], step.correlation[entries]
        target = step.target(penalty, entries, hessian.diagonal)
        if step.guess is not None:
            guess = penalty.clip(step.guess[entries])
            h_step = hessian.times(move := guess - start)
            if move @ (0.5 * h_step - correlation) + penalty.value(guess) < penalty.value(start):
                start, correlation = guess, correlation - h_step
        # Sweeps over the columns are short at first, so that a Gram matrix can take over if they prove slow.
        is_written = isinstance(hessian, GramHessian)
        budget = WORK_PER_ITERATION if is_written else min(WORK_PER_ITERATION, 40 * hessian.cost + 2 * self._sweep_work)
        x[entries], work = descend(hessian, penalty, start, correlation, target, budget, self._control)
        if not is_written:
            self._sweep_work = work + self._is_quadratic * self._sweep_work
        return x

    def _uncoupled(self, step: Step) -> Hessian:
        tasks = np.arange(self._tasks)
        columns = step.entries if self._tasks == 1 else np.unique(step.entries // self._tasks)
        if self._reweigh(step.curvature.weights, columns, self._gram is not None):
            self._gram = None
        design, wanted = self._design, np.searchsorted(self._columns, columns)
        capacity = gram_capacity(self._whole, share=1)
        if wanted.size > capacity:
            self._gram = None
        elif self._gram is None and (design.favours_gram or design.gram_cost(wanted) <= self._sweep_work):
            self._gram = WorkingGram(design, capacity, self._control)
        if self._gram is not None:
            self._gram.cover(wanted)
            columns = self._columns[self._gram.columns]
        entries = np.ravel(columns * self._tasks + tasks[:, None])
        if self._gram is not None:
            return GramHessian(entries, self._gram.matrix, columns.size)
        column_of, task_of = np.tile(np.arange(columns.size), self._tasks), np.repeat(tasks, columns.size)
        block = design.block(wanted, self._control)
        return ColumnHessian(entries, block, column_of, task_of, (self._tasks, design.shape[0]))

    def _coupled(self, step: Step) -> Hessian:
        entries = step.entries[np.argsort(step.entries % self._tasks, kind="stable")]
        columns, column_of = np.unique(entries // self._tasks, return_inverse=True)
        block = self._whole.block(columns, self._control)
        hessian = CoupledHessian(entries, block, column_of, entries % self._tasks, step.curvature, self._whole.centre)
        fits = entries.size <= max(2 * SMALLEST_CAPACITY, gram_capacity(self._whole))
        return hessian.as_gram(self._control) if fits and hessian.gram_cost() <= self._sweep_work else hessian
