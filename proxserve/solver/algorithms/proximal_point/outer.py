"""The proximal point method, x⁺ = prox_{tF}(x)."""

from collections.abc import Iterator
from functools import partial
from typing import Protocol

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.assembly import Block
from proxserve.solver.algorithms.base.objective import Simple
from proxserve.solver.algorithms.base.state import Stall, State
from proxserve.solver.functions.function import length
from proxserve.solver.problems.terms import Duals, Hints

GROWTH, MOST_GROWTH = 4.0, 1e20


class Prox(Simple, Protocol):
    """A prox that can also tell its terms' multipliers, from a point and a subgradient there."""

    def duals(self, x: Array, subgradient: Array, /) -> Duals: ...


class ExactProx:
    def __init__(self, block: Block) -> None:
        self.value, self.prox, self.duals = block.function.value, block.function.prox, block.duals


def proximal_point(whole: Prox, x: Array, step: float, grows: bool) -> Iterator[State]:
    """The states after the start. If the step `grows`, it does so whenever the gradient mapping shrinks slowly."""
    longest, last_slope, stall = MOST_GROWTH * step, np.inf, Stall()
    while True:
        previous, x = x, whole.prox(x, step)
        distance = length(x - previous)
        yield State(
            x,
            whole.value(x),
            suspected_gap=0.0,
            stalled=stall(distance / (length(x) or 1.0)),
            metrics={"step": step, "gradient_mapping_norm": distance / step},
            hints=partial(_hints, whole, previous, x, step),
        )
        slope = distance / step
        if grows and slope > 0.1 * last_slope and distance > 1e-13 * length(x):
            step = min(GROWTH * step, longest)
        last_slope = slope


def _hints(whole: Prox, previous: Array, x: Array, step: float) -> Hints:
    return Hints(whole.duals(x, (previous - x) / step), step)
