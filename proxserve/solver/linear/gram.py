"""One part of a normal matrix."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Entries, Matrix
from proxserve.solver.control import Control
from proxserve.solver.operators.entrywise import diagonal_matrix
from proxserve.solver.operators.linear_map import LinearMap

BAND_WORK = 2e9


@dataclass(frozen=True)
class Gram:
    """KᵀWK for a diagonal W of weights ≥ 0; or, with a symmetric `middle` and one weight w, w·KᵀPK."""

    operator: LinearMap
    weights: Entries
    middle: LinearMap | None = None

    def weigh(self, image: Array) -> Array:
        return self.weights * (image if self.middle is None else self.middle.apply(image))

    @property
    def is_diagonal(self) -> bool:
        if self.middle is not None:
            return False
        return self.operator.is_entrywise or (isinstance(self.weights, float) and self.operator.is_orthogonal)

    @cached_property
    def row_weights(self) -> Array:
        weights = self.weights * (1.0 if self.middle is None else self.middle.matrix().diagonal())
        return np.broadcast_to(weights, self.operator.shape[0])

    @cached_property
    def local_diagonal(self) -> Array:
        """On the entries that the operator reads. Exact if `is_diagonal`; else a guide for scaling."""
        if self.is_diagonal and not self.operator.is_entrywise:
            return np.full(self.operator.shape[1], self.row_weights[0] * (self.operator.frame or 0.0))
        return np.abs(self.operator.local.squared.adjoint(np.abs(self.row_weights)))

    @property
    def entries(self) -> int:
        return max(self.operator.entries, 0 if self.middle is None else self.middle.entries)

    def bands(self, control: Control) -> Iterator[Array]:
        """√W·K, dense, some rows at a time."""
        K, size = self.operator.matrix(), self.operator.shape[1]
        K, height = K.tocsr() if sparse.issparse(K) else K, int(np.clip(BAND_WORK / size**2, 256, 4e6 / size + 256))
        for first in range(0, K.shape[0], height):
            control.check()
            yield dense(K[first : first + height]) * np.sqrt(self.row_weights[first : first + height, None])

    def dense(self, control: Control) -> Array:
        K, size = self.operator.matrix(), self.operator.shape[1]
        if self.middle is not None:
            return self.weights * dense(K.T @ (self.middle.matrix() @ K))
        if sparse.issparse(K) and K.nnz < 0.05 * K.shape[0] * size:
            return dense(K.T @ (diagonal_matrix(self.row_weights) @ K))
        return sum((band.T @ band for band in self.bands(control)), np.zeros((size, size)))


def diagonal_of(grams: Iterable[Gram], size: int, multiples: Iterable[float] | None = None) -> Array:
    """That of their sum."""
    total = np.zeros(size)
    for gram, multiple in _paired(grams, multiples):
        if multiple:
            total[gram.operator.where] += multiple * gram.local_diagonal
    return total


def product_of(grams: Iterable[Gram], x: Array, multiples: Iterable[float] | None = None) -> Array:
    """Their sum, times x."""
    total = np.zeros(x.size)
    for gram, multiple in _paired(grams, multiples):
        gram.operator.add_adjoint(multiple * gram.weigh(gram.operator.apply(x)), total)
    return total


def _paired(grams: Iterable[Gram], multiples: Iterable[float] | None) -> Iterable[tuple[Gram, float]]:
    return zip(grams, repeat(1.0)) if multiples is None else zip(grams, multiples, strict=True)


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
