"""Counts of nonzero entries and of singular values. They are not convex; each prox is a global minimiser."""

import numpy as np

from proxserve.arrays import Array, Entries, Shape
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.function import Set
from proxserve.solver.functions.penalties.penalty import EntrywisePenalty
from proxserve.solver.functions.registry import TERMS
from proxserve.solver.functions.spectral import with_singular_values


class NonzeroCount(EntrywisePenalty):
    """‖z‖₀."""

    def values(self, size: Array) -> Array:
        return np.asarray(1.0 * (size != 0))

    def derivatives(self, size: Array) -> Array:
        return np.zeros(size.size)

    def _candidates(self, size: Array, step: Entries) -> list[Array]:
        return [np.zeros(size.size), size]


class _UnionOfSubspaces(Set):
    convex = False

    def conjugate(self, y: Array) -> float:
        return np.inf if self.project(y).any() else 0.0

    def recession_violation(self, direction: Array) -> Array:
        return direction


class Cardinality(_UnionOfSubspaces):
    """‖z‖₀ ≤ k."""

    even = True

    def __init__(self, most: int) -> None:
        self._most = most

    def project(self, v: Array) -> Array:
        if self._most >= v.size:
            return v
        kept = v.copy()
        kept[np.argpartition(-np.abs(v), self._most)[self._most :]] = 0.0
        return kept


class Rank(_UnionOfSubspaces):
    """rank Z ≤ k."""

    def __init__(self, shape: Shape, most: int) -> None:
        self._shape, self._most = shape, most

    def project(self, v: Array) -> Array:
        return with_singular_values(v, self._shape, lambda values: values * (np.arange(values.size) < self._most))


TERMS.define(request.L0, lambda term, shape: NonzeroCount())
TERMS.define(request.Cardinality, lambda term, shape: Cardinality(term.k))
TERMS.define(request.Rank, lambda term, shape: Rank(shape, term.k))
