"""FISTA (Beck and Teboulle, 2009), with the gradient restart of O'Donoghue and Candès (2015).

It minimises f + g, where ∇f is L-Lipschitz and g has a prox. If both are convex, the error is O(L/k²).
"""

import math
from collections.abc import Iterator

from proxserve.arrays import Array
from proxserve.schema.jobs.options import Momentum
from proxserve.solver.algorithms.base.objective import Composite
from proxserve.solver.algorithms.base.state import Notes, State
from proxserve.solver.algorithms.first_order.steps import StepRule, forward_backward, state_at

STABLE_BELOW = 4 / 3
"""As the momentum nears 1, fixed steps on a quadratic converge only below this multiple of 1/L."""


def _nesterov(k: float) -> tuple[float, float]:
    return (k - 1) / (k + 2), k + 1


def _beck_teboulle(theta: float) -> tuple[float, float]:
    following = (1 + math.sqrt(1 + 4 * theta**2)) / 2
    return (theta - 1) / following, following


# Each turns its counter, which starts at 1, into β and the next counter. So β₁ = 0; β₀ multiplies x₀ − x₋₁ = 0.
_MOMENTA = {"nesterov": _nesterov, "beck_teboulle": _beck_teboulle}


def fista(
    problem: Composite, start: Array, rule: StepRule, momentum: Momentum, restart: bool, guarded: bool, notes: Notes
) -> Iterator[State]:
    """The proximal gradient step, taken from y = x_k + β_k(x_k − x_{k−1}).

    `guarded` is for a problem that is not convex or has a barrier: it drops a momentum that would raise the objective.
    """
    x = y = problem.smooth.at(start)
    counter, state = 1.0, state_at(problem, x)
    if earlier := notes.recall("fista"):
        x, y, counter = problem.smooth.at(earlier["x"]), problem.smooth.at(earlier["y"]), earlier["counter"]
    notes.keep("fista", lambda _: {"x": x.x, "y": y.x, "counter": counter})
    while True:
        yield state
        previous, height = x, state.objective
        moved, state = forward_backward(problem, y, rule)
        if guarded and restart and y is not previous and not state.objective <= height:
            y, counter = previous, 1.0
            moved, state = forward_backward(problem, y, rule)
        x = moved
        if restart and (y.x - x.x) @ (x.x - previous.x) > 0:
            y, counter = x, 1.0
        else:
            beta, counter = _MOMENTA[momentum](counter)
            y = x.extrapolate(previous, beta)
            if guarded and not math.isfinite(problem.smooth.value(y)):
                y, counter = x, 1.0
