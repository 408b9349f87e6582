"""A sum of terms in other coordinates, and a method's states back in the user's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Matrix
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.control import Control
from proxserve.solver.coordinates.change import Change
from proxserve.solver.coordinates.mixing import transformed
from proxserve.solver.functions.losses.piecewise_linear import PiecewiseLinear
from proxserve.solver.functions.quadratics import Linear, Polynomial, Quadratic
from proxserve.solver.functions.sets import Box
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import collapsed
from proxserve.solver.operators.matrices import factors_of
from proxserve.solver.problems.terms import Duals, Hints, Term
from proxserve.solver.structure.curvature import exact_gradient

ON_KINK = 1e-12
"""An entry of x this near a bound or a kink, beside the sums that gave it, is put on it."""


class ChangedTerms:
    """Each term keeps its multipliers. The new data is computed in compensated arithmetic, and rounded once."""

    def __init__(self, terms: list[Term], change: Change, control: Control) -> None:
        self.change, self._control, self._constant = change, control, 0.0
        self._new = {term: self._changed(term) for term in terms}
        self._old = {new: old for old, new in self._new.items()}
        self.terms = list(self._old)

    def _changed(self, term: Term) -> Term:
        function, T, size = term.function, self.change.T, term.operator.shape[1]
        z = compensated.apply(term.operator, DoubleDouble.of(self.change.centre)) + -term.offset
        K = transformed(term.operator.matrix(), T)
        if isinstance(function, Polynomial):
            at_centre = float(compensated.dot(z, exact_gradient(term, z * 0.5)).high[0])
            self._constant += at_centre + term.weight * function.r
            slope = compensated.product(T.T, compensated.apply(term.operator, exact_gradient(term, z), True)).high
            if not isinstance(function, Quadratic):
                return Term(term.label, Linear(slope), Chain(size))
            P = term.weight * _congruent(function.P, K)
            return Term(term.label, Quadratic(P, slope, 0.0, function.convex, self._control), Chain(size))
        operator = Chain(size, *factors_of(K, self._control))
        if isinstance(function, Box):
            sides = (collapsed((side - z.high) - z.low) for side in (function.lower, function.upper))
            return Term(term.label, Box(*sides), operator)
        return Term(term.label, function, operator, collapsed(-z.high), term.weight)

    def start(self, state: State) -> State:
        """One of the user's states, to go on from. A start of zero stands for none, so the centre takes its place."""
        duals = {self._new[term]: y for term, y in (state.hints().duals if state.hints else {}).items()}
        u = self.change.to_u(state.x) if state.x.any() else state.x
        return State(u, state.objective - self._constant, hints=lambda: Hints(duals))

    def restored(self, state: State) -> State:
        hints = partial(self._hints, state)
        x, objective = self.change.float_x(state.x), state.objective + self._constant
        return replace(state, x=x, objective=objective, hints=hints)

    def _hints(self, state: State) -> Hints:
        hints = state.hints() if state.hints else Hints({})
        return Hints(
            self._renamed(hints.duals),
            direction=None if hints.direction is None else self.change.T @ hints.direction,
            contradiction=hints.contradiction and self._renamed(hints.contradiction),
            x=self.change.to_x(state.x, self._pins(state.x)),
        )

    def _renamed(self, duals: Duals) -> Duals:
        return {self._old[term]: y for term, y in duals.items()}

    def _pins(self, u: Array) -> Array:
        """The entries of x that are on a bound or a kink of their own, or beyond a bound; NaN for the others."""
        pins, reach = np.full(u.size, np.nan), ON_KINK * (abs(self.change.T) @ np.abs(u))
        for old, new in self._new.items():
            if isinstance(old.function, Box | PiecewiseLinear) and (own := old.singletons).rows.size:
                z, near = new.image(u)[own.rows], reach[own.columns] * np.abs(own.entries)
                for side, was, now in _stops(old, new):
                    distance = z - now[own.rows]
                    at = (np.abs(distance) <= near) | (side * distance > 0)
                    pins[own.columns[at]] = ((was + old.offset)[own.rows] / own.entries)[at]
        return pins


def _stops(old: Term, new: Term) -> Iterator[tuple[int, Array, Array]]:
    """The values at which each row is stopped, before and after the change, with the side that is forbidden."""
    for side, name in ((-1, "lower"), (1, "upper")) if isinstance(old.function, Box) else ((0, "b"),):
        was, now = (np.broadcast_to(getattr(term.function, name), old.size) for term in (old, new))
        yield side, was, now


def _congruent(P: Matrix, K: Matrix) -> Matrix:
    """KᵀPK. The second product's rounding is that of a well-conditioned matrix only if the first is compensated."""
    K = sparse.csc_array(K)
    is_change = K.shape[0] == K.shape[1] and K.diagonal().all()
    result = transformed(transformed(P, K).T, K) if is_change else K.T @ P @ K
    result = (result + result.T) / 2
    return sparse.csc_array(result) if sparse.issparse(result) else result
