"""What it would cost to make an almost feasible point feasible.

Small violations can add up: second differences of −1e-6 over thousands of points are far from convex. Multipliers
price that only once they are near their own optimum, so this moves x instead, and looks at the objective.
"""

import numpy as np

from proxserve.arrays import Array, Mask
from proxserve.solver.certificates.measurement import ROUNDING, Measurement
from proxserve.solver.certificates.repair import Balancer
from proxserve.solver.control import Control
from proxserve.solver.linear.gram import Gram
from proxserve.solver.terms import Duals, Term

CLEARED, MOST_MOVES = 0.3, 4
ACTIVE = 1e-6
"""A row whose multiplier is this share of the largest is held where it is."""


def cost_of_feasibility(point: Measurement, duals: Duals, tol: float, control: Control) -> float:
    """The rise in the objective after the shortest move that undoes the violations of entrywise constraints.

    A violation above `tol` itself is small only beside large data, which also hides rows that pull against each other.
    If a move does not clear most of such a violation, the cost is infinite.
    """
    sets = [term for term in duals if term.function.is_set and term.function.separable]
    forces = {term: np.abs(y) * term.operator.row_sums for term, y in duals.items()}
    least = ACTIVE * max(float(force.max()) for force in forces.values())
    cost = _cost(point, {term: forces[term] > least for term in sets}, tol, control)
    # At a degenerate point, the active rows may be too many to hold.
    return cost if cost < np.inf else _cost(point, {term: np.zeros(term.size, bool) for term in sets}, tol, control)


def _cost(point: Measurement, held: dict[Term, Mask], tol: float, control: Control) -> float:
    restored, worst = point, _worst(point, list(held))
    for _ in range(MOST_MOVES if worst else 0):
        grams, pulls = {}, {}
        for term, rows in held.items():
            miss, sums = _misses(restored, term), term.operator.row_sums
            grams[term] = Gram(term.operator, (rows | (miss != 0)) / np.where(sums > 0, sums, 1) ** 2)
            pulls[term] = grams[term].weigh(miss)
        restored = Measurement(point.units, restored.x - Balancer(grams, point.x.size, control).balance(pulls)[1])
        before, worst = worst, _worst(restored, list(held))
        if worst <= tol:
            break
        if worst > CLEARED * before:
            return np.inf
    return max(restored.objective - point.objective, 0.0)


def _worst(point: Measurement, sets: list[Term]) -> float:
    return max((float(np.abs(_misses(point, term)).max()) for term in sets), default=0.0)


def _misses(point: Measurement, term: Term) -> Array:
    miss = point.violations.get(term, np.zeros(term.size))
    return miss * (np.abs(miss) > ROUNDING * point.size_of(term))
