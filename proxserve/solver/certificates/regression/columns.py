"""What the checks of all regressions need of the columns: exact fits, and a sound basis for projecting on some."""

import math
from functools import cached_property

import numpy as np

from proxserve.arrays import EPSILON, Array, Mask, Matrix
from proxserve.solver.certificates.regression.projection import Projector
from proxserve.solver.certificates.verdict import Obstacle
from proxserve.solver.control import Control
from proxserve.solver.coordinates.columns import Mixed
from proxserve.solver.functions.losses.loss import Loss
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble

ROUNDING_SHARE = 0.1
"""Once rounding may be worth this share of the tolerance, float64 cannot decide."""
UNSHRUNK = 1e-14
"""A dual point this little outside its domain counts as rounding. Shrinking it costs a share of any constant."""
LEAST_GAIN = 1e-20
"""Where x = 0 is the optimum, nothing is gained, and the gap is relative to this share of the objective."""


class CheckedColumns:
    """The columns as given, and in good coordinates. They serve every λ."""

    def __init__(self, mixed: Mixed, is_free: Mask | None, thresholds: Array) -> None:
        """`mixed` has made the free columns well conditioned. `thresholds` are the columns' penalties at λ = 1."""
        self.given, self.good, self._is_free = mixed.given, mixed.columns, is_free
        self.is_changed, self.lost = mixed.T is not None, mixed.lost
        self._tied = mixed.tied
        self._held: tuple[bytes, Mixed, Projector] | None = None
        self.leverage = float((self.given.norms / thresholds).max()) if is_free is None else math.inf
        """Times ε‖θ‖/λ, this bounds what rounding in Ax and in Aᵀθ is worth, as a share of the penalty."""

    @cached_property
    def magnitudes(self) -> Matrix:
        return abs(self.good.A)

    def fitted(self, X: Array) -> list[DoubleDouble]:
        """AX in compensated arithmetic, a task at a time."""
        used = np.flatnonzero(X.any(axis=1))
        A = self.given.A if used.size == len(X) else self.given.A[:, used]
        return [compensated.product(A, DoubleDouble.of(x)) for x in X[used].T]

    def widened(self, v: Array, length: float) -> Array:
        """Aᵀθ, moved outward by a bound on its error, for a θ of this length."""
        return np.asarray(v + np.copysign(EPSILON * length * self.good.norms, v))

    def project(
        self, loss: Loss, y: Array, held: Mask, aim: Array, control: Control, scale: float, reach: float = math.inf
    ) -> Array | None:
        """As `Projector.project`, on a well-conditioned basis of the held columns.

        Only there is a small cosine with each enough. None if they differ by less than float64 can resolve.
        """
        held, aim = held.reshape(-1, loss.tasks), (aim * held).reshape(-1, loss.tasks)
        if self._held is None or self._held[0] != held.tobytes():
            whole, mixed = np.asarray(held.all(axis=1)), Mixed(self.good)
            if self._is_free is None or (whole & ~self._is_free).any():
                mixed = self.good.mixing(whole.nonzero()[0], np.empty(0, np.int64), control)
            self._held = held.tobytes(), mixed, Projector(mixed.columns, held)
            self._tied = mixed.tied if self._tied is None else self._tied
        _, mixed, projector = self._held
        aim = aim if mixed.T is None else mixed.aims(aim.T).T
        return projector.project(loss, y, aim, control, scale, reach) if mixed.lost is None else None

    def obstacle(self, x: Array, gap: float, length: float, is_proven: bool) -> Obstacle | None:
        """`length` is that of the loss's slopes."""
        lost = self.lost if self.lost is not None or self._held is None else self._held[1].lost
        if (column := self._tied if is_proven or lost is None else lost) is not None:
            return Obstacle("dependent", column)
        if is_proven:
            return None
        stakes = self.given.norms * np.abs(x).reshape(self.given.norms.size, -1).max(axis=1)
        return Obstacle("coarse", int(stakes.argmax())) if gap <= 10 * EPSILON * length * stakes.sum() else None
