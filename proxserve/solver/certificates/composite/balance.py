"""The imbalance r = Σ Kᵀy of some multipliers, which is zero at a solution."""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.composite.measurement import CANCELLATION, ROUNDING, TINY, Measurement
from proxserve.solver.functions.quadratics import Polynomial
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble
from proxserve.solver.problems.terms import Duals, Term
from proxserve.solver.structure.curvature import exact_gradient

UNTOUCHED = 1e-6
"""Where the multipliers of a column vanish, this share of a usual column's stands in for their size."""


class Balance:
    """Multipliers at a point, with their imbalance and its rounding error."""

    def __init__(self, point: Measurement, duals: Duals) -> None:
        self.point, self.duals = point, duals
        self.imbalance, self._net, self.gross = np.zeros((3, point.x.size))
        """r; the same sum with each term's magnitude; and with each product's magnitude."""
        self.weight = 0.0
        """Σ |y|ᵀ(|K||x| + |b|), which bounds what rounding does to the objective and the gap."""
        for term, y in duals.items():
            own = term.operator.local.adjoint(y)
            self.imbalance[term.operator.where] += own
            self._net[term.operator.where] += np.abs(own)
            sizes = term.weighted.dual_size(point.inside[term], y)
            term.operator.magnitudes.add_adjoint(sizes, self.gross)
            self.weight += float(np.sum(sizes * np.abs(term.offset))) if term.has_offset else 0.0
        self.weight += float(self.gross @ np.abs(point.x))
        self.error = ROUNDING * self.gross
        """A bound on that of `imbalance`."""
        if point.exact:
            self.imbalance = exact_imbalance(duals, point.exact, point.x.size)
            if all(term.operator.is_explicit for term in duals):
                self.error = ROUNDING * (np.abs(self.imbalance) + self.error)

    def residual(self, least: float = 0.0) -> float:
        """The worst entry of r, relative to its parts. `least` is a size to fall back on, if they all vanish."""
        point, noise = self.point, ROUNDING * self.gross
        for term, z in point.inside.items():
            if term.function.is_smooth and not isinstance(term.function, Polynomial):
                # What a gradient takes over from the rounding of its own argument.
                inherited = ROUNDING / 2 * term.weighted.curvature(z) * point.size_of(term)
                term.operator.magnitudes.add_adjoint(inherited, noise)
        floor = np.minimum(point.units.columns * max(float(self.gross.max()), least), 1) + TINY
        sizes = np.maximum(np.maximum(self._net, CANCELLATION * self.gross), floor)
        return float((np.maximum(np.abs(self.imbalance) - noise, 0) / sizes).max())

    @cached_property
    def sizes(self) -> Array:
        """Σ |K|ᵀ|y|, with no zeros. For those, rows count by direction alone, so that a huge entry inflates nothing."""
        total = np.zeros(self.gross.size)
        shares = np.zeros(self.gross.size)
        for term, y in self.duals.items():
            term.operator.magnitudes.add_adjoint(np.abs(y), total)
            term.operator.magnitudes.add_adjoint(1 / np.maximum(term.operator.row_sums, TINY), shares)
        present = np.sort(total[total > 0])
        usual = present[3 * (present.size - 1) // 4] if present.size else 0.0
        return np.asarray(total + UNTOUCHED * usual * np.minimum(shares, 1) + TINY)

    def typical(self, term: Term) -> Array:
        """For each row, the size of a multiplier that would matter to one of its columns."""
        sensitivity = term.operator.magnitudes.apply(1 / self.sizes)
        return np.asarray(1 / np.where(sensitivity > 0, sensitivity, np.inf))


def exact_imbalance(duals: Duals, anchors: dict[Term, DoubleDouble], size: int) -> Array:
    """Rounded once. A linear or quadratic term's multiplier is its exact gradient at its anchor."""
    total = DoubleDouble.of(np.zeros(size))
    for term, y in duals.items():
        is_gradient = isinstance(term.function, Polynomial) and term in anchors
        exact = exact_gradient(term, anchors[term]) if is_gradient else DoubleDouble.of(y)
        total.add_at(term.operator.where, compensated.apply(term.operator.local, exact, transposed=True))
    return total.high
