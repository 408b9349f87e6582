"""The duality gap of a penalised regression, from the returned point and the original data alone.

For a dual point θ = w·q that sums to zero if there is an intercept, with r the residual and v = Aᵀθ,

    primal − dual = ½ Σᵢ wᵢ(rᵢ − qᵢ)² + Σⱼ [gⱼ(xⱼ) + gⱼ*(vⱼ) − xⱼvⱼ].

No term is negative, so a small gap is not the difference of two large numbers. Any q gives a valid bound;
the work is in finding a good one, starting from q = r.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from proxserve.arrays import EPSILON, Array, Mask
from proxserve.solver.certificates.projection import OutOfReach, Projector
from proxserve.solver.certificates.stages import Stages, check_alone
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.regression import Regression
from proxserve.solver.terms import Hints

# The gap is relative to the objective, or to a floor if that is more. Floors are shares of the loss at x = 0.
# A gap this small is a residual of 50 roundings of b, and passes whatever the tolerance.
ROUNDING_GAP = 1e-28
# Only a method that can get no further is given these: of the loss about the intercept, and of the whole loss.
LENIENT_FLOOR, LENIENT_ROUNDING_FLOOR = 1e-12, 1e-20
# Beside a penalty this weak for its column, the rounding in x alone spoils Aᵀr as a dual point.
WEAK_PENALTY = 1e-7
MOST_PROJECTIONS = 8


class RegressionCertificate:
    def __init__(self, problem: Regression, tol: float) -> None:
        self._problem, self.tol = problem, tol
        self._is_weighted = bool((problem.weights != 1).any())
        loss = self._loss(problem.b)
        centred_loss = self._loss(problem.b - self._mean(problem.b)) if problem.fit_intercept else loss
        lenient = max(LENIENT_FLOOR * centred_loss, LENIENT_ROUNDING_FLOOR * loss)
        self._floor = max(min(ROUNDING_GAP * loss / (tol or 1e-6), lenient), 1e-300)
        self._lenient_floor = max(self._floor, lenient)

    def scale(self, objective: float) -> float:
        return max(objective, self._floor)

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        return check_alone(self._problem.A, self.stages(x, control, thorough, exhausted, hints))

    def stages(self, x: Array, control: Control, thorough: bool, exhausted: bool, hints: Hints | None) -> Stages:
        problem = self._problem
        x = problem.clip(x) + 0.0  # Adding zero turns −0.0 into 0.0.
        (fitted,) = yield x[None]
        residual = problem.b - fitted
        if intercept := self._mean(residual):
            residual -= intercept
        objective = self._loss(residual) + float(np.abs(x) @ (problem.l1 + 0.5 * problem.l2 * np.abs(x)))
        scale = max(objective, self._higher_floor(x)) if exhausted else self.scale(objective)
        wanted, complete = self.tol * scale, True

        q = residual - self._mean(residual) if problem.fit_intercept else residual
        (v,) = yield self._weighted(q)[None]
        gap = self._best_gap(x, residual, q, v, wanted)
        if wanted < gap < np.inf:
            projected, complete = self._projected_gap(x, residual, q, v, wanted, control, thorough)
            gap = min(gap, projected)
        # Rounding can hide a residual of this size, so no smaller gap is claimed.
        gap = max(gap, EPSILON**2 * self._loss(fitted))
        lenient = self.tol * self.scale(objective) < gap <= wanted
        relative = gap / (scale if lenient else self.scale(objective)) if math.isfinite(objective) else np.inf
        return Verdict(x, intercept if problem.fit_intercept else None, objective, relative, complete, lenient)

    def _higher_floor(self, x: Array) -> float:
        if self._problem.b.any():
            return self._lenient_floor
        # With b = 0, only the terms that cancel in Ax have a scale.
        return LENIENT_ROUNDING_FLOOR * float(np.sum((self._projector.norms * x) ** 2)) + self._floor

    def _mean(self, values: Array) -> float:
        weights = self._problem.weights
        return float(weights @ values / weights.sum()) if self._problem.fit_intercept else 0.0

    def _weighted(self, values: Array) -> Array:
        return self._problem.weights * values if self._is_weighted else values

    def _loss(self, residual: Array) -> float:
        return 0.5 * float(self._weighted(residual) @ residual)

    def _best_gap(self, x: Array, residual: Array, q: Array, v: Array, wanted: float) -> float:
        """The least gap over a few multiples of q."""
        gap = np.inf
        for multiple in self._multiples(x, v):
            misfit = (1 - multiple) ** 2 * self._loss(q) if q is residual else self._loss(residual - multiple * q)
            candidate = misfit + self._penalty_gap(x, multiple * v)
            gap = candidate if candidate < gap else gap
            if gap <= wanted:
                break
        return gap

    def _multiples(self, x: Array, v: Array) -> Iterator[float]:
        """The first is just feasible. The second suits a tiny ridge or a far bound, the third an exact fit."""
        problem = self._problem
        (over,) = (np.abs(v) > problem.l1).nonzero()
        pulls = v[over]
        limit = np.where(pulls > 0, problem.upper[over], problem.lower[over])
        shrink = problem.l1[over] / np.abs(pulls) * (1 - 1e-15)
        yield (first := float(shrink[np.isinf(limit) & (problem.l2[over] == 0)].min(initial=1)))
        yield from (each for each in dict.fromkeys((shrink[x[over] != limit].min(initial=1), 0.0)) if each != first)

    def _penalty_gap(self, x: Array, v: Array) -> float:
        """Σⱼ gⱼ(xⱼ) + gⱼ*(vⱼ) − xⱼvⱼ, where gⱼ*(v) = vz − gⱼ(z) at its maximiser z."""
        problem = self._problem
        excess = np.abs(v) - problem.l1
        z = np.zeros(x.size)
        (over,) = (excess > 0).nonzero()
        z[over] = np.copysign(excess[over], v[over]) / problem.l2[over]
        z = problem.clip(z)
        return float(problem.l1 @ (np.abs(x) - np.abs(z)) + (0.5 * problem.l2 * (x + z) - v) @ (x - z))

    def _projected_gap(
        self, x: Array, residual: Array, q: Array, v: Array, wanted: float, control: Control, thorough: bool
    ) -> tuple[float, bool]:
        """Rescaling q cannot mend vⱼ where the penalty is none or weak, but a projection can.

        Returns the gap and whether the search ran to its end. vⱼ = 0 on the weak columns is always feasible,
        and is tried first; the penalty's slope on the whole support is tighter, but needs x nearly optimal.
        """
        problem, gap, complete = self._problem, np.inf, True
        slope = problem.l1 * np.sign(x) + problem.l2 * x
        attempts = [(self._weak, np.zeros(x.size))]
        if slope[self._weak].any():
            attempts.append((self._weak | (x != 0), slope))
        for columns, aim in attempts:
            try:
                for dual_point in self._projections(x, q, v, columns, aim, np.inf if thorough else wanted, control):
                    gap = min(gap, self._best_gap(x, residual, *dual_point, wanted))
                    if gap <= wanted:
                        return gap, True
            except (Interrupted, OutOfReach):
                complete = False
        return gap, complete

    def _projections(
        self, x: Array, q: Array, v: Array, columns: Mask, aim: Array, reach: float, control: Control
    ) -> Iterator[tuple[Array, Array]]:
        """Pairs (q, v) with v = aim on ever more of `columns`, sparing those whose v is feasible as it is."""
        problem, held = self._problem, np.zeros(x.size, bool)
        for _ in range(MOST_PROJECTIONS):
            pressed = ((v >= aim) & (x == problem.upper)) | ((v <= aim) & (x == problem.lower))
            resting = (x == 0) & (np.abs(v) < problem.l1)
            joining = columns & ~(pressed | resting | held)
            if not joining.any():
                return
            held |= joining
            projected = self._projector.project(q, held, aim[held], reach, control)
            if projected is None:
                return
            q, v = projected, np.where(held, aim, self._weighted(projected) @ problem.A)
            yield q, v

    @cached_property
    def _projector(self) -> Projector:
        return Projector(self._problem)

    @cached_property
    def _weak(self) -> Mask:
        problem, norms = self._problem, self._projector.norms
        weak_l1: Mask = problem.l1 <= WEAK_PENALTY * norms * np.sqrt(2 * self._loss(problem.b))
        return weak_l1 & (problem.l2 <= WEAK_PENALTY * norms**2)
