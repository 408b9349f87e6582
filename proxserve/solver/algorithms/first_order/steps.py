"""The forward-backward step x⁺ = prox_{tg}(y − t∇f(y)), and the rules that choose t."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.objective import Composite, Point
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.control import Control
from proxserve.solver.problems.terms import Hints


class StepRule(Protocol):
    """How t is chosen."""

    def advance(self, problem: Composite, y: Point, gradient: Array) -> tuple[Point, float]:
        """The next point, and the step that led to it."""


class Constant:
    """The same step every time: `size`, or else 1/L."""

    def __init__(self, size: float | None, stable_below: float, warn: Callable[[str], None]) -> None:
        self._wanted, self._stable_below, self._warn = size, stable_below, warn
        self._size: float | None = None

    def advance(self, problem: Composite, y: Point, gradient: Array) -> tuple[Point, float]:
        if self._size is None:
            self._size = self._choose(problem.smooth.lipschitz())
        return _step(problem, y, gradient, self._size), self._size

    def _choose(self, lipschitz: float) -> float:
        if self._wanted is None:
            return _reciprocal(lipschitz)
        if self._stable_below <= self._wanted * lipschitz < math.inf:
            self._warn(
                f"the fixed step {self._wanted:g} is {self._wanted * lipschitz:.3g}/L, and this method can diverge "
                f"from {self._stable_below:.3g}/L up; 1/L is {1 / lipschitz:.6g}"
            )
        return self._wanted


class Backtracking:
    """Halve the step until f lies below its quadratic model. It never grows, as FISTA's rate requires."""

    def __init__(self, first_trial: float | None, control: Control) -> None:
        self._size, self._control = first_trial, control

    def advance(self, problem: Composite, y: Point, gradient: Array) -> tuple[Point, float]:
        if self._size is None:
            # No direction has more curvature than L, so this is at least 1/L, in the data's own units.
            length = blas.dnrm2(gradient)
            curvature = problem.smooth.curvature(gradient / length) if length else 0.0
            self._size = _reciprocal(curvature or problem.smooth.lipschitz())
        while True:
            x = _step(problem, y, gradient, self._size)
            distance = blas.dnrm2(x.x - y.x)
            model = 0.5 * distance * (distance / self._size)
            if problem.smooth.bregman_divergence(y, x) <= model < math.inf or not self._size / 2:
                return x, self._size
            self._size /= 2
            self._control.check()


def _step(problem: Composite, y: Point, gradient: Array, size: float) -> Point:
    return problem.smooth.at(problem.simple.prox(y.x - size * gradient, size))


def _reciprocal(curvature: float) -> float:
    return 1 / curvature if 0 < curvature < math.inf else 1.0


def state_at(problem: Composite, x: Point) -> State:
    return State(x.x, problem.value(x), metrics={"nonzeros": int(np.count_nonzero(x.x))})


def forward_backward(problem: Composite, y: Point, rule: StepRule) -> tuple[Point, State]:
    gradient = problem.smooth.gradient(y)
    x, size = rule.advance(problem, y, gradient)
    state = state_at(problem, x)
    distance = blas.dnrm2(x.x - y.x)
    state.metrics.update(step=size, gradient_mapping_norm=distance / size)
    if duals := problem.duals:
        state.hints = lambda: Hints(duals(x.x, (y.x - x.x) / size - gradient), size)
    bound = problem.lower_bound(y, gradient) if problem.lower_bound else None
    if bound is None:
        state.suspected_gap = 0.5 * distance * (distance / size)  # What the step was sure to gain.
    else:
        state.gap = state.suspected_gap = max(state.objective - bound, 0.0)
    return x, state
