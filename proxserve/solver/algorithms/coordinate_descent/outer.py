"""The outer loop: survey all coordinates, choose a working set, improve it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.coordinate_descent.gram import GramSubproblem
from proxserve.solver.algorithms.coordinate_descent.orthogonal import orthogonal_step
from proxserve.solver.algorithms.coordinate_descent.residual import ResidualSubproblem
from proxserve.solver.algorithms.coordinate_descent.subproblem import Subproblem
from proxserve.solver.algorithms.coordinate_descent.working_set import (
    IDLE_BEFORE_STALL,
    PARTIAL_ACCURACY,
    ROUNDING,
    Progress,
    choose,
    intake,
    most_violating,
)
from proxserve.solver.algorithms.state import State
from proxserve.solver.control import Control
from proxserve.solver.kernels.coordinates import L1, survey
from proxserve.solver.operators.design import Design
from proxserve.solver.regression import Regression

IDLE_BEFORE_QR, STEADY_BEFORE_QR = 2, 4


def coordinate_terms(problem: Regression, squares: Array) -> Array:
    """The table that the coordinate kernels read."""
    return np.column_stack([squares, problem.l1, problem.l2, problem.lower, problem.upper])


class _Point(NamedTuple):
    x: Array
    residual: Array
    pull: Array


class CoordinateDescent:
    """Along a path, the working set, its Gram matrix and its factor carry over from one L1 penalty to the next."""

    def __init__(self, problem: Regression, design: Design, control: Control) -> None:
        self._problem, self._design, self._control = problem, design, control
        self._terms, self._b = coordinate_terms(problem, design.squares), design.transform(problem.b)
        self._origin, self._varies = problem.clip(np.zeros(design.shape[1])), design.squares > 0
        self._subproblem: Subproblem = ResidualSubproblem(design, self._terms, control)
        self._b_norm = float(np.linalg.norm(self._b))
        self._latest: _Point | None = None

    def states(self, l1: Array, start: Array, tol: float) -> Iterator[State]:
        """`tol` only sets how accurately subproblems are solved; stopping is the driver's business."""
        design, terms, origin, control = self._design, self._terms, self._origin, self._control
        moves, progress, new = np.empty(start.size), Progress(), np.empty(0, np.int64)
        if self._latest is not None and np.array_equal(start, self._latest.x):
            # The strong rule: a pull seldom grows faster than the penalty falls.
            point, foreseen = self._latest, np.abs(self._latest.pull) + terms[:, L1] - 2 * l1
        else:
            point, foreseen = self._at(np.where(self._varies, self._problem.clip(start), origin)), None
        terms[:, L1] = l1
        unpenalised = (l1 == 0) & self._varies & (self._problem.lower < self._problem.upper)
        while True:
            x, residual, pull = self._latest = point
            objective, gap, is_bound = survey(terms, x, pull, 0.5 * float(residual @ residual), moves)
            largest = float(moves.max())
            progress.note(objective, largest, support := int(np.count_nonzero(x)))
            yield State(
                x,
                objective,
                suspected_gap=0.0 if progress.idle else gap,
                gap=gap if is_bound else None,
                stalled=progress.idle >= IDLE_BEFORE_STALL,
                metrics={"nonzeros": support},
            )
            is_given = progress.iteration == 1 and foreseen is None and (x != origin).any()
            if is_given and not objective <= self._objective(l1, origin):
                point = self._at(origin)  # A start that is worse than none would only bloat the working set.
                continue
            if self._is_crawling(progress) and (better := orthogonal_step(design, terms, *point, control)) is not None:
                point = self._at(better)
                continue
            if not largest > 0:
                continue

            active = (x != origin) | unpenalised
            needed, violators = np.flatnonzero(active), np.flatnonzero(~active & (moves > 0))
            count, is_whole = intake(design, needed.size, active[new]), violators.size <= 0.02 * needed.size
            if foreseen is not None and violators.size <= count:
                new = most_violating(np.flatnonzero(~active & (foreseen > 0) & self._varies), foreseen, count)
                new, is_whole = np.union1d(new, violators), True
            else:
                new = most_violating(violators, moves, count)
            foreseen = None
            subproblem = choose(self._subproblem, design, terms, np.concatenate([needed, new]), control)
            self._subproblem = subproblem
            subproblem.cover(needed, new)

            finishing = is_whole or subproblem.columns.size == x.size
            # Near the solution the gap falls in step with the moves.
            accuracy = min(0.01, 0.3 * tol * objective / gap) if finishing and gap > 0 else PARTIAL_ACCURACY
            sizes = np.abs(x[needed]) * np.sqrt(design.squares[needed])
            rounding = ROUNDING * sizes.max(initial=self._b_norm)
            values = subproblem.minimise(x, residual, pull, max(accuracy * largest, rounding), finishing)
            x = x.copy()
            x[subproblem.columns] = values
            point = self._at(x)

    def _at(self, x: Array) -> _Point:
        residual = self._b - self._design.apply(x)
        return _Point(x, residual, self._design.adjoint(residual))

    def _objective(self, l1: Array, x: Array) -> float:
        residual = self._b - self._design.apply(x)
        return float(0.5 * residual @ residual + np.abs(x) @ (l1 + 0.5 * self._problem.l2 * np.abs(x)))

    def _is_crawling(self, progress: Progress) -> bool:
        """Newton steps on a steady face end at once, unless the Gram matrix has lost the digits that matter."""
        if not (isinstance(self._subproblem, GramSubproblem) and self._subproblem.newton_steps):
            progress.steady = 0
        crawling = (progress.steady >= STEADY_BEFORE_QR and not progress.idle) or progress.idle == IDLE_BEFORE_QR
        if crawling:
            progress.steady = 0
        return crawling


def coordinate_descent(
    problem: Regression, design: Design, start: Array, tol: float, control: Control
) -> Iterator[State]:
    return CoordinateDescent(problem, design, control).states(problem.l1, start, tol)
