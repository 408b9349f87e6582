"""A matrix in factors, and its packing into the one vector that the driver passes around."""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from proxserve.arrays import Array, Indices, Shape
from proxserve.solver.linear.factors import thin_svd

BAND_ENTRIES = 1 << 17


class LowRank(NamedTuple):
    """U diag(s) Vᵀ."""

    U: Array
    s: Array
    V: Array

    @staticmethod
    def rank_of(size: int, shape: Shape) -> int:
        """That of factors packed into this many numbers."""
        return size // (sum(shape) + 1)

    @classmethod
    def unpacked(cls, x: Array, shape: Shape) -> Self:
        rank = cls.rank_of(x.size, shape)
        U, s, V = np.split(x, [shape[0] * rank, (shape[0] + 1) * rank])
        return cls(U.reshape(shape[0], rank), s, V.reshape(shape[1], rank))

    @classmethod
    def of(cls, matrix: Array) -> Self:
        U, s, Vt = thin_svd(matrix)
        return cls(U, s, Vt.T)

    def packed(self) -> Array:
        return np.concatenate([self.U.ravel(), self.s, self.V.ravel()])

    def transposed(self) -> "LowRank":
        return LowRank(self.V, self.s, self.U)

    def above(self, least: float) -> "LowRank":
        kept = self.s > least
        return LowRank(self.U.compress(kept, axis=1), self.s[kept], self.V.compress(kept, axis=1))

    def orthonormal(self) -> "LowRank":
        """The same matrix as its singular value decomposition, less what is only rounding."""
        if not self.s.size:
            return self
        (left, R), (right, S) = (linalg.qr(side, mode="economic", check_finite=False) for side in (self.U, self.V))
        core = LowRank.of((R * self.s) @ S.T)
        core = core.above(1e-15 * core.s[0])
        return LowRank(left @ core.U, core.s, right @ core.V)

    def dense(self) -> Array:
        return np.asarray((self.U * self.s) @ self.V.T)

    def at(self, rows: Indices, cols: Indices) -> Array:
        scaled, values, height = self.V * self.s, np.empty(rows.size), BAND_ENTRIES // (self.s.size + 1)
        for first in range(0, rows.size, height):
            band = slice(first, first + height)
            values[band] = np.einsum("ek,ek->e", self.U.take(rows[band], axis=0), scaled.take(cols[band], axis=0))
        return values
