"""A `glm` as f + g for the proximal gradient methods, over x followed by the intercepts. The ridge belongs to f."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.objective import Composite, Point
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.first_order.choice import first_order
from proxserve.solver.algorithms.newton.prox import prox
from proxserve.solver.control import Control
from proxserve.solver.driver.context import Setting
from proxserve.solver.operators.spectrum import largest_eigenvalue
from proxserve.solver.problems.datafit import Fitting
from proxserve.solver.problems.regulariser import L2, Penalty
from proxserve.solver.problems.terms import Hints

ROUNDING = 1e-14


@dataclass(frozen=True)
class _Smooth:
    fitting: Fitting
    ridge: Array
    """With zeros for the intercepts."""
    control: Control

    def at(self, x: Array) -> Point:
        size = self.fitting.size
        return Point(x, self.fitting.fitted(x[:size], x[size:] if self.fitting.fit_intercept else None))

    def value(self, point: Point) -> float:
        loss = self.fitting.loss
        return loss.value(point.image) + loss.least + 0.5 * float((self.ridge * point.x) @ point.x)

    def gradient(self, point: Point) -> Array:
        return self._back(self.fitting.loss.slopes(point.image)) + self.ridge * point.x

    def _back(self, slopes: Array) -> Array:
        weighted = self.fitting.loss.weights * slopes
        return np.concatenate([self.fitting.pull(weighted), weighted.sum(axis=1)])[: self.ridge.size]

    def _bound_times(self, x: Array) -> Array:
        self.control.check()
        return min(self.fitting.loss.largest_curvature, 1.0) * self._back(self.at(x).image) + self.ridge * x

    @cached_property
    def _lipschitz(self) -> float:
        return largest_eigenvalue(self._bound_times, self.ridge.size)

    def lipschitz(self) -> float:
        """For Poisson's loss, which has none, that at z = 0."""
        return self._lipschitz

    def curvature(self, direction: Array) -> float:
        return float(direction @ self._bound_times(direction))

    def excess(self, start: Point, end: Point) -> float:
        loss, step = self.fitting.loss, end.x - start.x
        above = loss.total(loss.gaps(end.image, loss.slopes(start.image)))
        return above + 0.5 * float((self.ridge * step) @ step) - ROUNDING * loss.value(start.image)


@dataclass(frozen=True)
class _Simple:
    penalty: Penalty
    size: int

    def value(self, x: Array) -> float:
        x = x[: self.size]
        return self.penalty.norm(x) if np.array_equal(x, self.penalty.clip(x)) else np.inf

    def prox(self, v: Array, step: float) -> Array:
        return np.concatenate([prox(self.penalty, v[: self.size] / step, np.full(self.size, 1 / step)), v[self.size :]])


class Textbook:
    def __init__(self, fitting: Fitting, setting: Setting) -> None:
        self._fitting, self._setting = fitting, setting
        self._intercept = np.zeros(fitting.loss.tasks * fitting.fit_intercept)
        self._smooth: _Smooth | None = None

    def states(self, penalty: Penalty, start: Array) -> Iterator[State]:
        fitting, setting, size, table = self._fitting, self._setting, start.size, penalty.table.copy()
        table[L2] = 0.0
        self._smooth = self._smooth or _Smooth(fitting, np.pad(penalty.l2, (0, self._intercept.size)), setting.control)
        problem = Composite(self._smooth, _Simple(replace(penalty, table=table), size))
        is_unbounded = fitting.loss.largest_curvature == np.inf
        self._intercept = (setting.notes.recall("glm") or {}).get("intercept", self._intercept)
        setting.notes.keep("glm", lambda _: {"intercept": self._intercept})
        parts = np.concatenate([start, self._intercept]), setting.options, setting.control, setting.warn
        for state in first_order(setting.method, problem, *parts, setting.notes, is_unbounded, is_unbounded):
            x, self._intercept = state.x[:size], state.x[size:]
            hints = Hints({}, intercept=self._intercept)
            state.metrics["nonzeros"] = int(np.count_nonzero(x))
            yield replace(state, x=x, hints=lambda hints=hints: hints)  # type: ignore[misc]
