"""A sum of terms as plain parts: what algorithms solve and certificates check."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Entries, Indices, Matrix
from proxserve.solver.functions.function import Function
from proxserve.solver.functions.rules.scaling import Scaled
from proxserve.solver.operators.chain import Chain


class Singletons(NamedTuple):
    """The rows of an operator that have one entry, and so act directly on an entry of x."""

    rows: Indices
    columns: Indices
    entries: Array


@dataclass(frozen=True, eq=False)
class Term:
    """weight · function(operator · x − offset)."""

    label: str
    """How a plan or a message names it."""
    function: Function
    operator: Chain
    offset: Entries = 0.0
    weight: float = 1.0

    @cached_property
    def weighted(self) -> Function:
        return self.function if self.weight == 1 or self.function.is_set else Scaled(self.function, self.weight)

    @property
    def size(self) -> int:
        return self.operator.shape[0]

    @cached_property
    def has_offset(self) -> bool:
        return bool(np.any(self.offset))

    @property
    def is_barrier(self) -> bool:
        return not self.function.is_smooth and self.function.lipschitz is not None and self.function.domain is not None

    @cached_property
    def singletons(self) -> Singletons:
        if (scale := self.operator.scaling) is not None:
            columns = np.arange(self.operator.shape[1])[self.operator.where]
            return Singletons(np.arange(self.size), columns, np.broadcast_to(scale, self.size))
        matrix: Matrix = self.operator.matrix() if self.operator.is_explicit else np.empty((0, 1))
        if not sparse.issparse(matrix):
            (rows,) = (np.count_nonzero(matrix, axis=1) == 1).nonzero()
            columns = (matrix[rows] != 0).argmax(axis=1)
            return Singletons(rows, columns, matrix[rows, columns])
        matrix = matrix.tocsc()
        (at,) = ((np.bincount(matrix.indices)[matrix.indices] == 1) & (matrix.data != 0)).nonzero()
        return Singletons(matrix.indices[at], np.searchsorted(matrix.indptr, at, side="right") - 1, matrix.data[at])

    def subgradient_at(self, x: Array) -> Array:
        return self.weighted.subgradient(self.image(x))

    def image(self, x: Array) -> Array:
        return self.operator.apply(x) - self.offset if self.has_offset else self.operator.apply(x)


Duals = dict[Term, Array]
"""For some terms, a y that is meant to be a subgradient of the weighted function at the term's image."""


@dataclass(frozen=True)
class Hints:
    """What a method knows beside x. A certificate trusts none of it."""

    duals: Duals
    step: float | None = None
    """One at which x is meant to be a fixed point."""
    direction: Array | None = None
    """One along which the objective may fall for ever."""
    contradiction: Duals | None = None
    """Multipliers that may prove the constraints inconsistent."""
    x: Array | None = None
    """The state's point, rounded with more care than every iteration can afford. It is the one to check."""
    intercept: Array | None = None
    """Of a `glm`, one per task."""
    slopes: Array | None = None
    """Of a `glm` whose loss has a kink: the subgradient to start from."""


def adjoint_sum_of(duals: Duals, size: int) -> Array:
    """Σ Kᵀy, which is zero at a solution."""
    total = np.zeros(size)
    for term, y in duals.items():
        term.operator.add_adjoint(y, total)
    return total


def labels(terms: list[Term]) -> str:
    """For a sentence."""
    names = list(dict.fromkeys(term.label for term in terms))
    if len(names) > 5:
        names[4:] = [f"{len(names) - 4} more terms"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
