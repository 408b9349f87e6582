"""A regression as f + g, for the proximal gradient method and FISTA. The ridge belongs to f."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.objective import Composite, Point, SmoothSum
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.coordinate_descent.outer import coordinate_terms
from proxserve.solver.algorithms.newton.forms import form_at
from proxserve.solver.designs.design import Design
from proxserve.solver.driver.context import Setting
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.kernels.coordinates import survey
from proxserve.solver.kinds.first_order import first_order
from proxserve.solver.kinds.regression.as_terms import smooth_terms
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import Diagonal
from proxserve.solver.problems.datafit import DataFit
from proxserve.solver.problems.regression import Regression
from proxserve.solver.problems.regulariser import L2, LOWER, Regulariser
from proxserve.solver.problems.terms import Hints, Term


class _Simple:
    """g: a regulariser without its ridge, on the first entries of the variable."""

    def __init__(self, regulariser: Regulariser) -> None:
        table, self._size = regulariser.table.copy(), regulariser.l2.size
        table[L2] = 0.0
        self._form, self._metric = form_at(replace(regulariser, table=table), table[L2]), np.zeros(1)
        self._is_bounded = np.isfinite(table[LOWER:]).any()

    def value(self, x: Array) -> float:
        x = x[: self._size]
        return np.inf if self._is_bounded and (self._form.clip(x) != x).any() else self._form.norm(x)

    def prox(self, v: Array, step: float) -> Array:
        self._metric = self._metric if self._metric[0] == 1 / step else np.full(self._size, 1 / step)
        x = self._form.prox(v[: self._size] * self._metric, self._metric)
        return x if v.size == x.size else np.concatenate([x, v[self._size :]])


def lasso_states(problem: Regression, design: Design, scales: Array, start: Array, setting: Setting) -> Iterator[State]:
    """The steps are taken on scales · x. The design has eliminated the intercept."""
    lower, upper, size = problem.lower * scales, problem.upper * scales, start.size
    l1, l2 = problem.l1 / scales, problem.l2 / scales**2
    table = coordinate_terms(replace(problem, l1=l1, l2=l2, lower=lower, upper=upper), design.squares / scales**2)
    moves, is_scaled = np.empty(size), (scales != 1).any()

    def lower_bound(point: Point, gradient: Array) -> float | None:
        loss = 0.5 * float((residual := point.image[: design.shape[0]]) @ residual)
        objective, gap, is_bound, _ = survey(table, point.x, l2 * point.x - gradient, loss, moves)
        return objective - gap if is_bound else None

    fit = Term("the loss", Squared(), Chain(size, design, Diagonal(1 / scales, size)), design.target)
    simple = _Simple(Regulariser(np.array([l1, np.zeros(size), l1, l2, lower, upper])))
    objective = Composite(SmoothSum(smooth_terms(fit, l2), size, setting.control), simple, lower_bound)
    for state in first_order(objective, start * scales, setting):
        if is_scaled:  # Division can miss a bound by a rounding, and the certificate would then see a free coefficient.
            x = np.where(state.x == upper, problem.upper, state.x / scales)
            state.x = np.where(state.x == lower, problem.lower, x)
        yield state


class GlmTextbook:
    """The variable is x followed by the intercepts, which carry over from one λ to the next."""

    def __init__(self, fitting: DataFit, ridge: Array, setting: Setting) -> None:
        self._fitting, self._setting, size = fitting, setting, fitting.shape[1]
        self._intercept = np.zeros(size - ridge.size)
        terms = smooth_terms(Term("the loss", fitting.loss, Chain(size, fitting)), np.append(ridge, self._intercept))
        self._smooth = SmoothSum(terms, size, setting.control)

    def states(self, regulariser: Regulariser, start: Array) -> Iterator[State]:
        setting, objective = self._setting, Composite(self._smooth, _Simple(regulariser))
        self._intercept = (setting.notes.recall("glm") or {}).get("intercept", self._intercept)
        setting.notes.keep("glm", lambda _: {"intercept": self._intercept})
        is_unbounded = not self._fitting.loss.is_smooth
        for state in first_order(objective, np.append(start, self._intercept), setting, is_unbounded, is_unbounded):
            x, self._intercept = state.x[: start.size], state.x[start.size :]
            hints = Hints({}, intercept=self._intercept)
            state.metrics["nonzeros"] = int(np.count_nonzero(x))
            yield replace(state, x=x, hints=lambda hints=hints: hints)  # type: ignore[misc]
