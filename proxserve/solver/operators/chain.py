"""A product of maps. With no factors it is the identity."""

import math
from functools import cached_property, reduce
from operator import matmul

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Entries, Indices, Matrix
from proxserve.solver.operators.entrywise import Diagonal, Select, collapsed, diagonal_matrix
from proxserve.solver.operators.linear_map import LinearMap


class Chain(LinearMap):
    """The operator of a term."""

    def __init__(self, size: int, *factors: LinearMap) -> None:
        """`size` is that of x, which the last factor acts on first."""
        self.factors = [factor for factor in factors if not _is_identity(factor)]
        self.shape = self.factors[0].shape[0] if self.factors else size, size

    def apply(self, x: Array) -> Array:
        for factor in reversed(self.factors):
            x = factor.apply(x)
        return x

    def adjoint(self, y: Array) -> Array:
        for factor in self.factors:
            y = factor.adjoint(y)
        return y

    def add_adjoint(self, y: Array, total: Array) -> None:
        for factor in self.factors[:-1]:
            y = factor.adjoint(y)
        if self.factors:
            self.factors[-1].add_adjoint(y, total)
        else:
            total += y

    def norm(self) -> float:
        return math.prod(factor.norm() for factor in self.factors)

    def power(self, exponent: int) -> LinearMap:
        return Chain(self.shape[1], *(factor.power(exponent) for factor in self.factors))

    def matrix(self) -> Matrix:
        if not self.factors:
            return diagonal_matrix(np.ones(self.shape[1]))
        *outer, last = self.factors
        if not (outer and isinstance(last, Select)):
            return reduce(matmul, (factor.matrix() for factor in self.factors))
        # A product would have a dense matrix's every row, or a sparse one's every column, as long as x.
        rows = sparse.csr_array(Chain(last.shape[0], *outer).matrix(), copy=True)
        moved = sparse.csr_array((rows.data, last.indices[rows.indices], rows.indptr), self.shape)
        moved.sum_duplicates()
        return moved

    @property
    def entries(self) -> int:
        return max((factor.entries for factor in self.factors), default=self.shape[1])

    @property
    def is_explicit(self) -> bool:
        return all(factor.is_explicit for factor in self.factors)

    @property
    def is_entrywise(self) -> bool:
        return all(factor.is_entrywise for factor in self.factors)

    @cached_property
    def frame(self) -> float | None:
        multiple = 1.0
        for factor in self.factors:
            if factor.frame is None:
                return None
            multiple *= factor.frame
        return multiple

    @cached_property
    def reach(self) -> tuple[Indices | None, list[LinearMap]]:
        """The distinct entries of x that the map reads (None for all, in order), and the factors that follow."""
        indices, rest = None, list(self.factors)
        while rest and isinstance(last := rest[-1], Select) and last.frame:
            indices = last.indices if indices is None else indices[last.indices]
            rest.pop()
        return indices, rest

    @property
    def where(self) -> Indices | slice:
        return slice(None) if self.reach[0] is None else self.reach[0]

    @cached_property
    def local(self) -> LinearMap:
        indices, rest = self.reach
        return self if indices is None else Chain(indices.size, *rest)

    @cached_property
    def row_sums(self) -> Array:
        return self.local.magnitudes.apply(np.ones(self.local.shape[1]))

    @cached_property
    def scaling(self) -> Entries | None:
        """a, if the map is a·x[indices] with no zero in a."""
        scale: Entries = 1.0
        for factor in self.reach[1]:
            if not isinstance(factor, Diagonal):
                return None
            scale = scale * factor.values
        return collapsed(scale) if np.all(scale != 0) else None

    def preimage(self, adjoint_sum: Array) -> Array | None:
        """The y whose adjoint product is nearest to `adjoint_sum`, if the map's structure gives it at once."""
        if (scale := self.scaling) is not None:
            return self.apply(adjoint_sum) / scale**2
        return None if self.frame is None else self.apply(adjoint_sum) / self.frame


def _is_identity(factor: LinearMap) -> bool:
    if isinstance(factor, Diagonal):
        return isinstance(factor.values, float) and factor.values == 1
    whole = isinstance(factor, Select) and factor.shape[0] == factor.shape[1]
    return whole and isinstance(factor, Select) and np.array_equal(factor.indices, np.arange(factor.shape[1]))
