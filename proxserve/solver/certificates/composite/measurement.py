"""A point's objective and residuals, on the terms as they were given, and what each is relative to."""

import math
from functools import cached_property
from itertools import chain

import numpy as np

from proxserve.arrays import EPSILON, Array, Mask
from proxserve.solver.certificates.verdict import DILUTION
from proxserve.solver.functions.losses.piecewise_linear import PiecewiseLinear
from proxserve.solver.functions.quadratics import Linear, Polynomial, Quadratic
from proxserve.solver.functions.sets import Box
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble
from proxserve.solver.operators.linear_map import LinearMap
from proxserve.solver.problems.terms import Duals, Term
from proxserve.solver.problems.units import Units
from proxserve.solver.structure.curvature import exact_gradient

ROUNDING = 4 * EPSILON
"""What rounding does to a sum, as a share of the magnitudes that were summed."""
CANCELLATION = 1e-3
"""A residual is not asked to be smaller than the tolerance times this share of what was summed."""
FEASIBLE = 1e-14
"""A violation within this share of a row's size is the rounding of x."""
EXCUSED = 1e-12, 1e-6
"""For a row of size 1 or more, the least and the most that rounding explains."""
AT_ORIGIN = 1e-8
"""Where x = 0 is the optimum it changes nothing, so this share of a loss stands in, or all of a small one."""
SURROUNDINGS = 4
"""A large move is this many times the distance to the usual bound or target."""
ON_SLOPE = 1e-8
"""A multiplier this near the slope of a straight piece is taken to be that slope."""
TINY = 1e-300


class Measurement:
    """The terms' images and values at x."""

    def __init__(self, units: Units, x: Array | DoubleDouble) -> None:
        """A `DoubleDouble` x is measured in compensated arithmetic."""
        self.units, self.terms = units, units.terms
        self.x, self._sizes = x.high if isinstance(x, DoubleDouble) else x, dict[Term, Array]()
        self.exact: dict[Term, DoubleDouble] = {}
        if isinstance(x, DoubleDouble):
            self.exact = {term: compensated.apply(term.operator, x) + -term.offset for term in self.terms}
        self.images = {term: self.exact[term].high if self.exact else term.image(self.x) for term in self.terms}
        self.inside = {t: t.function.prox(z, 1.0) if t.function.is_set else z for t, z in self.images.items()}
        """The images, moved into the sets."""
        values = {term: self._value(term) for term in self.terms}
        self._values, parts = {term: own[0] for term, own in values.items()}, [*chain(*values.values())]
        self.objective = math.fsum(parts) if all(map(math.isfinite, parts)) else sum(parts)

    def _value(self, term: Term) -> list[float]:
        """In parts that add up to it."""
        if not (self.exact and isinstance(term.function, Polynomial)):
            return [term.weighted.value(self.inside[term])]
        z = self.exact[term]
        constant = DoubleDouble.of(np.array([term.function.r])) * term.weight
        value = compensated.dot(z, exact_gradient(term, z * 0.5)) + constant
        return [float(value.high[0]), float(value.low[0])]

    def size_of(self, term: Term) -> Array:
        """|K||x| + |b|, which bounds what rounding does to the image."""
        if term not in self._sizes:
            self._sizes[term] = term.operator.magnitudes.apply(np.abs(self.x)) + np.abs(term.offset)
        return self._sizes[term]

    @cached_property
    def slacks(self) -> dict[Term, tuple[Array, Array]]:
        """For each box, how far the image is above its lower bound and below its upper one."""
        slacks = {}
        for term, z in self.images.items():
            if isinstance(box := term.function, Box):
                low = self.exact[term].low if self.exact else 0.0
                slacks[term] = (z - box.lower) + low, (box.upper - z) - low
        return slacks

    @cached_property
    def violations(self) -> dict[Term, Array]:
        """For the terms whose image is outside their domain, by how much."""
        misses = {term: np.minimum(down, 0) - np.minimum(up, 0) for term, (down, up) in self.slacks.items()}
        for term, z in self.images.items():
            if term not in misses and (domain := term.function.domain) is not None:
                misses[term] = z - (self.inside[term] if term.function.is_set else domain.prox(z, 1.0))
        return {term: miss for term, miss in misses.items() if miss.any()}

    def pressed_slack(self, term: Term, y: Array) -> Array:
        """That of the bound which each multiplier of a box stands for."""
        down, up = self.slacks[term]
        return np.where(y > 0, up, np.where(y < 0, down, 0.0))

    def fenchel_gap(self, term: Term, y: Array) -> float:
        """f(z) + f*(y) − yᵀz, with z moved into a set, and that move priced by y."""
        if term in self.slacks:
            return float(np.abs(y) @ np.abs(self.pressed_slack(term, y)))
        miss = self.violations.get(term)
        return abs(term.weighted.gap(self.inside[term], y)) + (0.0 if miss is None else float(np.abs(y) @ np.abs(miss)))

    def subgradients(self, given: Duals) -> Duals:
        """The gradient of each smooth term; of the others, what is given, else some subgradient."""
        duals = {}
        for term, z in self.inside.items():
            y = None if term.function.is_smooth else given.get(term)
            if self.exact and isinstance(term.function, Quadratic):
                y = exact_gradient(term, self.exact[term]).high
            duals[term] = term.weighted.subgradient(z) if y is None or not np.isfinite(y).all() else y
            if y is not None and isinstance(term.function, PiecewiseLinear):
                # Beside an outlier's residual, the least error in a slope would be most of the gap.
                slopes = term.weighted.subgradient(z)
                duals[term] = np.where(np.abs(duals[term] - slopes) <= ON_SLOPE * np.abs(slopes), slopes, duals[term])
        return duals

    @cached_property
    def reach(self) -> Array:
        """For each entry of x, a move that counts as large: to zero, or less if its rows all end much nearer than that.

        So a shift of the origin, which adds constants to the objective and the bounds, loosens no test.
        """
        distances, counts = np.zeros((2, self.x.size))
        for term, z in self.images.items():
            function, sizes, rows = term.function, self.size_of(term), list[LinearMap]([term.operator])
            if isinstance(function, Linear):
                continue
            if term in self.slacks:
                down, up = self.slacks[term]
                z = np.maximum(np.where(down < np.inf, down, 0.0), np.where(up < np.inf, up, 0.0)) * (down + up > 0)
            elif isinstance(function, Quadratic):
                sizes, z = function.hessian.magnitudes.apply(sizes), function.subgradient(z)
                rows = [function.hessian, *rows]
            # A weighted mean of the distances along each entry, without the rows that x is on.
            weights = np.where(np.abs(z) > FEASIBLE * sizes, 1 / np.maximum(sizes, np.abs(z)) ** 2, 0.0) * (sizes > 0)
            above, below = weights * np.abs(z), weights
            for factor in rows:
                above, below = factor.magnitudes.adjoint(above), factor.squared.adjoint(below)
            distances, counts = distances + above, counts + below
        return np.asarray(np.copysign(np.fmin(SURROUNDINGS * distances / counts, np.abs(self.x)), self.x))

    @cached_property
    def changes(self) -> dict[Term, float]:
        """How much each function changes when x moves that far towards the origin. No constant adds to it."""
        changes = {}
        for term, z in self.images.items():
            if not (function := term.weighted).is_set:
                move = -term.operator.apply(self.reach)
                if isinstance(term.function, Polynomial) or term.is_barrier:  # A barrier could be crossed.
                    change = float(function.subgradient(z if term.is_barrier else z + move / 2) @ move)
                else:
                    change = function.value(z + move) - self._values[term]
                changes[term] = abs(change)
        return changes

    @cached_property
    def variation(self) -> float:
        """The part of the objective that x can change. A loss can fall by no more than its value."""
        total = 0.0
        for term, change in self.changes.items():
            if not (isinstance(term.function, Polynomial) or term.is_barrier):
                change = min(change, value := abs(self._values[term]), self.units.usual_values[term])
                is_at_origin = self.units.usual_values[term] == np.inf and change < AT_ORIGIN * value
                if is_at_origin and (sizes := np.abs(z := self.images[term])).any():
                    usual = np.median(sizes[sizes > 0])
                    trimmed = term.weighted.value(np.clip(z, -usual, usual))
                    change = max(change, AT_ORIGIN * trimmed, min(trimmed, 1.0) / DILUTION)
            total += change
        return total

    @cached_property
    def without_constants(self) -> float:
        """The objective, less what its linear and quadratic terms are worth at x = 0."""
        total = 0.0
        for term, z in self.images.items():
            if isinstance(term.function, Polynomial):
                total += float(term.weighted.subgradient((z - term.offset) / 2) @ (z + term.offset))
            else:
                total += self._values[term]
        return total

    def _natural_size(self, term: Term) -> Array:
        """A row's value or bound; or 1 if those are smaller, but less for small data."""
        extent = max(self.units.length, float(np.abs(self.x).max()))
        sizes = np.maximum(np.abs(self.images[term]), np.minimum(term.operator.row_sums * extent, 1))
        return np.asarray(np.maximum(sizes, np.abs(term.offset)))

    def _local_size(self, term: Term, natural: Array) -> Array:
        """What a large move of x does to each row."""
        return np.asarray(np.maximum(term.operator.magnitudes.apply(np.abs(self.reach)), np.minimum(natural, 1)))

    def mismatch(self, term: Term, miss: Array) -> float:
        """The relative size of a change to the term's image."""
        natural, summed = self._natural_size(term), self.size_of(term)
        sizes = np.minimum(np.maximum(natural, CANCELLATION * summed), self._local_size(term, natural))
        return relative(term, np.maximum(np.abs(miss) - ROUNDING * summed, 0), sizes)

    @cached_property
    def primal_residual(self) -> float:
        return max((self.mismatch(term, miss) for term, miss in self.violations.items()), default=0.0)

    def is_rounding(self, term: Term, miss: Array) -> Mask:
        """For each row, whether rounding explains the miss. An x that is far too long explains none."""
        natural = self._natural_size(term)
        sizes = np.clip(self.size_of(term), natural, natural / CANCELLATION**2)
        # Far from the origin, sets that do not meet may be within a rounding of x, so there is also a ceiling.
        least, most = (share * np.minimum(natural, 1) for share in EXCUSED)
        allowed = np.clip((EPSILON if self.exact else FEASIBLE) * sizes, least, most)
        return np.asarray(np.abs(miss) <= (allowed if term.function.separable else allowed.sum()), bool)

    @cached_property
    def is_feasible(self) -> bool:
        """But for rounding."""
        return all(self.is_rounding(term, miss).all() for term, miss in self.violations.items())


def relative(term: Term, miss: Array, sizes: Array) -> float:
    """Entry by entry if the term is separable, else as a whole."""
    if term.function.separable:
        return float((np.abs(miss) / (sizes + TINY)).max())
    return float(np.abs(miss).sum() / (sizes.sum() + TINY))
