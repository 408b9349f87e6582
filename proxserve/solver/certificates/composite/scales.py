"""What the gap of a sum of terms is relative to, and what rounding could hide of it."""

import numpy as np

from proxserve.solver.certificates.composite.balance import Balance
from proxserve.solver.certificates.composite.measurement import FEASIBLE, ROUNDING, TINY
from proxserve.solver.certificates.verdict import DILUTION, Obstacle
from proxserve.solver.functions.quadratics import Polynomial, Quadratic

FLOOR = 1e-4
"""For an optimum near zero, the gap is relative to this; or to 1e-5 of the objective's typical size, if less."""
NEGLIGIBLE = 1e-3
"""A share of the tolerance that is not worth more work."""
ZERO = 1e-12
"""An objective counts as zero only within this share of how much the terms can change."""


def floor_of(balance: Balance) -> float:
    units = balance.point.units
    typical = units.value or max(balance.weight, float(balance.gross.max()) * units.length)
    return max(FLOOR * min(typical / 10, 1.0), TINY)


def scale_of(balance: Balance) -> float:
    """The objective, less any constant that dwarfs what x can change of it; or the floor."""
    point = balance.point
    unshifted = max(DILUTION * abs(point.without_constants), FLOOR * point.variation)
    size = min(abs(point.objective), DILUTION * point.variation, unshifted)
    return size if size >= FLOOR else max(size, floor_of(balance))


def rounding_error_of(balance: Balance) -> float:
    """What rounding may have hidden of the gap."""
    point, total = balance.point, 0.0
    if not point.exact:
        return ROUNDING * balance.weight
    for term, y in balance.duals.items():
        if not term.operator.is_explicit:
            total += float(np.abs(y) @ point.size_of(term))
        elif not (term.function.separable or isinstance(term.function, Quadratic)):
            total += float(np.abs(y) @ np.abs(point.images[term]))
    return ROUNDING * total


def resolution_of(balance: Balance) -> float:
    """What a few roundings of the targets and bounds are worth. An objective below that is zero."""
    point, total = balance.point, 0.0
    if abs(point.objective) > FEASIBLE * (balance.weight + point.units.value):
        return 0.0
    for term, z in point.inside.items():
        if not isinstance(term.function, Polynomial):
            slopes = np.maximum(np.abs(balance.duals[term]), np.abs(term.weighted.subgradient(z)))
            total += 2 * ROUNDING * float(slopes @ (np.abs(z) + np.abs(term.offset)))
    return min(total, ZERO * sum(point.changes.values()))


def coarsest(balance: Balance, gap: float) -> Obstacle | None:
    """The entry of x whose rounding could explain this gap, if one could."""
    stakes = balance.gross * np.abs(balance.point.x)
    return Obstacle("coarse", int(stakes.argmax())) if gap <= 10 * ROUNDING * stakes.sum() else None
