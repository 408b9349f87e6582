"""Coordinate descent on working sets, for ½‖Bx − b‖² + Σ l1|x| + (l2/2)x² within bounds.

The penalty must be convex and separable. Each iteration surveys all columns, chooses a working set and improves it
(Friedman, Hastie and Tibshirani, 2010). A column's correlation is its entry of Bᵀ(b − Bx), the negative gradient.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.coordinate_descent import working_set
from proxserve.solver.algorithms.coordinate_descent.forms import choose, is_small, rival_cost, suits_sweeps
from proxserve.solver.algorithms.coordinate_descent.gram import GramSubproblem
from proxserve.solver.algorithms.coordinate_descent.orthogonal import orthogonal_step
from proxserve.solver.algorithms.coordinate_descent.residual import ResidualSubproblem
from proxserve.solver.algorithms.coordinate_descent.working_set import PARTIAL_ACCURACY, Progress, Subproblem, takes_all
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design
from proxserve.solver.designs.float32 import float32_pays
from proxserve.solver.kernels.coordinates import L1, fill_terms, sort_out, survey
from proxserve.solver.problems.regression import Regression

IDLE_BEFORE_QR, STEADY_BEFORE_QR = 2, 4
FEW_VIOLATORS, NEARLY_VIOLATING = 0.1, 0.9
"""Once violators are the first share of the support, columns at the second share of their threshold join too."""
LARGEST_FLOAT32_ERROR = 0.03
"""A float32 Gram matrix serves while its error is this share of the largest move, at most."""


def coordinate_terms(problem: Regression, squares: Array) -> Array:
    """The table that the coordinate kernels read."""
    terms = np.empty((squares.size, 5))
    fill_terms(squares, problem.l1, problem.l2, problem.lower, problem.upper, terms)
    return terms


class _Point(NamedTuple):
    x: Array
    residual: Array
    correlation: Array


class CoordinateDescent:
    """Along a path, the working set, its Gram matrix and its factor carry over from one L1 penalty to the next."""

    def __init__(self, problem: Regression, design: Design, control: Control) -> None:
        """The design's target is the problem's."""
        self._problem, self._design, self._control = problem, design, control
        self._terms, self._b = coordinate_terms(problem, design.squares), design.target
        self._origin, self._varies = problem.clip(np.zeros(design.shape[1])), design.squares > 0
        self._subproblem: Subproblem = ResidualSubproblem(design, self._terms, control)
        self._b_norm = math.sqrt(self._b @ self._b)
        self._new = np.empty(0, np.int64)
        self._latest: _Point | None = None
        # Without kinks, one step on an exact Gram matrix is the whole solve.
        self._has_kinks = bool(np.count_nonzero(problem.l1))
        # Nor does float32 pay for its copy where few columns can be multiplied as they are.
        self._is_float32 = self._has_kinks and float32_pays(design) and not (design.is_raw and takes_all(design, 0))
        if not self._has_kinks:
            self._prefer_gram()

    def _prefer_gram(self) -> None:
        if isinstance(self._subproblem, ResidualSubproblem) and self._design.favours_gram:
            self._subproblem.give_up()

    def states(self, l1: Array, start: Array, tol: float) -> Iterator[State]:
        """`tol` only sets how accurately subproblems are solved; stopping is the driver's business."""
        design, terms, origin, control = self._design, self._terms, self._origin, self._control
        moves, progress = np.empty(start.size), Progress()
        if self._latest is not None and np.array_equal(start, self._latest.x):
            # The strong rule: a correlation seldom grows faster than the penalty falls.
            point, foreseen = self._latest, np.abs(self._latest.correlation) + terms[:, L1] - 2 * l1
            # A path uses one Gram matrix for long, so on dense data it always pays, and an exact one saves iterations.
            self._is_float32 = False
            self._prefer_gram()
        else:
            given = np.where(self._varies, self._problem.clip(start), origin) if np.count_nonzero(start) else origin
            point, foreseen = self._at(given), None
        terms[:, L1], self._new = l1, self._new[:0]
        while True:
            x, residual, correlation = self._latest = point
            objective, gap, is_bound, largest = survey(terms, x, correlation, 0.5 * float(residual @ residual), moves)
            progress.note(objective, largest, support := int(np.count_nonzero(x)))
            guess, bound = 0.0 if progress.idle else gap, gap if is_bound else None
            yield State(x, objective, guess, bound, progress.is_stalled, metrics={"nonzeros": support})
            is_given = progress.iteration == 1 and foreseen is None and x is not origin
            if is_given and not objective <= self._objective(l1, origin):
                point = self._at(origin)  # A start that is worse than none would only bloat the working set.
                continue
            if self._is_crawling(progress) and (better := orthogonal_step(design, terms, *point, control)) is not None:
                point = self._at(better)
                continue
            if not largest > 0:
                continue

            gap_share = tol * objective / gap if gap > 0 else None
            finishing, size = self._grow(point, moves, foreseen, progress.iteration, gap_share, tol)
            subproblem, foreseen = self._subproblem, None
            accuracy = self._accuracy(gap_share if finishing else None)
            target = max(accuracy * largest, working_set.ROUNDING * max(size, self._b_norm))
            x = x.copy()
            x[subproblem.columns] = subproblem.minimise(*point, target, finishing)
            is_whole = finishing and subproblem.columns.size == x.size and progress.iteration == 1
            if is_whole and (loss := subproblem.settled_loss) is not None and tol > 0:
                # The subproblem saw every column, so a survey would only repeat what the check is about to do.
                yield State(x, loss + self._penalty(l1, x), 0.0, metrics={"nonzeros": int(np.count_nonzero(x))})
            before, point = point, self._at(x)
            if isinstance(subproblem, GramSubproblem) and subproblem.is_float32:
                is_accurate = subproblem.error(point.correlation) <= LARGEST_FLOAT32_ERROR * largest
                self._is_float32 = is_accurate and not progress.idle
                if not self._is_float32 and not self._objective(l1, x) <= objective:
                    point = before

    def _grow(
        self, point: _Point, moves: Array, foreseen: Array | None, iteration: int, gap_share: float | None, tol: float
    ) -> tuple[bool, float]:
        """Choose the next working set. Returns whether it is probably the last, and the size of x's largest term."""
        design, terms, control = self._design, self._terms, self._control
        needed, violators, size = sort_out(terms, point.x, self._origin, moves, active := np.empty(moves.size, bool))
        is_fresh = iteration == 1 and foreseen is None
        is_swept = is_fresh and self._has_kinks and suits_sweeps(design, point.correlation, violators.size)
        if is_swept or takes_all(design, 0):
            new, is_whole = (self._varies & ~active).nonzero()[0], True
        else:
            new, is_whole = self._newcomers(point.correlation, moves, foreseen, active, needed.size, violators)
        columns, gain = np.concatenate([needed, new]), self._accuracy(gap_share if is_whole else None)
        if is_swept:
            trusts_target = is_small(design) and self._problem.l2.all()
            self._subproblem = ResidualSubproblem(design, terms, control, 0.0 if trusts_target else tol)
            self._subproblem.rival_cost = rival_cost(design, columns)
        else:
            self._subproblem = choose(self._subproblem, design, terms, columns, gain, control, self._is_float32)
        self._subproblem.cover(needed, new)
        self._new = new
        return is_whole or self._subproblem.columns.size == moves.size, size

    def _newcomers(
        self, correlation: Array, moves: Array, foreseen: Array | None, active: Mask, support: int, violators: Indices
    ) -> tuple[Indices, bool]:
        """The columns to add, and whether the working set is then probably the last."""
        design, stayed, has_gram = self._design, active[self._new], isinstance(self._subproblem, GramSubproblem)
        count = working_set.intake(design, support, stayed, spares_gram=has_gram)
        if foreseen is None and not has_gram and 0 < violators.size <= FEW_VIOLATORS * support:
            foreseen = np.abs(correlation) - NEARLY_VIOLATING * self._terms[:, L1]
        if foreseen is not None and violators.size <= count:
            new = working_set.most_violating((~active & (foreseen > 0) & self._varies).nonzero()[0], foreseen, count)
            return np.union1d(new, violators), True
        will_grow_again = np.count_nonzero(stayed) > 0.9 * stayed.size
        expected = (support + min(count, violators.size)) * (2 if will_grow_again else 1)
        if takes_all(design, min(expected, support + violators.size)):
            return (self._varies & ~active).nonzero()[0], True
        return working_set.most_violating(violators, moves, count), violators.size <= 0.02 * support

    def _accuracy(self, gap_share: float | None) -> float:
        """The factor by which the moves should shrink for the gap to shrink by `gap_share`, if that is the aim yet.

        Near the solution the gap falls in step with the moves or, with a ridge, with their squares.
        """
        if gap_share is None:
            return PARTIAL_ACCURACY
        if not (isinstance(self._subproblem, ResidualSubproblem) and self._problem.l2.all()):
            return min(0.01, 0.3 * gap_share)
        # Far less than the gap needs, since a few more sweeps give x another digit.
        return min(0.01, max(0.3 * gap_share, math.sqrt(0.002 * gap_share)))

    def _at(self, x: Array) -> _Point:
        return _Point(x, *self._design.residual_and_correlation(x))

    def _objective(self, l1: Array, x: Array) -> float:
        residual = self._b - self._design.apply(x)
        return 0.5 * float(residual @ residual) + self._penalty(l1, x)

    def _penalty(self, l1: Array, x: Array) -> float:
        return float(np.abs(x) @ (l1 + 0.5 * self._problem.l2 * np.abs(x)))

    def _is_crawling(self, progress: Progress) -> bool:
        """Newton steps on a steady face end at once, unless the Gram matrix has lost the digits that matter."""
        if not (isinstance(self._subproblem, GramSubproblem) and self._subproblem.newton_steps):
            progress.steady = 0
        crawling = (progress.steady >= STEADY_BEFORE_QR and not progress.idle) or progress.idle == IDLE_BEFORE_QR
        if crawling:
            progress.steady = 0
        return crawling
