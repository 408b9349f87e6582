"""The outer loop: survey all coordinates, choose a working set, improve it."""

from collections.abc import Iterator

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.coordinate_descent.gram import GramSubproblem, gram_capacity
from proxserve.solver.algorithms.coordinate_descent.orthogonal import orthogonal_step
from proxserve.solver.algorithms.coordinate_descent.residual import ResidualSubproblem
from proxserve.solver.algorithms.coordinate_descent.subproblem import Subproblem
from proxserve.solver.algorithms.state import State
from proxserve.solver.control import Control
from proxserve.solver.kernels.coordinates import survey
from proxserve.solver.operators.design import Design
from proxserve.solver.regression import Regression

FEWEST_NEW_COLUMNS = 30
LEAST_GROWTH, EXTRA_GROWTH = 0.2, 1.5
"""New columns per iteration, over the size of the support."""
PARTIAL_ACCURACY = 0.1
"""While the working set is still growing, moves need only shrink by this factor."""
ROUNDING = 1e-16
IDLE_BEFORE_QR, STEADY_BEFORE_QR, IDLE_BEFORE_STALL = 2, 4, 8


def coordinate_terms(problem: Regression, squares: Array) -> Array:
    """The table that the coordinate kernels read."""
    return np.column_stack([squares, problem.l1, problem.l2, problem.lower, problem.upper])


def coordinate_descent(
    problem: Regression, design: Design, start: Array, tol: float, control: Control
) -> Iterator[State]:
    """`tol` only sets how accurately subproblems are solved; stopping is the driver's business."""
    terms, b = coordinate_terms(problem, design.squares), design.transform(problem.b)
    origin = problem.clip(np.zeros(start.size))
    x = np.where(design.squares > 0, problem.clip(start), origin)
    unpenalised = (problem.l1 == 0) & (design.squares > 0) & (problem.lower < problem.upper)
    b_norm = float(np.linalg.norm(b))
    moves, progress = np.empty(x.size), _Progress()
    new = np.empty(0, np.int64)
    subproblem: Subproblem = ResidualSubproblem(design, terms, control)
    while True:
        residual = b - design.apply(x)
        pull = design.adjoint(residual)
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
        if progress.iteration == 1 and (x != origin).any() and not objective <= _objective(problem, design, b, origin):
            x = origin  # A start that is worse than none would only bloat the working set.
            continue
        # Newton steps on a steady face end at once, unless the Gram matrix has lost the digits that matter.
        if not (isinstance(subproblem, GramSubproblem) and subproblem.newton_steps):
            progress.steady = 0
        crawling = progress.steady >= STEADY_BEFORE_QR and not progress.idle
        if crawling or progress.idle == IDLE_BEFORE_QR:
            progress.steady = 0
            better = orthogonal_step(design, terms, x, residual, pull, control)
            if better is not None:
                x = better
                continue
        if not largest > 0:
            continue

        active = (x != origin) | unpenalised
        needed, violators = np.flatnonzero(active), np.flatnonzero(~active & (moves > 0))
        new = _most_violating(violators, moves, _intake(design, needed.size, active[new]))
        subproblem = _choose(subproblem, design, terms, np.concatenate([needed, new]), control)
        subproblem.cover(needed, new)

        finishing = violators.size <= 0.02 * needed.size or subproblem.columns.size == x.size
        # Near the solution the gap falls in step with the moves.
        accuracy = min(0.01, 0.3 * tol * objective / gap) if finishing and gap > 0 else PARTIAL_ACCURACY
        rounding = ROUNDING * (np.abs(x[needed]) * np.sqrt(design.squares[needed])).max(initial=b_norm)
        values = subproblem.minimise(x, residual, pull, max(accuracy * largest, rounding), finishing)
        x = x.copy()
        x[subproblem.columns] = values


class _Progress:
    """Counts iterations: in all, with no gain beyond rounding (`idle`), and with a support of one size (`steady`)."""

    def __init__(self) -> None:
        self.iteration = self.idle = self.steady = self._support = 0
        self._objective = self._largest_move = np.inf

    def note(self, objective: float, largest_move: float, support: int) -> None:
        self.iteration += 1
        self.idle += 1
        self.steady, self._support = self.steady + 1 if support == self._support else 0, support
        if objective < self._objective * (1 - 1e-13):
            self.idle, self._objective, self._largest_move = 0, objective, largest_move
        elif largest_move < 0.7 * self._largest_move:
            self.idle, self._largest_move = 0, largest_move


def _objective(problem: Regression, design: Design, b: Array, x: Array) -> float:
    residual = b - design.apply(x)
    return float(0.5 * residual @ residual + np.abs(x) @ (problem.l1 + 0.5 * problem.l2 * np.abs(x)))


def _intake(design: Design, support: int, stayed: Mask) -> int:
    """How many columns to add: many while the last ones stayed in the support, few as it nears the row count."""
    growth = LEAST_GROWTH + EXTRA_GROWTH * (np.count_nonzero(stayed) / max(stayed.size, 1)) ** 2
    room = max(design.shape[0] - support, LEAST_GROWTH * support)
    count = max(design.columns_per_pass(), int(min(growth * support, room)))
    spare = gram_capacity(design) - support
    return max(FEWEST_NEW_COLUMNS, min(count, spare) if spare > 0.1 * support else count)


def _most_violating(violators: Indices, moves: Array, count: int) -> Indices:
    if violators.size <= count:
        return violators
    return np.sort(violators[np.argpartition(moves[violators], -count)[-count:]])


def _choose(current: Subproblem, design: Design, terms: Array, columns: Indices, control: Control) -> Subproblem:
    """Move to a Gram matrix once sweeps have cost as much as it would, and back if it no longer fits."""
    if isinstance(current, GramSubproblem):
        return current if columns.size <= current.capacity else ResidualSubproblem(design, terms, control)
    assert isinstance(current, ResidualSubproblem)
    capacity, cost = gram_capacity(design), design.gram_cost(columns)
    if columns.size > capacity:
        # A nearly square face can defeat sweeps and conjugate gradients alike. Only then is more memory spent.
        capacity, cost = gram_capacity(design, share=1), cost + columns.size**3 / 16
    worthwhile = columns.size <= capacity and cost <= current.work
    return GramSubproblem(design, terms, capacity, control) if worthwhile else current
