"""The nearest point of a lattice, nearly: Lenstra, Lenstra and Lovász's reduction, then Babai's rounding."""

import numpy as np

from proxserve.arrays import Array

LOVASZ, MOST_SWAPS = 0.75, 2000


class Lattice:
    """A reduced basis."""

    def __init__(self, basis: Array) -> None:
        """Its columns are independent."""
        order = np.argsort(np.linalg.norm(basis, axis=0))
        Q, R = np.linalg.qr(basis[:, order])
        # One array, so that an operation on R's columns reaches the combinations, and one on its rows reaches Q.
        size = len(R)
        table = np.block([[R, Q.T], [np.eye(size)[:, order], np.zeros(Q.T.shape)]])
        self._R, self._Qt, self._combinations = table[:size, :size], table[:size, size:], table[size:, :size]
        R, at = self._R, 1
        for _ in range(MOST_SWAPS):
            if at == size:
                break
            for earlier in reversed(range(at)):
                if multiple := np.rint(R[earlier, at] / R[earlier, earlier]):
                    table[:, at] -= multiple * table[:, earlier]
            pair, (above, on) = slice(at - 1, at + 1), R[at - 1 : at + 1, at]
            if LOVASZ * R[at - 1, at - 1] ** 2 <= above**2 + on**2:
                at += 1
                continue
            table[:, pair] = table[:, pair][:, ::-1].copy()
            table[pair] = np.array([[above, on], [-on, above]]) / np.hypot(above, on) @ table[pair]
            R[at, at - 1], at = 0.0, max(at - 1, 1)

    def nearest(self, target: Array) -> Array:
        """Whole multiples of the basis that come near the target."""
        left, multiples = self._Qt @ target, np.zeros(len(self._R))
        for at in reversed(range(left.size)):
            multiples[at] = np.rint(left[at] / self._R[at, at])
            left = left - multiples[at] * self._R[:, at]
        return np.asarray(self._combinations @ multiples)
