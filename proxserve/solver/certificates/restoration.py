"""What it would cost to make an almost feasible point feasible.

Small violations can add up: second differences of −1e-6 over thousands of points are far from convex. Multipliers
price that only once they are near their own optimum, so this moves x instead, and looks at the objective.
"""

import numpy as np

from proxserve.arrays import Array, Mask
from proxserve.solver.certificates.measurement import ROUNDING, Measurement
from proxserve.solver.certificates.repair import Balancer
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.linear.gram import Gram
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.terms import Duals, Term

CLEARED, STUCK, MOST_MOVES = 1e-3, 0.9, 8
ACTIVE = 1e-6
"""A row whose multiplier is this share of the largest is held where it is."""


def cost_of_feasibility(point: Measurement, duals: Duals, tol: float, control: Control) -> float:
    """The rise in the objective after the shortest moves that undo the violations.

    A violation above `tol` itself is small only beside large data, which also hides sets that do not meet.
    If the moves do not clear nearly all of such a violation, the cost is infinite.
    """
    forces = {term: np.abs(y) * term.operator.row_sums for term, y in duals.items()}
    least = ACTIVE * max((float(force.max()) for force in forces.values()), default=0.0)
    active = {term: force > least for term, force in forces.items() if term.function.is_set and term.function.separable}
    cost = _cost(point, active, tol, control)
    # At a degenerate point, the active rows may be too many to hold.
    return _cost(point, {}, tol, control) if active and cost == np.inf else cost


def _cost(point: Measurement, held: dict[Term, Mask], tol: float, control: Control) -> float:
    restored, misses, cuts = point, _misses(point), list[Term]()
    enough, worst = max(tol, CLEARED * _largest(misses)), np.inf
    # A curved set's violation within the tolerance is priced well enough by its multiplier.
    if _largest(misses) <= tol and not any(term.function.separable for term in misses):
        return 0.0
    for _ in range(MOST_MOVES):
        targets = {cut: np.zeros(1) for cut in cuts} | {term: np.zeros(term.size) for term in held}
        for term, miss in misses.items():
            if term.function.separable:
                targets[term], held = miss, held | {term: held.get(term, False) | (miss != 0)}
            else:
                cuts.append(_cut(term, miss))
                targets[cuts[-1]] = np.array([length(miss)])
        grams = {term: Gram(term.operator, held.get(term, 1.0) / _row_squares(term)) for term in targets}
        pulls = {term: gram.weigh(targets[term]) for term, gram in grams.items()}
        restored = Measurement(point.units, restored.x - Balancer(grams, point.x.size, control).balance(pulls)[1])
        misses, before = _misses(restored), worst
        if (worst := _largest(misses)) <= enough:
            return max(restored.objective - point.objective, 0.0)
        if worst > STUCK * before:
            break
    return np.inf


def _cut(term: Term, miss: Array) -> Term:
    """The set's supporting half-space, as a term of one row."""
    row = term.operator.adjoint(miss / length(miss))
    return Term(term.label, term.function, Chain(row.size, MatrixMap(row[None, :])))


def _row_squares(term: Term) -> Array:
    return np.where(term.operator.row_sums > 0, term.operator.row_sums, 1) ** 2


def _misses(point: Measurement) -> dict[Term, Array]:
    """The sets' violations beyond rounding."""
    misses = {}
    for term, miss in point.violations.items():
        sizes = point.size_of(term)
        beyond = np.abs(miss) > ROUNDING * (sizes if term.function.separable else sizes.max())
        if term.function.is_set and beyond.any():
            misses[term] = miss * beyond if term.function.separable else miss
    return misses


def _largest(misses: dict[Term, Array]) -> float:
    return max((float(np.abs(miss).max()) for miss in misses.values()), default=0.0)
