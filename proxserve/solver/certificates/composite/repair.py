"""Turning multipliers that almost balance into ones that do, exactly.

An imbalance r is worth rᵀ(x − x*), and x* may be far away. So r is not judged by its size: it is computed in
compensated arithmetic and removed, and the gap then shows what removing it cost.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Mask
from proxserve.solver.certificates.composite.balance import Balance, exact_imbalance
from proxserve.solver.certificates.composite.measurement import ROUNDING, TINY
from proxserve.solver.control import Control
from proxserve.solver.functions.quadratics import Linear, Polynomial, Quadratic
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble, is_rounded
from proxserve.solver.linear.gram import Gram
from proxserve.solver.operators.entrywise import collapsed
from proxserve.solver.problems.terms import Duals, Singletons, Term
from proxserve.solver.structure.correction import Corrector, correctors

EXACT = 1e-22
"""An imbalance within this share of what was summed is none: a million times less than the data can express."""
MOST_ROUNDS, MOST_METRICS = 6, 5
ACTIVE, INACTIVE = 1e3, 1e-8
"""A multiplier with room to move is this much freer than a gradient. One without has this share of that freedom."""
SLIGHT = 1e-9
"""The share of the objective that a tie may be worth at x."""
PLENTY = 1e-3
"""Room for this share of a column's sum is enough to absorb its imbalance."""

Limits = dict[Term, tuple[Array, Array]]


class Repaired(NamedTuple):
    """What a repair reached."""

    duals: Duals
    """Within their limits, for separable terms. The others' may have left their conjugates' domains."""
    step: Array
    """A quadratic term's multiplier is its gradient at x − step."""
    left: Array
    """The magnitude of what is left of the imbalance."""
    miss: float
    """Its largest share of what was summed, or zero if it is exact or a tie."""
    dependent: int | None
    """A column that depends on others to within rounding, so that rounding of the imbalance is left in it."""
    is_direct: bool


def limits_of(balance: Balance, affordable: float) -> Limits:
    """For each separable term that is not linear or quadratic, the interval in which each multiplier may move.

    That is the conjugate's domain. For a box, it is as far as would add `affordable` to the gap, in all.
    """
    limits, point = {}, balance.point
    each = affordable / max(1, sum(term.size for term in balance.duals))
    for term, y in balance.duals.items():
        if term in point.slacks:
            down, up = (each / np.maximum(slack, TINY) for slack in point.slacks[term])
            limits[term] = np.minimum(-down, 2 * y), np.maximum(up, 2 * y)
        elif term.function.separable and term.function.convex and not isinstance(term.function, Polynomial):
            least, most = (term.weighted.dual_point(np.full(y.size, end)) for end in (-np.inf, np.inf))
            # Where the function is straight, moving y costs the distance to the bend, which for an outlier is huge.
            reach = np.where((y == least) | (y == most), each / np.maximum(np.abs(point.images[term]), TINY), np.inf)
            limits[term] = np.maximum(least, y - reach), np.minimum(most, y + reach)
    return limits


class Repair:
    """Projects multipliers onto Σ Kᵀy = 0, within their limits."""

    def __init__(self, balance: Balance, limits: Limits, scale: float, control: Control) -> None:
        """`scale` is the objective's, which weighs the freedom of a kink against that of a curve."""
        self._balance, self._limits, self._scale, self._control = balance, limits, scale, control
        self._point, self._size = balance.point, balance.point.x.size
        self._pinned = {term: least == most for term, (least, most) in limits.items()}
        """The multipliers that a correction has pushed against their limits."""

    def metric(self, duals: Duals) -> dict[Term, Gram]:
        """How freely each multiplier can move without widening the gap. It is like a Hessian."""
        return {term: self._freedom(term, y) for term, y in duals.items() if not isinstance(term.function, Linear)}

    def _freedom(self, term: Term, y: Array) -> Gram:
        function, z = term.function, self._point.inside[term]
        if isinstance(function, Quadratic):
            if function.separable or not function.convex:
                return Gram(term.operator, term.weight * function.hessian.row_sums)
            return Gram(term.operator, term.weight, function.hessian)
        typical, stiffness = self._balance.typical(term), ACTIVE / self._scale
        least, most = self._limits.get(term, (-np.inf, np.inf))
        slack = np.clip(np.minimum(y - least, most - y), 0, typical)
        spare = INACTIVE * stiffness * typical**2
        if term in self._pinned:
            spare, slack = spare * ~self._pinned[term], slack * ~self._pinned[term]
        if function.is_smooth or (term.is_barrier and function.separable):
            curvature = term.weighted.curvature(z)
            if np.all(slack > 0) and np.all(curvature > 0):
                return Gram(term.operator, collapsed(curvature))
            return Gram(term.operator, curvature * (slack > 0) + spare)
        if term in self._limits:
            return Gram(term.operator, stiffness * typical * slack + spare)
        height, usual = float(np.abs(y).max()), float(typical.max())
        bend = min(height / max(float(np.abs(z).max()), TINY), stiffness * height * usual)
        return Gram(term.operator, bend + INACTIVE * stiffness * usual**2)

    def run(self) -> Repaired:
        """The best of the attempts. Multipliers that reach their limits stay there, in a new metric."""
        start = Repaired(self._balance.duals, np.zeros(self._size), self._balance.imbalance, np.inf, None, True)
        attempts, has_pinned = list[Repaired](), False
        for _ in range(MOST_METRICS):
            absorbers, is_absorbed = self._absorbers(start.duals)
            for corrector in correctors(self.metric(start.duals), is_absorbed, self._control):
                attempt, is_blocked = self._rounds(corrector, absorbers, start)
                attempts.append(attempt)
                if not corrector.is_direct or (attempt.miss == 0 and attempt.dependent is None):
                    return attempt
                if len(attempts) > 1 and is_blocked and self._is_degenerate(*attempts[-2:]):
                    return attempt._replace(miss=0.0, dependent=None)
                if is_blocked:
                    break
            if not is_blocked:
                break
            start, has_pinned = attempt, True
        best = min(attempts, key=lambda each: each.miss)
        # Once multipliers are held at their limits, what is left is a tie in their signs, and no fault of a column.
        return best._replace(dependent=None) if has_pinned else best

    def _is_degenerate(self, *attempts: Repaired) -> bool:
        """Whether signs stay wrong by less than a rounding, however they are held. Ties between vertices do that."""
        is_slight = attempts[-1].left @ np.abs(self._point.x) <= SLIGHT * self._scale
        return bool(is_slight) and all(each.miss <= ROUNDING and each.dependent is None for each in attempts)

    def _absorbers(self, duals: Duals) -> tuple[dict[Term, Singletons], Mask]:
        """Active bounds and kinks with plenty of room. They take up their columns' imbalance, with no system."""
        absorbers, is_absorbed = {}, np.zeros(self._size, bool)
        for term, (least, most) in self._limits.items():
            if term.function.lipschitz is None:
                rows, columns, entries = term.singletons
                slack = np.minimum(duals[term] - least, most - duals[term])[rows] * np.abs(entries)
                (at,) = ((slack >= PLENTY * self._balance.sizes[columns]) & ~is_absorbed[columns]).nonzero()
                at = at[np.unique(columns[at], return_index=True)[1]]
                absorbers[term], is_absorbed[columns[at]] = Singletons(rows[at], columns[at], entries[at]), True
        return absorbers, is_absorbed

    def _rounds(
        self, corrector: Corrector, absorbers: dict[Term, Singletons], start: Repaired
    ) -> tuple[Repaired, bool]:
        """Also whether it was the limits that stopped it."""
        duals, step, sizes, worst = dict(start.duals), DoubleDouble.of(start.step), self._balance.sizes, np.inf
        summed = np.maximum(sizes, self._balance.gross)
        for _ in range(MOST_ROUNDS):
            self._control.check()
            move, changes, left = corrector.balance(exact_imbalance(duals, self._anchors(step), self._size))
            left, step = left.copy(), step + move
            for term, (rows, columns, entries) in absorbers.items():
                changes[term][rows] += left[columns] / entries
                left[columns] = 0.0
            moved, clipped = self._apply(duals, changes, move)
            left = np.abs(left) + ROUNDING * moved
            unremoved, overstepped = float((left / summed).max()), float((clipped / sizes).max())
            is_blocked = not overstepped <= (tie := self._tie(clipped))
            before, worst = worst, max(unremoved / EXACT, overstepped / tie)
            if not (1 < worst < 0.1 * before and corrector.is_direct):
                break
        dependent = int((left / summed).argmax()) if EXACT < unremoved <= ROUNDING else None
        is_removed = unremoved <= EXACT or (dependent is not None and self._is_rounded)
        miss = float(np.nan_to_num(unremoved * (not is_removed) + overstepped * is_blocked, nan=np.inf))
        repaired = Repaired(duals, step.high, left + clipped, miss, dependent, corrector.is_direct)
        return repaired, is_blocked and overstepped > unremoved

    def _apply(self, duals: Duals, changes: Duals, move: Array) -> tuple[Array, Array]:
        """Change the multipliers, within their limits. Returns Σ |K|ᵀ of the changes, and of what was cut off."""
        moved, clipped = np.zeros((2, self._size))
        for term, change in changes.items():
            duals[term] = y = duals[term] - change
            if isinstance(term.function, Quadratic):
                change = term.weight * term.function.hessian.magnitudes.apply(np.abs(term.operator.apply(move)))
            elif term in self._limits:
                duals[term] = np.clip(y, *self._limits[term])
                if (cut := np.abs(y - duals[term])).any():
                    term.operator.magnitudes.add_adjoint(cut, clipped)
                    self._pinned[term] |= cut > EXACT * self._balance.typical(term)
            term.operator.magnitudes.add_adjoint(np.abs(change), moved)
        return moved, clipped

    def _tie(self, clipped: Array) -> float:
        """The share of the sums by which multipliers may overstep their limits."""
        return ROUNDING if self._is_rounded and clipped @ np.abs(self._point.x) <= SLIGHT * self._scale else EXACT

    def _anchors(self, step: DoubleDouble) -> dict[Term, DoubleDouble]:
        point, anchors = self._point, {}
        for term in self._balance.duals:
            if isinstance(term.function, Polynomial):
                anchors[term] = point.exact.get(term) or DoubleDouble.of(point.images[term])
                if isinstance(term.function, Quadratic) and step.high.any():
                    anchors[term] += compensated.apply(term.operator, step * -1.0)
        return anchors

    @cached_property
    def _is_rounded(self) -> bool:
        return any(map(is_rounded, coefficients_of(list(self._balance.duals))))


def coefficients_of(terms: list[Term]) -> Iterator[Array]:
    """The numbers that multiply x, an array at a time. An operator too large to write out counts as rounded."""
    for term in terms:
        function = term.function
        parts = [factor.matrix() if factor.is_explicit else np.array([np.pi]) for factor in term.operator.factors]
        parts += [function.P] if isinstance(function, Quadratic) else []
        parts += [function.q] if isinstance(function, Polynomial) else []
        yield from (np.asarray(part.data if sparse.issparse(part) else part) for part in parts)
