"""Following the path of an L1 penalty in compiled code (`kernels.path.follow`), a stretch of λ at a time."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.working_gram import SMALLEST_CAPACITY
from proxserve.solver.control import Control
from proxserve.solver.designs.dense import MOST_COPIED_ENTRIES
from proxserve.solver.designs.design import Design
from proxserve.solver.functions.losses.logistic import Logistic
from proxserve.solver.functions.losses.loss import Loss
from proxserve.solver.functions.losses.multinomial import Multinomial
from proxserve.solver.functions.losses.poisson import Poisson
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.kernels.path import state
from proxserve.solver.kernels.path.anderson import MEMORY
from proxserve.solver.kernels.path.follow import follow
from proxserve.solver.kernels.path.state import DEPTH, DUE, GAUGE, L1, LOWER, UPPER
from proxserve.solver.problems.datafit import fitted_at
from proxserve.solver.problems.regulariser import Regulariser

WORK_PER_CALL = 5e8
MOST_STEPS, FIRST_RATE, LARGEST_GRAM = 60, 0.1, 3000
_State = tuple[state.Columns, state.Likelihood, Array, state.WorkingSet, state.Gram]
_LOSSES = {Squared: state.SQUARED, Logistic: state.LOGISTIC, Poisson: state.POISSON, Multinomial: state.MULTINOMIAL}


class Proposals(NamedTuple):
    """Unchecked solutions, a row for each λ."""

    X: Array
    """Just the entries of the support."""
    support: Indices
    intercepts: Array


def can_follow(design: Design, loss: Loss, unit: Regulariser) -> bool:
    """A matrix in rows is copied into columns, so it must not be huge."""
    is_known = type(loss) in _LOSSES and (loss.tasks == 1 or isinstance(loss, Multinomial))
    is_at_hand = sparse.issparse(design.A) or design.A.flags.f_contiguous or design.entries <= MOST_COPIED_ENTRIES
    return is_known and is_at_hand and design.entries > 0 and not unit.omega.any()


class Follower:
    """It proposes solutions, from the largest λ down, for a check to judge."""

    def __init__(self, design: Design, loss: Loss, unit: Regulariser, tol: float, max_iter: int, control: Control):
        self._design, self._loss, self._unit, self._control = design, loss, unit, control
        self._tol, self._most_steps = tol, min(max_iter, MOST_STEPS)
        self._state: _State | None = None
        self._has_given_up = False

    def propose(self, strengths: Array, count: int, start: Array, begin: object) -> Proposals:
        """Only the first call reads `start`. Raises `Interrupted`."""
        design, tasks, done = self._design, self._loss.tasks, 0
        self._state = self._state or self._begin(start)
        # Its first row stands for all that stay at zero, and rows that are never written take no memory.
        out, places = np.empty((start.size + tasks + 1, count)), np.zeros(start.size + tasks, np.int64)
        out[0], ahead = 0.0, np.concatenate([strengths[: count + 1], strengths[-1:]])
        while not (done or self._has_given_up):
            self._control.check()
            done, can_go_on = follow(*self._state, ahead, self._tol, self._null, self._most_steps, WORK_PER_CALL, out)
            self._has_given_up, places = not can_go_on, self._state[2][state.PLACE].astype(np.int64)
        (support,) = places[:-tasks].nonzero()
        X = np.ascontiguousarray(out[places[support], :done].T)
        return Proposals(X, support, out[places[-tasks:], :done].T - fitted_at(design.means, X, support, tasks))

    def _begin(self, start: Array) -> _State:
        design, loss, rows, tasks = self._design, self._loss, self._design.shape[0], self._loss.tasks
        table, level = self._table(), loss.constant_fit() if design.centre else np.zeros((tasks, 1))
        self._null = loss.excess(level) if loss.is_quadratic else np.inf
        x = np.concatenate([self._unit.clip(start), level[:, 0]])
        targets = loss.indicators if isinstance(loss, Multinomial) else loss.b
        derivatives = np.zeros(((DEPTH + 1) * tasks, rows)), np.empty((2 * tasks + 1, rows))
        fit = state.Likelihood(_LOSSES[type(loss)], _read_only(targets), _read_only(loss.weights), *derivatives)
        affordable = max(SMALLEST_CAPACITY, math.isqrt(design.entries * tasks))
        capacity = min(x.size, affordable, 2 * rows * tasks + 50, LARGEST_GRAM)
        shape = capacity, capacity | 1  # An even stride would map a column to few of the cache's sets.
        gram = state.Gram(np.empty(shape), np.empty(shape), np.empty(capacity, np.int64))
        return self._columns(), fit, table, self._working_set(table, x), gram

    def _working_set(self, table: Array, x: Array) -> state.WorkingSet:
        """Of the intercepts, and the entries that have moved or have no threshold."""
        (held,), tasks = ((table[DUE] > 0) & ((x != 0) | (table[L1] == 0))).nonzero(), self._loss.tasks
        held = np.concatenate([held[-tasks:], held[:-tasks]]) if self._design.centre else held
        entries, slots = np.empty(x.size, np.int64), np.empty((state.ALL_SLOT_ROWS, x.size))
        counts, figures = np.zeros(state.COUNTS, np.int64), np.zeros(state.FIGURES)
        entries[: held.size], slots[:, : held.size], table[DUE, held] = held, 0.0, -1.0
        slots[: state.X, : held.size], slots[state.X, : held.size] = table[: state.X, held], x[held]
        counts[state.SIZE], figures[state.RATE] = held.size, FIRST_RATE
        room, sums = np.empty((MEMORY + 1, MEMORY)), np.zeros((DEPTH + 2) * tasks)
        return state.WorkingSet(entries, slots, counts, figures, room, sums)

    def _table(self) -> Array:
        design, unit, tasks = self._design, self._unit, self._loss.tasks
        table = np.zeros((state.PLACE + 1, unit.l1.size + tasks))
        table[:GAUGE, :-tasks] = unit.l1, unit.l2, unit.lower, unit.upper
        table[LOWER, -tasks:], table[UPPER, -tasks:] = -np.inf, np.inf
        lengths = np.sqrt(np.concatenate([design.squares, [design.total_weight * design.centre]])).repeat(tasks)
        # An unpenalised entry's violation spills into the others' correlations.
        weakest = (table[L1] / lengths).min(where=table[L1] > 0, initial=np.inf)
        table[GAUGE] = np.where(table[L1] > 0, table[L1], weakest * lengths)
        table[DUE] = np.where(lengths > 0, np.inf, -1.0)
        return table

    def _columns(self) -> state.Columns:
        design, (rows, width) = self._design, self._design.shape
        if sparse.issparse(A := design.A):
            starts, indices, data = np.append(A.indptr, A.indptr[-1]).astype(np.int64), A.indices, A.data
        else:
            starts, indices, data = np.minimum(np.arange(width + 2), width) * rows, np.empty(0, np.int32), A.ravel("F")
        return state.Columns(*map(_read_only, (starts, indices, data, np.concatenate([design.means, [-1.0]]))))


def _read_only(array: Any) -> Any:
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
