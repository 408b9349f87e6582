"""The proof that the objective has no lower bound: a direction that leaves no set, along which it falls for ever."""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array, Mask
from proxserve.solver.certificates.composite.farkas import CLEANINGS, CURVED, NOISE, PLAUSIBLE, tied_sizes
from proxserve.solver.certificates.composite.measurement import ROUNDING, TINY
from proxserve.solver.certificates.composite.repair import EXACT, coefficients_of
from proxserve.solver.control import Control
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.functions.quadratics import Polynomial, Quadratic
from proxserve.solver.functions.sets import Cone
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble, is_rounded
from proxserve.solver.linear.gram import Gram
from proxserve.solver.operators.chain import Chain
from proxserve.solver.problems.terms import Term
from proxserve.solver.structure.correction import correctors

SAFETY, PLAIN = 1e10, 1e-6
"""As a share of what it sums, the slope must be this many times the direction's miss, or else plain."""


def descent(terms: list[Term], direction: Array, control: Control) -> Array | None:
    """The direction, cleaned of a method's noise, if it proves that from any feasible point."""
    longest = float(np.abs(direction).max())
    if not (0 < longest < np.inf and _Ray(terms, direction / longest).is_plausible):
        return None
    for noise in 0.0, NOISE:
        d = DoubleDouble.of(direction / longest * (np.abs(direction) > noise * longest))
        if (found := _cleaned(terms, d, control)) is not None:
            return np.asarray(found / np.abs(found).max())
    return None


def _cleaned(terms: list[Term], d: DoubleDouble, control: Control) -> Array | None:
    """Rows that oppose the direction are brought to zero and held there, until none does or it stops improving."""
    held, least, idle, slope = dict[Term, Mask](), np.inf, 0, np.nan
    for _ in range(2 * CLEANINGS):
        if not (ray := _Ray(terms, d)).is_plausible:
            break
        # Between walls that close in by a hair, the slope goes with the miss, so it must outlast a correction.
        is_steady, slope = ray.miss == 0 or abs(ray.slope - slope) <= 0.1 * abs(ray.slope), ray.slope
        is_clear = ray.miss_with_cones <= 1 or (ray.miss <= ROUNDING and any(map(is_rounded, coefficients_of(terms))))
        if is_steady and is_clear and ray.falls(ray.miss):
            return d.high
        rows = {term: held.get(term, False) | blocked for term, blocked in ray.blocked_rows().items()}
        idle, least = 0 if ray.miss < 0.1 * least else idle + 1, min(least, ray.miss)
        if idle > 3:
            break
        held |= rows
        move = ray.correction(held, sharp=idle > 0, control=control)
        # An entry that the change all but cancels is meant to be zero.
        d = (d + -move) * np.where(np.abs(d.high - move) > NOISE * np.abs(move), 1.0, 0.0)
    return None


class _Ray:
    """A direction's images. A `DoubleDouble` one is measured in compensated arithmetic."""

    def __init__(self, terms: list[Term], d: Array | DoubleDouble) -> None:
        self._terms, self._d = terms, d.high if isinstance(d, DoubleDouble) else d
        self._exact = {t: compensated.apply(t.operator, d) for t in terms} if isinstance(d, DoubleDouble) else {}
        self._images = {term: self._exact[term].high if self._exact else term.operator.apply(self._d) for term in terms}
        self._sizes = {term: term.operator.magnitudes.apply(np.abs(self._d)) for term in terms}

    @cached_property
    def _bends_down(self) -> bool:
        """Negative curvature outgrows every slope."""
        if all(term.function.convex for term in self._terms if isinstance(term.function, Quadratic)):
            return False
        total = gross = 0.0
        for term, image in self._images.items():
            if isinstance(function := term.function, Quadratic):
                total += term.weight * float(image @ function.hessian.apply(image))
                gross += term.weight * float(self._sizes[term] @ function.hessian.magnitudes.apply(self._sizes[term]))
            elif isinstance(function, Squared):
                total, gross = total + term.weight * float(image @ image), gross + term.weight * float(image @ image)
        return total < -CURVED * gross

    @cached_property
    def _violations(self) -> dict[Term, tuple[Array, Array, float]]:
        """For each term that could oppose the direction: what must be zero, what was summed for it, and its bound."""
        found = {}
        for term, image in self._images.items():
            function, sizes, longest = term.function, self._sizes[term], float(term.operator.row_sums.max())
            if self._bends_down and isinstance(function, Quadratic | Squared):
                continue
            if isinstance(function, Quadratic):
                P = function.hessian
                blocked = compensated.apply(P, self._exact[term]).high if self._exact else P.apply(image)
                found[term] = blocked, P.magnitudes.apply(sizes), longest * float(P.row_sums.max())
            elif (opposed := function.recession_violation(image)) is not None:
                found[term] = opposed, tied_sizes(function, sizes), longest
        return found

    @cached_property
    def _misses(self) -> dict[Term, float]:
        found = self._violations.items()
        return {term: float((np.abs(blocked) / (sizes + TINY)).max()) for term, (blocked, sizes, _) in found}

    @property
    def miss(self) -> float:
        return max(self._misses.values(), default=0.0)

    @property
    def miss_with_cones(self) -> float:
        is_loose = {t: isinstance(t.function.domain, Cone) or not t.operator.is_explicit for t in self._misses}
        return max((miss / (CURVED if is_loose[term] else EXACT) for term, miss in self._misses.items()), default=0.0)

    @property
    def is_plausible(self) -> bool:
        if not np.isfinite(self._d).all() or not self._d.any():
            return False
        longest = float(np.abs(self._d).max())
        found = self._violations.values()
        is_free = all(np.abs(blocked).max() <= PLAUSIBLE * most * longest for blocked, _, most in found)
        return is_free and self.falls(0.0)

    @cached_property
    def _slopes(self) -> list[float]:
        slopes = []
        for term, image in self._images.items():
            if self._exact and isinstance(function := term.function, Polynomial):
                slope = compensated.dot(DoubleDouble.of(function.q), self._exact[term])
                slopes.append(term.weight * float(slope.high[0]))
            else:
                slopes.append(term.weighted.recession(image))
        return slopes

    @property
    def slope(self) -> float:
        return -1.0 if self._bends_down else sum(self._slopes)

    def falls(self, miss: float) -> bool:
        """A negative slope; or none at all, while a barrier's argument grows and its logarithm with it."""
        if self._bends_down:
            return True
        spread, gross, total = np.maximum(np.abs(self._d), self._typical if miss else 0.0), 0.0, self.slope
        for term in self._terms:
            function, sizes = term.function, term.operator.magnitudes.apply(spread)
            if isinstance(function, Polynomial):
                gross += term.weight * float(np.abs(function.q) @ sizes)
            else:
                gross += abs(term.weighted.recession(sizes)) + abs(term.weighted.recession(-sizes))
        net = sum(map(abs, self._slopes))
        grows = any(t.is_barrier and np.abs(z).max() > 1e-3 * self._sizes[t].max() for t, z in self._images.items())
        margin = min(SAFETY * max(miss, 1e-28), PLAIN) * gross + ROUNDING * net
        return total < -margin or (grows and total <= 1e-14 * gross)

    @cached_property
    def _typical(self) -> Array:
        """For each entry of d, the size that would matter to one of the rows that it is in."""
        sensitivity = np.zeros(self._d.size)
        for term, (blocked, _, _) in self._violations.items():
            term.operator.magnitudes.add_adjoint((blocked != 0) / (self._sizes[term] + TINY), sensitivity)
        return np.asarray(1 / np.where(sensitivity > 0, sensitivity, np.inf))

    def blocked_rows(self) -> dict[Term, Mask]:
        """The rows to bring to zero. On a cone's curved side there are none."""
        rows = {}
        for term, (blocked, _, _) in self._violations.items():
            if term.function.separable or isinstance(term.function, Quadratic):
                rows[term] = np.asarray((blocked != 0) | isinstance(term.function, Quadratic))
            else:
                rows[term] = np.full(term.size, np.allclose(blocked, self._images[term], rtol=1e-6, atol=0))
        return rows

    def correction(self, held: dict[Term, Mask], sharp: bool, control: Control) -> Array:
        """The least change that brings the held rows to zero, and leaves the zeros of d alone."""
        size, grams, targets = self._d.size, {}, {}
        for term, rows in held.items():
            is_quadratic = isinstance(term.function, Quadratic)
            outer = [term.function.hessian] if isinstance(term.function, Quadratic) else []
            whole = Term(term.label, term.function, Chain(size, *outer, *term.operator.factors))
            sums = whole.operator.row_sums
            grams[whole] = Gram(whole.operator, rows / np.where(sums > 0, sums, np.inf) ** 2)
            targets[whole] = self._violations[term][0] if is_quadratic else self._images[term]
        ladder = correctors(grams, self._d == 0, control)
        corrector = next(ladder)
        return (next(ladder, corrector) if sharp else corrector).fit(targets)
