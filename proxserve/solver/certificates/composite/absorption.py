"""Pricing an imbalance with no linear system, where some term acts directly on each entry of x."""

from collections.abc import Iterator

import numpy as np

from proxserve.solver.certificates.composite.balance import Balance
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.functions.quadratics import Polynomial, Quadratic
from proxserve.solver.functions.sets import Box
from proxserve.solver.problems.terms import Duals, Term

MOST_ABSORBERS = 4


def absorptions(balance: Balance) -> Iterator[Duals]:
    """Multipliers that balance, since terms whose operators allow it have taken the imbalance up.

    Each of a few terms goes first in turn. The imbalance's own error pushes their multipliers outward.
    """
    duals = balance.duals
    takers = [term for term in duals if not isinstance(term.function, Polynomial)]
    takers = [term for term in takers if term.operator.scaling is not None or term.operator.is_orthogonal]
    takers.sort(key=lambda term: not isinstance(term.function, Squared))
    for first in takers[:MOST_ABSORBERS]:
        changed, left, error = dict(duals), balance.imbalance.copy(), balance.error.copy()
        for term in first, *(other for other in takers if other is not first):
            share, error_bound = term.operator.preimage(left), term.operator.preimage(error)
            if share is not None and error_bound is not None:
                changed[term] = duals[term] - share + np.copysign(error_bound, duals[term] - share)
                left[term.operator.where] = error[term.operator.where] = 0.0
        if not (left.any() or error.any()):
            yield changed


class Confinement:
    """What keeps each entry of the optimum near that of x: curvature of its own, or a bound."""

    def __init__(self, terms: list[Term], size: int) -> None:
        self._bounds = {term: term.singletons for term in terms if isinstance(term.function, Box)}
        self._curvature = np.zeros(size)
        for term in terms:
            function, scale = term.function, term.operator.scaling
            if isinstance(function, Squared | Quadratic) and scale is not None:
                # By Gershgorin's theorem, P is at least the diagonal of these margins, if none is negative.
                margins = 2 * function.diagonal - function.hessian.row_sums if isinstance(function, Quadratic) else 1.0
                if np.all(margins >= 0):
                    self._curvature[term.operator.where] += term.weight * scale**2 * margins

    def worth(self, balance: Balance) -> float:
        """A bound on what the imbalance adds to the gap. It is infinite if some entry is not confined."""
        imbalance, error = balance.imbalance, balance.error
        prices = np.where(error > 0, (np.abs(imbalance) + error) ** 2 / (2 * self._curvature), 0.0)
        for term, (rows, columns, entries) in self._bounds.items():
            down, up = (np.abs(slack[rows]) for slack in balance.point.slacks[term])
            given = balance.duals[term][rows]
            taken, error_bound = given - imbalance[columns] / entries, error[columns] / np.abs(entries)
            ys = given, taken - error_bound, taken + error_bound
            before, *after = (np.abs(y) * np.where(y > 0, up, np.where(y < 0, down, 0.0)) for y in ys)
            np.fmin.at(prices, columns, np.maximum(np.maximum(*after) - before, 0))
        return float(prices.sum())
