"""The entries of x as planning sees them: those that no term tells apart are one, however long x is."""

from collections.abc import Iterable

import numpy as np

from proxserve.arrays import Array, Entries, Indices, is_mostly_empty
from proxserve.solver.functions.losses.piecewise_linear import PiecewiseLinear
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.functions.sets import Box
from proxserve.solver.operators.entrywise import Diagonal, Select
from proxserve.solver.problems.terms import Term
from proxserve.solver.structure.curvature import curvature_bound

Where = Indices | slice


class Cells:
    """One for each entry that a term names, and a last one for all the others; or else one for each entry."""

    def __init__(self, terms: list[Term], size: int) -> None:
        picked = [last.indices for term in terms for last in term.operator.factors[-1:] if isinstance(last, Select)]
        picked += [np.flatnonzero(f.diagonal) for f in map(_direct_diagonal, terms) if f and is_mostly_empty(f.P)]
        self._size, self._named = size, np.unique(np.concatenate([np.empty(0, np.int64), *picked]))
        self._is_merged = self._named.size < size and not any(map(_differs_at_every_entry, terms))
        self.count = self._named.size + 1 if self._is_merged else size

    def of(self, term: Term) -> Where:
        """Those of the distinct entries that its operator reads."""
        return self._at(term.operator.reach[0])

    def spread(self, values: Array) -> Array:
        """From one for each cell to one for each entry."""
        if not self._is_merged:
            return values
        entries = np.full(self._size, values[-1])
        entries[self._named] = values[:-1]
        return entries

    def curvature(self, terms: Iterable[Term]) -> Array:
        """The diagonal of the Hessian of their sum, which must be all of it."""
        total = np.zeros(self.count)
        for where, values in (self.curvature_of(term) for term in terms if not isinstance(term.function, Linear)):
            total[where] += values
        return total

    def curvature_of(self, term: Term) -> tuple[Where, Entries]:
        operator, values, indices = term.operator, curvature_bound(term).weights, None
        if not operator.is_entrywise:
            return slice(None), values * (operator.frame or 0.0)
        if self._is_merged and isinstance(values, np.ndarray) and _direct_diagonal(term):
            values = np.append(values[self._named], 0.0)
        for factor in operator.factors:
            if isinstance(factor, Select):
                indices = factor.indices if indices is None else factor.indices[indices]
            elif isinstance(factor, Diagonal):
                scale = factor.values
                values = values * (scale if indices is None or isinstance(scale, float) else scale[indices]) ** 2
        if indices is not None and any(isinstance(each, Select) for each in operator.reach[1]):
            indices, repeats = np.unique(indices, return_inverse=True)
            values = np.asarray(np.bincount(repeats, np.broadcast_to(values, repeats.size)), np.float64)
        return self._at(indices), values

    def _at(self, indices: Indices | None) -> Where:
        if indices is None:
            return slice(None)
        return np.searchsorted(self._named, indices) if self._is_merged else indices


def _differs_at_every_entry(term: Term) -> bool:
    """Then the request is as long as x anyway."""
    factors, function, domain = term.operator.factors, term.function, term.function.domain
    if not term.operator.is_entrywise or (factors and isinstance(factors[-1], Select)):
        return False
    values = [factor.values for factor in factors if isinstance(factor, Diagonal)]
    values += [term.offset, domain.lower, domain.upper] if isinstance(domain, Box) else []
    values += [function.high] if isinstance(function, PiecewiseLinear) else []
    quadratic = _direct_diagonal(term)
    return bool(quadratic and not is_mostly_empty(quadratic.P)) or any(np.ndim(each) for each in values)


def _direct_diagonal(term: Term) -> Quadratic | None:
    """Its function, if that has a diagonal P with one entry for each of x's."""
    if isinstance(function := term.function, Quadratic) and function.separable:
        return function if all(isinstance(factor, Diagonal) for factor in term.operator.factors) else None
    return None
