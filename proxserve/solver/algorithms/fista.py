"""The accelerated proximal gradient method of Beck and Teboulle, with O'Donoghue and Candès's restart."""

import math
from collections.abc import Callable, Iterator
from itertools import count

from proxserve.arrays import Array
from proxserve.schema.options import Momentum
from proxserve.solver.algorithms.state import State
from proxserve.solver.algorithms.steps import StepRule, forward_backward, state_at
from proxserve.solver.functions.base import Composite

STABLE_BELOW = 4 / 3
"""As the momentum nears 1, fixed steps on a quadratic converge only below this multiple of 1/L."""


def _nesterov() -> Iterator[float]:
    return ((k - 1) / (k + 2) for k in count(1))


def _beck_teboulle() -> Iterator[float]:
    theta = 1.0
    while True:
        previous, theta = theta, (1 + math.sqrt(1 + 4 * theta**2)) / 2
        yield (previous - 1) / theta


# Each yields β₁ = 0, β₂, …; β₀ multiplies x₀ − x₋₁ = 0.
_MOMENTA: dict[Momentum, Callable[[], Iterator[float]]] = {"nesterov": _nesterov, "beck_teboulle": _beck_teboulle}


def fista(
    problem: Composite, start: Array, rule: StepRule, momentum: Momentum, restart: bool, guarded: bool = False
) -> Iterator[State]:
    """The proximal gradient step, taken from y = x_k + β_k(x_k − x_{k−1}).

    `guarded` is for a problem that is not convex or has a barrier: it drops a momentum that would raise the objective.
    """
    x = y = problem.smooth.at(start)
    betas = _MOMENTA[momentum]()
    yield (state := state_at(problem, x))
    while True:
        previous, height = x, state.objective
        x, state = forward_backward(problem, y, rule)
        if guarded and restart and y is not previous and not state.objective <= height:
            y, betas = previous, _MOMENTA[momentum]()
            x, state = forward_backward(problem, y, rule)
        yield state
        if restart and (y.x - x.x) @ (x.x - previous.x) > 0:
            y, betas = x, _MOMENTA[momentum]()
        else:
            y = x.extrapolate(previous, next(betas))
            if guarded and not math.isfinite(problem.smooth.value(y)):
                y, betas = x, _MOMENTA[momentum]()
