"""The proximal gradient method, or ISTA (Combettes and Wajs, 2005).

It minimises f + g, where ∇f is L-Lipschitz and g has a prox. If both are convex, the error is O(L/k).
"""

from collections.abc import Iterator

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.objective import Composite
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.first_order.steps import StepRule, forward_backward, state_at

STABLE_BELOW = 2.0
"""Fixed steps converge below this multiple of 1/L."""


def proximal_gradient(problem: Composite, start: Array, rule: StepRule) -> Iterator[State]:
    """Forward-backward splitting: x⁺ = prox_{tg}(x − t∇f(x))."""
    x = problem.smooth.at(start)
    yield state_at(problem, x)
    while True:
        x, state = forward_backward(problem, x, rule)
        yield state
