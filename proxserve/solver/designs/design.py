"""The matrix B = √W (A − 1μᵀ) of a weighted regression whose intercept has been eliminated. B is never formed."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Indices, Indices32, Matrix
from proxserve.solver.control import Control
from proxserve.solver.operators.matrices import ImplicitMap

# A column whose spread is this small beside its mean (both squared) is constant but for rounding.
CONSTANT_COLUMN = 1e-29
LARGEST_IMPLICIT_MEAN = 100
BAND_ENTRIES = 1 << 18


class Block(NamedTuple):
    """Some columns of B, in the form that the coordinate kernels take."""

    starts: Indices
    rows: Indices32
    data: Array
    offsets: Array


class Design(ImplicitMap):
    """B, with the column access and the costs that coordinate descent needs."""

    entry_cost = 1.0
    """Of reading an entry, over that of a dense one."""
    favours_gram = False
    """Whether a Gram matrix always pays where it is used for long, or where sweeps would need a copy at every step."""

    def __init__(self, A: Matrix, weights: Array, centre: bool, b: Array | None, control: Control | None) -> None:
        super().__init__(A, control)
        self.A, self.centre, weights = A, centre, np.ascontiguousarray(weights)
        self.total_weight = float(weights.sum())
        self.means, self.squares = np.zeros(A.shape[1]), np.zeros(A.shape[1])
        self.is_weighted = self.total_weight != weights.size or weights.min() != 1
        self.weights, self.root_weights = weights, np.sqrt(weights) if self.is_weighted else weights
        self.target = self.root_weights if b is None else self.transform(b)
        """b, if that was given, as `transform` makes it."""
        self._target_correlation = self._measure()
        if centre:
            self.squares[self.squares <= CONSTANT_COLUMN * self.total_weight * self.means**2] = 0.0

    def transform(self, b: Array) -> Array:
        """Centre and weight a target as the columns are."""
        if self.centre:
            b = b - self.weights @ b / self.total_weight
            b -= self.weights @ b / self.total_weight
        return np.ascontiguousarray(self._rooted(b))

    def _rooted(self, values: Array) -> Array:
        return self.root_weights * values if self.is_weighted else values

    def residual_and_correlation(self, x: Array) -> tuple[Array, Array]:
        """The target less Bx, and Bᵀ times that. At zero, the pass that measured the columns has found it."""
        if self._target_correlation is not None and not np.count_nonzero(x):
            return self.target, self._target_correlation
        residual = self.target - self.apply(x)
        return residual, self.adjoint(residual)

    def apply(self, x: Array) -> Array:
        return self._rooted(self.combine(x))

    def adjoint(self, y: Array) -> Array:
        weighted = self._rooted(y)
        products = self.correlate(weighted)
        if self.centre:
            products -= weighted.sum() * self.means
        return products

    def bands(self, columns: Indices) -> Iterator[tuple[slice, Array]]:
        """These columns of B, a band of rows at a time, each band transposed and dense."""
        return ((rows, self._band(columns, rows)) for rows in self._rows_of_bands(columns.size))

    def _rows_of_bands(self, width: int) -> Iterator[slice]:
        rows, height = self.shape[0], max(256, BAND_ENTRIES // width)
        return (slice(first, min(first + height, rows)) for first in range(0, rows, height))

    def is_whole(self, columns: Indices) -> bool:
        """Whether these are all the columns, in order."""
        return columns.size == self.shape[1] and bool((columns[1:] > columns[:-1]).all())

    def taken(self, columns: Indices) -> Matrix:
        """These columns of A, as they are."""
        return self.A[:, columns]

    @abstractmethod
    def block(self, columns: Indices, control: Control) -> Block: ...

    @abstractmethod
    def view(self, columns: Indices, control: Control) -> Block:
        """A block whose dense columns need not be next to each other. It may share the data's memory."""

    def _offsets(self, means: Array) -> Array:
        """For each column, the multiple of the unit vector √w/‖√w‖ that centres it."""
        return means * math.sqrt(self.total_weight)

    @cached_property
    def is_raw(self) -> bool:
        """Whether A can stand for B, with the means taken off afterwards. A mean that dominates would cancel digits."""
        if self.is_weighted or not self.centre:
            return not self.is_weighted
        return bool((self.total_weight * self.means**2 <= LARGEST_IMPLICIT_MEAN * self.squares).all())

    @property
    @abstractmethod
    def view_cost(self) -> float:
        """That of `view`, in sweeps over its columns."""

    @abstractmethod
    def entries_of(self, columns: Indices) -> int: ...

    @abstractmethod
    def extend_gram(self, gram: Array, columns: Indices, known: int, control: Control) -> None:
        """Complete the Gram matrix of `columns`, of which the first `known` are filled in."""

    @abstractmethod
    def gram_cost(self, columns: Indices) -> float:
        """The cost of building their Gram matrix, as the number of entries that sweeps would read in that time."""

    @abstractmethod
    def columns_per_pass(self) -> int:
        """How many columns a working set can take on for about the cost of one more pass over all of A."""

    @abstractmethod
    def is_worth_whole(self, size: int) -> bool:
        """Whether going from this many columns to the Gram matrix of all costs only a few passes over A."""

    @abstractmethod
    def _measure(self) -> Array | None:
        """Fills in the means and squares. Returns the target's correlation, if that costs next to nothing more."""

    @abstractmethod
    def combine(self, x: Array) -> Array:
        """(A − 1μᵀ)x, without the weights."""

    @abstractmethod
    def correlate(self, y: Array) -> Array:
        """Aᵀy, without the weights or the means."""

    @abstractmethod
    def _band(self, columns: Indices, rows: slice) -> Array: ...
