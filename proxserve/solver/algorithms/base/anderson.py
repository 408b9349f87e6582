"""Anderson acceleration of a fixed-point iteration s⁺ = s + f(s), with a safeguard."""

import numpy as np
from scipy.linalg import lapack

from proxserve.arrays import Array

MEMORY, MOST_NUMBERS = 25, 2e6
# Beside the residuals' changes, and beside the steps: the second keeps a drifting iteration from leaping.
RIDGE, STEP_RIDGE = 1e-12, 1e-10


class Anderson:
    """Type II, with a short memory and a ridge (Walker and Ni, 2011)."""

    def __init__(self, size: int) -> None:
        self._depth = int(np.clip(min(MOST_NUMBERS / (size + 1), size + 1), 5, MEMORY))
        self._moves, self._changes = np.zeros((2, self._depth, size))
        self._gram = np.zeros((self._depth, self._depth))
        self.reset()

    def reset(self) -> None:
        self._count = 0
        self._last: tuple[Array, Array, float] | None = None

    def advance(self, point: Array, residual: Array) -> Array:
        """The next point. If this one was extrapolated and proved worse, it is the plain step from the one before."""
        plain, size = point + residual, float(residual @ residual)
        if self._last is None:
            self._last = plain, residual, size
            return plain
        last_plain, last_residual, last_size = self._last
        if self._count and not size <= 1.5 * last_size:
            self.reset()
            return last_plain
        self._last, slot = (plain, residual, size), self._count % self._depth
        self._count += 1
        used = min(self._count, self._depth)
        move, change = self._moves[slot], self._changes[slot]
        np.subtract(plain, last_plain, out=move)
        np.subtract(residual, last_residual, out=change)
        self._gram[slot, :used] = self._gram[:used, slot] = self._changes[:used] @ change
        self._gram[slot, slot] += RIDGE * self._gram[slot, slot] + STEP_RIDGE * (move @ move)
        _, weights, failed = lapack.dposv(self._gram[:used, :used], self._changes[:used] @ residual)
        leap: Array = weights @ self._moves[:used]
        # Where the residual is bounded, the safeguard would not notice a leap far away.
        if failed or not leap @ leap <= plain @ plain:
            self.reset()
            return plain
        return plain - leap
