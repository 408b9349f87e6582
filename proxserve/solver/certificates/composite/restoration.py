"""Making an almost feasible point feasible.

Small violations can add up: second differences of −1e-6 over thousands of points are far from convex. Multipliers
price that only once they are near their own optimum, so this moves x instead, and looks at the objective.
"""

import numpy as np

from proxserve.arrays import Array, Mask
from proxserve.solver.certificates.composite.measurement import ROUNDING, Measurement
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.linear.compensated import DoubleDouble
from proxserve.solver.linear.gram import Gram
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.problems.terms import Duals, Term
from proxserve.solver.structure.correction import correctors

CLEARED, MOST_MOVES = 1e-3, 8
ACTIVE = 1e-6
"""A row whose multiplier is this share of the largest is held where it is."""


def restored(point: Measurement, duals: Duals, tol: float, control: Control) -> Measurement | None:
    """x after the shortest moves that undo the violations, or None if none do."""
    forces = {term: np.abs(y) * term.operator.row_sums for term, y in duals.items()}
    least = ACTIVE * max((float(force.max()) for force in forces.values()), default=0.0)
    active = {term: force > least for term, force in forces.items() if term.function.is_set and term.function.separable}
    is_exact = point.x == 0
    for term, (down, up) in point.slacks.items():
        is_exact[term.singletons.columns[((down == 0) | (up == 0))[term.singletons.rows]]] = True
    # At a degenerate point, the active rows and the exact entries may be too many to hold.
    return _moved(point, active, is_exact, tol, control) or _moved(point, {}, np.zeros_like(is_exact), tol, control)


def _moved(
    point: Measurement, held: dict[Term, Mask], frozen: Mask, tol: float, control: Control
) -> Measurement | None:
    x, misses, cuts = DoubleDouble.of(point.x), _misses(point), list[Term]()
    # A curved set's violation within the tolerance is priced well enough by its multiplier.
    if not any(term.function.separable or np.abs(miss).max() > tol for term, miss in misses.items()):
        return point
    enough = CLEARED * _largest(misses)
    for _ in range(MOST_MOVES):
        targets = {cut: np.zeros(1) for cut in cuts} | {term: np.zeros(term.size) for term in held}
        before = _count(held) + len(cuts)
        for term, miss in misses.items():
            if term.function.separable:
                targets[term], held = miss, held | {term: held.get(term, False) | (miss != 0)}
            else:
                cuts.append(_cut(term, miss))
                targets[cuts[-1]] = np.array([length(miss)])
        grams = {term: Gram(term.operator, held.get(term, 1.0) / _row_sizes(term) ** 2) for term in targets}
        for corrector in correctors(grams, frozen, control):
            move = corrector.fit(targets)
            unmet = {t: (targets[t] - t.operator.apply(move)) * held.get(t, 1.0) for t in targets}
            if is_met := _largest(unmet) <= 0.1 * _largest(targets):
                break
        x += -move
        moved = Measurement(point.units, x if point.exact else x.high)
        if _largest(misses := _misses(moved)) <= enough and _are_slight(moved, misses, tol):
            return moved
        if not is_met and before == _count(held) + len(cuts):
            break
    return None


def _are_slight(point: Measurement, misses: dict[Term, Array], tol: float) -> bool:
    """Of a huge violation, even a small share may be what keeps the sets apart."""
    return all((np.abs(miss) <= tol + ROUNDING * point.size_of(term)).all() for term, miss in misses.items())


def _count(held: dict[Term, Mask]) -> int:
    return sum(int(np.count_nonzero(rows)) for rows in held.values())


def _cut(term: Term, miss: Array) -> Term:
    """The set's supporting half-space, as a term of one row."""
    row = term.operator.adjoint(miss / length(miss))
    return Term(term.label, term.function, Chain(row.size, MatrixMap(row[None, :])))


def _row_sizes(term: Term) -> Array:
    return np.where(term.operator.row_sums > 0, term.operator.row_sums, 1)


def _misses(point: Measurement) -> dict[Term, Array]:
    """The sets' violations beyond rounding."""
    misses = {}
    for term, miss in point.violations.items():
        if term.function.is_set and (beyond := ~point.is_rounding(term, miss)).any():
            misses[term] = miss * beyond if term.function.separable else miss
    return misses


def _largest(misses: dict[Term, Array]) -> float:
    """As a distance in x."""
    return max((float(np.abs(miss / _row_sizes(term)).max()) for term, miss in misses.items()), default=0.0)
