"""Watching a method's iterates for the signs of an infeasible or an unbounded problem, and proving them."""

from collections.abc import Callable

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.composite.descent import descent
from proxserve.solver.certificates.composite.farkas import contradiction
from proxserve.solver.certificates.composite.measurement import Measurement
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.problems.terms import Duals, Hints

GROWTH = 0.3
"""Iterates run off along a ray. One is looked for each time they have moved by this share of their length."""
FeasibleSearch = Callable[[Control], Verdict]
"""Solves for a point in all the domains. It ends `optimal` with one, or `infeasible`."""


class RaySearch:
    """Tries the drift of x as a ray of descent, and that of y as a Farkas certificate."""

    def __init__(self, tol: float, search: FeasibleSearch | None) -> None:
        self._tol, self._search = min(tol or 1e-6, 1e-6), search
        self._feasible: Measurement | None = None
        self._x: Array | None = None
        self._duals: Duals = {}

    def proof(self, point: Measurement, hints: Hints, control: Control) -> Verdict | None:
        if self._feasible is None and _is_feasible(point):
            self._feasible = point
        hopeless = {term: miss * (term.operator.row_sums == 0) for term, miss in point.violations.items()}
        hopeless = {term: miss for term, miss in hopeless.items() if term.function.separable and miss.any()}
        duals = None if self._feasible else hopeless or hints.contradiction or self._drift_of_duals(hints.duals)
        if duals and (found := contradiction(point, duals, control)):
            ray = np.concatenate(list(found.values()))
            return Verdict(point.x, None, np.inf, np.inf, measure="kkt", claim="infeasible", duals=found, ray=ray)
        direction = self._drift_of(point.x) if hints.direction is None else hints.direction
        if direction is None or (down := descent(point.terms, direction, control)) is None:
            return None
        if self._feasible is None and self._search is not None:
            search, self._search = self._search, None
            if (verdict := search(control)).claim == "infeasible":
                return verdict
            nearest = Measurement(point.units, verdict.x)
            is_near = verdict.relative_gap <= self._tol and np.isfinite(nearest.objective)
            self._feasible = nearest if is_near or _is_feasible(nearest) else None
        if self._feasible is None:
            return None
        return Verdict(self._feasible.x, None, -np.inf, np.inf, measure="kkt", claim="unbounded", ray=down)

    def _drift_of(self, x: Array) -> Array | None:
        last = np.zeros(x.size) if self._x is None else self._x
        if not length(x - last) > GROWTH * length(last):
            return None
        self._x = x
        return x - last

    def _drift_of_duals(self, duals: Duals) -> Duals:
        """Since the last check, however little: a slight contradiction moves large multipliers slowly."""
        last, self._duals = self._duals, {term: y for term, y in duals.items() if term.function.domain is not None}
        return {term: y - last.get(term, 0.0) for term, y in self._duals.items()}


def _is_feasible(point: Measurement) -> bool:
    return bool(np.isfinite(point.objective)) and point.is_feasible
