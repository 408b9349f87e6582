"""The proximal point method, x⁺ = prox_{tF}(x). For a convex F it converges at any t > 0 (Rockafellar, 1976)."""

from collections.abc import Iterator
from functools import partial
from typing import Protocol

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.assembly import Block
from proxserve.solver.algorithms.base.objective import Simple, SmoothSum
from proxserve.solver.algorithms.base.state import Stall, State
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.linear.factors import Solver
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.problems.terms import Duals, Hints

GROWTH, MOST_GROWTH = 4.0, 1e20


class Prox(Simple, Protocol):
    """A prox that can also tell its terms' multipliers, from a point and a subgradient there."""

    def duals(self, x: Array, subgradient: Array, /) -> Duals: ...


class ExactProx:
    """One that the rules give."""

    def __init__(self, block: Block) -> None:
        self.value, self.prox, self.duals = block.function.value, block.function.prox, block.duals


def proximal_point(whole: Prox, x: Array, step: float, grows: bool) -> Iterator[State]:
    """The states after the start. If the step `grows`, it does so whenever the gradient mapping shrinks slowly."""
    longest, last_slope, stall = MOST_GROWTH * step, np.inf, Stall()
    while True:
        previous, x = x, whole.prox(x, step)
        distance = length(x - previous)
        metrics = {"step": step, "gradient_mapping_norm": distance / step}
        stalled, hints = stall(distance / (length(x) or 1.0)), partial(_hints, whole, previous, x, step)
        yield State(x, whole.value(x), suspected_gap=0.0, stalled=stalled, metrics=metrics, hints=hints)
        slope = distance / step
        if grows and slope > 0.1 * last_slope and distance > 1e-13 * length(x):
            step = min(GROWTH * step, longest)
        last_slope = slope


def _hints(whole: Prox, previous: Array, x: Array, step: float) -> Hints:
    return Hints(whole.duals(x, (previous - x) / step), step)


class QuadraticProx:
    """That of a convex quadratic, as a correction: v − (H + I/t)⁻¹∇f(v). Repeated, it is iterative refinement."""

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
