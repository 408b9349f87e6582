"""The prox of a convex quadratic, as a correction: v − (H + I/t)⁻¹∇f(v). Repeated, it is iterative refinement."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.smooth_sum import SmoothSum
from proxserve.solver.control import Control
from proxserve.solver.linear.factors import Solver
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.problems.terms import Duals


class QuadraticProx:
    def __init__(self, smooth: SmoothSum, textbook: bool, control: Control) -> None:
        self._smooth, self._system = smooth, NormalSystem(smooth.size, smooth.grams, control, once=True)
        self._effort = (1e-13, 20 * smooth.size + 100) if textbook else (1e-3, 2 * smooth.size + 100)
        self._factored: tuple[float, Solver] | None = None

    def value(self, x: Array) -> float:
        return self._smooth.value(self._smooth.at(x))

    def prox(self, v: Array, step: float) -> Array:
        if self._factored is None or self._factored[0] != step:
            multiples = np.ones(len(self._smooth.grams))
            self._factored = step, self._system.solver(multiples, np.full(v.size, 1 / step), *self._effort)
        return v - self._factored[1](self._smooth.gradient(self._smooth.at(v)))

    def duals(self, x: Array, subgradient: Array) -> Duals:
        return {}
