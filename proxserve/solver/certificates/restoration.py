"""What it would cost to make an almost feasible point feasible.

Small violations can add up: second differences of −1e-6 over thousands of points are far from convex. Multipliers
price that only once they are near their own optimum, so this moves x instead, and looks at the objective.
"""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.measurement import ROUNDING, Measurement
from proxserve.solver.certificates.repair import Balancer
from proxserve.solver.control import Control
from proxserve.solver.linear.gram import Gram
from proxserve.solver.terms import Duals, Term

CLEARED = 0.3
ACTIVE = 1e-6
"""A row whose multiplier is this share of its term's largest is held where it is."""


def cost_of_feasibility(point: Measurement, duals: Duals, tol: float, control: Control) -> float:
    """The rise in the objective after the shortest move that undoes the violations of entrywise constraints.

    A violation above `tol` itself is small only beside large data, which also hides rows that pull against each other.
    If the move does not clear most of such a violation, the cost is infinite.
    """
    grams, misses = {}, {}
    for term, y in duals.items():
        if term.function.is_set and term.function.separable:
            misses[term] = _misses(point, term)
            held = (misses[term] != 0) | (np.abs(y) > ACTIVE * np.abs(y).max())
            grams[term] = Gram(
                term.operator, held / np.where(term.operator.row_sums > 0, term.operator.row_sums, 1) ** 2
            )
    worst = max((float(np.abs(miss).max()) for miss in misses.values()), default=0.0)
    if not worst:
        return 0.0
    pulls = {term: gram.weigh(misses[term]) for term, gram in grams.items()}
    restored = Measurement(point.units, point.x - Balancer(grams, point.x.size, control).balance(pulls)[1])
    if max(np.abs(_misses(restored, term)).max() for term in misses) > max(CLEARED * worst, tol):
        return np.inf
    return max(restored.objective - point.objective, 0.0)


def _misses(point: Measurement, term: Term) -> Array:
    miss = point.violations.get(term, np.zeros(term.size))
    return miss * (np.abs(miss) > ROUNDING * point.size_of(term))
