"""A point's objective and residuals, on the terms as they were given.

Each residual is relative to the quantities that it is the difference of, entry by entry. Where those vanish it is
relative to a floor, which is 1, or less if the data is small: so a change of units cannot make a test trivial.
"""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.terms import Duals, Term
from proxserve.solver.units import Units

CANCELLATION = 1e-3
"""A sum is not asked to be more accurate than the tolerance times this share of what was summed."""
ROUNDING, NOISE = 1e-13, 4e-16
TINY = 1e-300


class Measurement:
    def __init__(self, units: Units, x: Array) -> None:
        self.units, self.x, self.terms = units, x, units.terms
        self.images = {term: term.image(x) for term in self.terms}
        self.inside = {term: _into_domain(term, z) for term, z in self.images.items()}
        """The images, moved into the sets."""
        self.values = [term.weighted.value(z) for term, z in self.inside.items()]
        self.objective = float(sum(self.values))
        self._sizes: dict[Term, Array] = {}

    @cached_property
    def _magnitudes(self) -> Array:
        return np.abs(self.x)

    @cached_property
    def _extent(self) -> float:
        return max(self.units.length, float(self._magnitudes.max()))

    def size_of(self, term: Term) -> Array:
        """|K||x| + |b|, which bounds what rounding does to the image."""
        if term not in self._sizes:
            self._sizes[term] = term.operator.magnitudes.apply(self._magnitudes) + np.abs(term.offset)
        return self._sizes[term]

    @cached_property
    def violations(self) -> dict[Term, Array]:
        """For the terms whose image is outside their domain, by how much."""
        nearest = {
            term: self.inside[term] if term.function.is_set else domain.prox(z, 1.0)
            for term, z in self.images.items()
            if (domain := term.function.domain) is not None
        }
        misses = {term: self.images[term] - z for term, z in nearest.items()}
        return {term: miss for term, miss in misses.items() if miss.any()}

    @cached_property
    def is_feasible(self) -> bool:
        """But for rounding."""
        return all(relative(term, miss, self.size_of(term)) <= ROUNDING for term, miss in self.violations.items())

    def violates_by_at_most(self, amount: float) -> bool:
        """Absolutely, at every entry."""
        return all(np.abs(miss).max() <= amount for miss in self.violations.values())

    def primal_residual(self, cancellation: float = CANCELLATION) -> float:
        return max((self.mismatch(term, miss, cancellation) for term, miss in self.violations.items()), default=0.0)

    def mismatch(self, term: Term, miss: Array, cancellation: float = CANCELLATION) -> float:
        """The relative size of a change to the term's image."""
        floor = np.minimum(term.operator.row_sums * self._extent, 1)
        sizes = np.maximum(np.abs(self.images[term]), floor)
        if term.function.separable:  # A row's offset is its bound, as much as a box's is.
            sizes = np.maximum(sizes, np.abs(term.offset))
        return relative(term, miss, np.maximum(sizes, cancellation * self.size_of(term)))

    def subgradients(self, given: Duals) -> Duals:
        """The gradient of each smooth term; of the others, what is given, else some subgradient."""
        duals = {}
        for term, z in self.inside.items():
            y = None if term.function.is_smooth else given.get(term)
            duals[term] = term.weighted.subgradient(z) if y is None or not np.isfinite(y).all() else y
        return duals


class Balance:
    """Σ Kᵀy for some multipliers, and how near zero it is."""

    def __init__(self, point: Measurement, duals: Duals) -> None:
        self._point, self.duals, size = point, duals, point.x.size
        self.pull, self._net, self.gross = np.zeros((3, size))
        self.weight = 0.0
        """Σ |y|ᵀ(|K||x| + |b|), which bounds what rounding does to the gap."""
        for term, y in duals.items():
            own = term.operator.local.adjoint(y)
            self.pull[term.operator.where] += own
            self._net[term.operator.where] += np.abs(own)
            sizes = term.weighted.dual_size(point.inside[term], y)
            term.operator.magnitudes.add_adjoint(sizes, self.gross)
            self.weight += float(np.sum(sizes * np.abs(term.offset))) if term.has_offset else 0.0
        self.weight += float(self.gross @ np.abs(point.x))

    @cached_property
    def is_exact(self) -> bool:
        """Whether it is zero but for rounding."""
        if (np.abs(self.pull) <= ROUNDING * self.gross).all():
            return True
        reach = self.gross.copy()
        for term, y in self.duals.items():
            if not term.operator.is_entrywise:
                reach[term.operator.where] += term.operator.column_sums * np.abs(y).max()
        return bool((np.abs(self.pull) <= ROUNDING * reach).all())

    def uneven_gain(self) -> float:
        """What the entries that balance only by the grace of a floor would gain, each by itself, on a quadratic."""
        uneven = np.abs(self.pull) > CANCELLATION * self.gross
        if not uneven.any():
            return 0.0
        plain = (term for term in self.duals if isinstance(term.function, Quadratic) and not term.operator.factors)
        curvature = np.full(self.pull.size, sum(term.weighted.curvature(self.pull) for term in plain))
        return float(np.sum(np.abs(self.pull[uneven] / curvature[uneven] * self.pull[uneven])))

    def residual(self, least: float = 0.0) -> float:
        """`least` is a size for the gradients to fall back on, if they all vanish."""
        point, noise = self._point, np.zeros(self.pull.size)
        for term, z in point.inside.items():
            if term.function.is_smooth and not isinstance(term.function, Linear | Quadratic):
                # What a gradient takes over from the rounding of its own argument.
                term.operator.magnitudes.add_adjoint(NOISE * term.weighted.curvature(z) * point.size_of(term), noise)
        floor = np.minimum(point.units.columns * max(float(self.gross.max()), least), 1) + TINY
        sizes = np.maximum(np.maximum(self._net, CANCELLATION * self.gross), floor)
        return float((np.maximum(np.abs(self.pull) - noise, 0) / sizes).max())


def relative(term: Term, miss: Array, sizes: Array) -> float:
    """Entry by entry if the term is separable, else as a whole."""
    if term.function.separable:
        return float((np.abs(miss) / (sizes + TINY)).max())
    return float(np.abs(miss).sum() / (sizes.sum() + TINY))


def _into_domain(term: Term, z: Array) -> Array:
    return term.function.prox(z, 1.0) if term.function.is_set else z
