"""Maps that scale or pick entries."""

from functools import cached_property

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Entries, Indices, Matrix
from proxserve.solver.operators.linear_map import LinearMap


class _Entrywise(LinearMap):
    is_entrywise = is_explicit = True

    @property
    def entries(self) -> int:
        return self.shape[0]


class Diagonal(_Entrywise):
    """values∘x."""

    def __init__(self, values: Entries, size: int) -> None:
        self.shape = size, size
        self.values = collapsed(values)

    def apply(self, x: Array) -> Array:
        return self.values * x

    def adjoint(self, y: Array) -> Array:
        return self.values * y

    def norm(self) -> float:
        return float(np.max(np.abs(self.values)))

    def power(self, exponent: int) -> LinearMap:
        return Diagonal(np.abs(self.values) ** exponent, self.shape[0])

    def matrix(self) -> Matrix:
        return diagonal_matrix(np.broadcast_to(self.values, self.shape[0]))

    @cached_property
    def frame(self) -> float | None:
        square = collapsed(self.values**2)
        return square if isinstance(square, float) and square > 0 else None


class Select(_Entrywise):
    """x[indices]."""

    def __init__(self, indices: Indices, size: int) -> None:
        self.shape, self.indices = (indices.size, size), indices

    @cached_property
    def _most_repeats(self) -> int:
        return 1 if self.indices.size == 1 else int(np.unique_counts(self.indices).counts.max(initial=1))

    def apply(self, x: Array) -> Array:
        return x[self.indices]

    def adjoint(self, y: Array) -> Array:
        return np.asarray(np.bincount(self.indices, y, self.shape[1]), np.float64)

    def add_adjoint(self, y: Array, total: Array) -> None:
        np.add.at(total, self.indices, y)

    def norm(self) -> float:
        return float(np.sqrt(self._most_repeats))

    def power(self, exponent: int) -> LinearMap:
        return self

    def matrix(self) -> Matrix:
        return sparse.csr_array((np.ones(self.shape[0]), self.indices, np.arange(self.shape[0] + 1)), self.shape)

    @property
    def frame(self) -> float | None:
        return 1.0 if self._most_repeats == 1 else None


def collapsed(values: Entries) -> Entries:
    """One number, if all are the same."""
    if isinstance(values, float) or np.size(values) == 1:
        return float(values if isinstance(values, float) else np.ravel(values)[0])
    return first if np.all(values == (first := float(values.flat[0]))) else values


def diagonal_matrix(values: Array) -> Matrix:
    positions = np.arange(values.size + 1, dtype=np.int32)
    return sparse.csc_array((np.array(values), positions[:-1], positions), (values.size, values.size))
