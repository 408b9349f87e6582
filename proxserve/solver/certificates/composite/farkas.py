"""The proof that constraints contradict each other: multipliers with Σ Kᵀy = 0 and Σ support(y) + bᵀy < 0."""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.composite.balance import Balance
from proxserve.solver.certificates.composite.measurement import ROUNDING, Measurement
from proxserve.solver.certificates.composite.repair import ACTIVE, Repair, Repaired, coefficients_of, limits_of
from proxserve.solver.control import Control
from proxserve.solver.functions.function import Function, length
from proxserve.solver.functions.sets import Box, Cone
from proxserve.solver.linear.compensated import DoubleDouble, is_rounded, is_typed
from proxserve.solver.linear.gram import Gram, dense
from proxserve.solver.linear.rank import hides_rank
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.problems.terms import Duals, Term
from proxserve.solver.problems.units import Units

CURVED = 1e-10
"""Projections reach a curved cone only in the limit. A ray within this relative distance of one is in it."""
NOISE = 1e-8
"""Beside a ray's largest entry, one this small is tried as zero."""
MOST_EXACT_ENTRIES = 2000
PLAUSIBLE, CLEANINGS, LARGEST_CONE = 0.02, 8, 900


def contradiction(point: Measurement, candidate: Duals, control: Control) -> Duals | None:
    """The candidate, cleaned of a method's noise, if it proves that. There is a y for each convex domain.

    The sum is taken from x, as Σ support(y) − yᵀz, so that large offsets do not cancel in it.
    """
    sets = {
        term: Term(term.label, domain, term.operator, term.offset)
        for term in point.terms
        if (domain := term.function.domain) is not None and domain.convex
    }
    units, open_sets = Units(list(sets.values()), point.x.size), [sets[t] for t in sets if t.is_barrier]
    duals, at = {each: candidate.get(term, np.zeros(term.size)) for term, each in sets.items()}, None
    for cleaning in range(CLEANINGS):
        duals = {term: term.function.dual_point(y) for term, y in duals.items()}
        forces = {term: tied_sizes(term.function, y) * _row_sizes(term) for term, y in duals.items()}
        largest = max((float(force.max()) for force in forces.values()), default=0.0)
        if not 0 < largest < np.inf:
            return None
        duals = {term: y / largest * (forces[term] > NOISE * largest * (cleaning > 0)) for term, y in duals.items()}
        balance = Balance(at := at or Measurement(units, DoubleDouble.of(point.x) if point.exact else point.x), duals)
        # A barrier's domain is open, so its multiplier makes the contradiction strict by itself.
        is_strict = any(forces[term].max() > 1e-3 * largest for term in open_sets)
        total = _support(at, duals)
        if not (total < 0 or is_strict) or np.abs(balance.imbalance).max() > PLAUSIBLE * balance.gross.max():
            return None
        repair = _FarkasRepair(balance, limits_of(balance, 0.1 * abs(total)), abs(total) or 1.0, control).run()
        duals = {term: term.function.dual_point(y) for term, y in repair.duals.items()}
        outside = max(length(repair.duals[term] - y) / (length(y) or 1.0) for term, y in duals.items())
        # Zero balances too, so a repair that shrank the candidate is only the start of the next.
        is_kept = Balance(at, duals).gross.sum() >= 0.5 * balance.gross.sum()
        if is_kept and outside <= CURVED and (left := repair.miss) <= (0.0 if repair.is_direct else 100 * ROUNDING):
            summed = {t: np.abs(at.images[t]) + np.abs(t.offset) if at.exact else at.size_of(t) for t in duals}
            stakes = {t: np.abs(at.inside[t]) + summed[t] for t in duals}
            error_bound = (ROUNDING + 100 * (outside + left)) * sum(float(np.abs(duals[t]) @ stakes[t]) for t in duals)
            error_bound += float(repair.left @ np.abs(at.x))
            if _support(at, duals) < -error_bound or (is_strict and _support_at_origin(duals) <= 0):
                if _hides_a_way_out(duals):
                    return None
                longest = max(float(np.abs(y).max()) for y in duals.values())
                return {term: duals[each] / longest for term, each in sets.items()}
    return None


def _hides_a_way_out(duals: Duals) -> bool:
    """Whether the rows that seem to contradict each other are independent beyond even the digits of the repair."""
    rows, size = sum(term.size for term in duals), next(iter(duals)).operator.shape[1]
    if rows * size > MOST_EXACT_ENTRIES or not all(term.operator.is_explicit for term in duals):
        return False
    matrix = np.vstack([dense(term.operator.matrix())[np.abs(y) > 0] for term, y in duals.items()])
    return not is_typed(matrix) and hides_rank(matrix)


def _support(point: Measurement, duals: Duals) -> float:
    return sum(
        float(np.abs(y) @ point.pressed_slack(term, y))
        if isinstance(term.function, Box)
        else term.function.conjugate(y) - float(y @ point.images[term])
        for term, y in duals.items()
    )


def _support_at_origin(duals: Duals) -> float:
    """From here, a sum that is exactly zero comes out so."""
    return sum(term.function.conjugate(y) + float(np.sum(y * term.offset)) for term, y in duals.items())


class _FarkasRepair(Repair):
    @cached_property
    def _is_rounded(self) -> bool:
        """No x limits how far a tie could be exploited, so only one that is exact in the decimals as written counts."""
        rounded = [part for part in coefficients_of(list(self._balance.duals)) if is_rounded(part)]
        return bool(rounded) and all(map(is_typed, rounded))

    def _is_degenerate(self, *attempts: Repaired) -> bool:
        return False

    def _freedom(self, term: Term, y: Array) -> Gram:
        """A curved set's multiplier changes in proportion to itself, so that it keeps its rank in a cone."""
        if isinstance(term.function, Box):
            return super()._freedom(term, y)
        height = float(np.abs(y).max())
        if isinstance(term.function, Cone) and term.size <= LARGEST_CONE and height:
            return Gram(term.operator, ACTIVE / self._scale * height, MatrixMap(term.function.metric(y)))
        return Gram(term.operator, ACTIVE / self._scale * height**2)


def _row_sizes(term: Term) -> Array:
    sums = term.operator.row_sums
    return np.where(sums > 0, sums, sums.max() or 1.0)


def tied_sizes(function: Function, v: Array) -> Array:
    """Magnitudes, in which entries that the function ties together count as alike."""
    return np.abs(v) if function.separable else np.full(v.size, np.abs(v).max())
