"""What every linear operator offers: products, bounds, magnitudes, structure and, if it is small, its matrix."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from proxserve.arrays import Array, Indices, Matrix

# A matrix-free operator is written out, to be factored, only up to this many entries.
MOST_WRITTEN_ENTRIES = 3_000_000


class LinearMap(ABC):
    """Acts on flat vectors. A product may return its argument, so neither may be changed in place."""

    shape: tuple[int, int]

    @abstractmethod
    def apply(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    @abstractmethod
    def norm(self) -> float:
        """An upper bound on the largest singular value."""

    @abstractmethod
    def power(self, exponent: int) -> "LinearMap":
        """The map with entries |aᵢⱼ|ᵉˣᵖᵒⁿᵉⁿᵗ, or about those: it only sets scales."""

    @abstractmethod
    def matrix(self) -> Matrix:
        """Dense or sparse. Ask `is_explicit` first."""

    @property
    @abstractmethod
    def entries(self) -> int:
        """How many numbers `matrix` stores."""

    @property
    def is_explicit(self) -> bool:
        return self.entries <= MOST_WRITTEN_ENTRIES

    @property
    def frame(self) -> float | None:
        """ν, if AAᵀ = νI."""
        return None

    @property
    def is_entrywise(self) -> bool:
        """Whether each entry of the image depends on one entry of x, which makes AᵀWA diagonal."""
        return False

    @property
    def is_orthogonal(self) -> bool:
        """Up to a scalar."""
        return self.shape[0] == self.shape[1] and self.frame is not None

    @property
    def where(self) -> Indices | slice:
        """The entries of x that it reads. With `local`, a term on a few entries costs no vector of full length."""
        return slice(None)

    @property
    def local(self) -> "LinearMap":
        """The same map, of x[where]."""
        return self

    def add_adjoint(self, y: Array, total: Array) -> None:
        total += self.adjoint(y)

    @cached_property
    def magnitudes(self) -> "LinearMap":
        return self.power(1)

    @cached_property
    def squared(self) -> "LinearMap":
        return self.power(2)

    @cached_property
    def row_sums(self) -> Array:
        return self.magnitudes.apply(np.ones(self.shape[1]))

    @cached_property
    def column_sums(self) -> Array:
        """Of the columns at `where`."""
        return self.local.magnitudes.adjoint(np.ones(self.shape[0]))


class Flat(LinearMap):
    """A square map whose entries are all alike."""

    def __init__(self, size: int, entry: float) -> None:
        self.shape, self._entry = (size, size), entry

    def apply(self, x: Array) -> Array:
        return np.full(x.size, self._entry * x.sum())

    def adjoint(self, y: Array) -> Array:
        return self.apply(y)

    def norm(self) -> float:
        return self._entry * self.shape[0]

    def power(self, exponent: int) -> LinearMap:
        return Flat(self.shape[0], self._entry**exponent)

    def matrix(self) -> Matrix:
        return np.full(self.shape, self._entry)

    @property
    def entries(self) -> int:
        return math.prod(self.shape)
