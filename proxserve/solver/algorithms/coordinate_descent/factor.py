"""Newton steps on a face, through a Cholesky factor that is kept up as the face changes."""

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.coordinate_descent.face import Face
from proxserve.solver.control import Control
from proxserve.solver.kernels import cholesky
from proxserve.solver.kernels.coordinates import L2, SQUARE

# Added to the diagonal, relative to it. On a singular face the step then runs along the null space until a
# coordinate drops out, which is what the exact method would do.
DAMPING = 1e-12
# Costs are in Gram entries read by a sweep; the constants are measured.
CALL_COST = 2e4
PANEL = 96


class Factor:
    """RᵀR is the Hessian on the `members`."""

    def __init__(self, R: Array, members: Indices | None = None, damping: float = DAMPING) -> None:
        """`R` is room for the factor or, with `members`, a factor that was computed elsewhere."""
        self.R = R
        self._slots = np.empty(len(R), np.int64) if members is None else members.copy()
        self._size = 0 if members is None else members.size
        self._damping = damping

    @property
    def members(self) -> Indices:
        return self._slots[: self._size]

    def forget(self) -> None:
        self._size = 0

    def cost(self, free: Mask) -> float:
        """Of following the face to `free` and taking one step."""
        count = int(np.count_nonzero(free))
        return min(self._update_cost(free), _refactor_cost(count)) + 2 * count**2 + 10 * CALL_COST

    def follow(self, gram: Array, terms: Array, x: Array, free: Mask, control: Control) -> None:
        if self._update_cost(free) >= _refactor_cost(int(np.count_nonzero(free))):
            self._refactor(gram, terms, x, free, control)
            return
        leaving, joining = self._changes(free)
        for position in leaving[::-1]:
            control.check()
            cholesky.remove(self.R, self.members, position)
        for j in joining:
            control.check()
            self._slots[self._size] = j
            self._size += 1
            diagonal = terms[j, SQUARE] + terms[j, L2]
            cholesky.append(self.R, self.members, gram[j], diagonal * (1 + self._damping), diagonal * self._damping)

    def minimise(self, x: Array, descent: Array, face: Face, control: Control) -> float:
        """Step towards the face's minimiser, dropping each coordinate that gets in the way. Returns the cost."""
        cost = 0.0
        while (blocker := cholesky.advance(self.R, self.members, x, descent, face.floor, face.ceiling)) >= 0:
            control.check()
            cholesky.remove(self.R, self.members, blocker)
            cost += self._size**2 + (self._size - blocker) ** 2 + CALL_COST
        return cost

    def _changes(self, free: Mask) -> tuple[Indices, Indices]:
        """The positions that leave and the coordinates that join."""
        present = self.members >= 0
        joining = free.copy()
        joining[self.members[present]] = False
        return np.flatnonzero(present & ~free[self.members]), np.flatnonzero(joining)

    def _update_cost(self, free: Mask) -> float:
        if not self._size:
            return np.inf
        leaving, joining = self._changes(free)
        size = self._size + joining.size
        if size > min(self._slots.size, 1.3 * np.count_nonzero(free) + 10):
            return np.inf
        return (leaving.size + joining.size) * (0.6 * size**2 + CALL_COST)

    def _refactor(self, gram: Array, terms: Array, x: Array, free: Mask, control: Control) -> None:
        members = np.flatnonzero(free)
        # Small coefficients are the likeliest to leave, and leaving is cheapest from the end.
        members = members[np.argsort(-np.abs(x[members]) * np.sqrt(terms[members, SQUARE]))]
        size, self._size = members.size, 0
        while True:
            cholesky.take_square(gram, members, self.R)
            np.fill_diagonal(self.R[:size, :size], (terms[members, SQUARE] + terms[members, L2]) * (1 + self._damping))
            if _factor_in_place(self.R, size, control):
                break
            self._damping *= 100
        self._size = size
        self.members[:] = members


def _factor_in_place(storage: Array, size: int, control: Control) -> bool:
    """Cholesky by panels of rows, since one LAPACK call could not be cancelled. False if not positive definite."""
    R = storage[:size, :size]
    for first in range(0, size, PANEL):
        control.check()
        panel = R[first : first + PANEL, first:]
        width = len(panel)
        if first:
            panel -= R[:first, first : first + width].T @ R[:first, first:]
        # Not by SciPy, whose BLAS has threads of its own that would compete with NumPy's.
        try:
            corner = np.linalg.cholesky(panel[:, :width].T)
        except np.linalg.LinAlgError:
            return False
        panel[:, :width] = corner.T
        cholesky.solve_panel(storage, first, first + width, size)
    return True


def _refactor_cost(size: int) -> float:
    return size**3 / 16 + 6 * size**2
