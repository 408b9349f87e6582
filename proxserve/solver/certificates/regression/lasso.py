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
from proxserve.solver.certificates.regression.columns import LEAST_GAIN, ROUNDING_SHARE, UNSHRUNK, CheckedColumns
from proxserve.solver.certificates.regression.projection import OutOfReach
from proxserve.solver.certificates.verdict import DILUTION, Verdict, relative_gap
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.problems.datafit import product
from proxserve.solver.problems.regression import Regression
from proxserve.solver.problems.terms import Hints

EXACT_FIT, STALLED_FIT = 1e-28, 1e-18
"""An objective below the first share of the loss at x = 0 is zero: it is a residual of 50 roundings of b.

It must also be below the second share of the loss about b's median, which alone will do once the method has stalled.
"""
GAIN_IN_DOUBT, OUTLIER = 1e-10, 1e-8
# Beside a penalty this weak for its column, the rounding in x alone spoils Aᵀr as a dual point.
WEAK_PENALTY = 1e-7
MOST_PROJECTIONS = 8


class RegressionCertificate:
    """Proves `optimal` for a `Regression`."""

    def __init__(self, problem: Regression, columns: CheckedColumns, strength: float, tol: float) -> None:
        """The problem's L1 penalty is `strength` times that of the columns."""
        self._problem, self.columns, self.tol = problem, columns, tol
        self._leverage = columns.leverage / strength if strength else math.inf
        self._is_weighted = bool((problem.weights != 1).any())
        self._null = self._whole = self._loss(problem.b)
        if problem.fit_intercept:
            self._null = self._loss(problem.b - self._mean(problem.b))

    @cached_property
    def _spread(self) -> float:
        """The loss about b's median, if every row were a usual one."""
        return self._usual_loss(self._problem.b - np.median(self._problem.b))

    @cached_property
    def _rounding(self) -> float:
        """The loss of a few roundings of a usual target, in every row."""
        return (4 * EPSILON) ** 2 * self._usual_loss(self._problem.b)

    def _usual_loss(self, residual: Array) -> float:
        sizes = np.abs(residual[residual != 0])
        return 0.5 * float(self._problem.weights.sum() * np.median(sizes) ** 2) if sizes.size else 0.0

    def scale(self, objective: float) -> float:
        """The objective, less any constant that dwarfs what x has gained."""
        zero = EXACT_FIT * self._whole
        if objective <= zero and objective <= (zero := min(zero, STALLED_FIT * self._spread)):
            return max(zero / (self.tol or 1e-6), 1e-300)
        return min(objective, max(DILUTION * abs(self._null - objective), LEAST_GAIN * objective))

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        problem, columns = self._problem, self.columns
        x = problem.clip(x) + 0.0  # Adding zero turns −0.0 into 0.0.
        (fitted,) = product(columns.given.A, x[:, None])
        residual = problem.b - fitted
        if intercept := self._mean(residual):
            residual -= intercept
        loss, penalty = self._loss(residual), float(np.abs(x) @ (problem.l1 + 0.5 * problem.l2 * np.abs(x)))
        length, allowed = math.sqrt(2 * loss), ROUNDING_SHARE * (self.tol or 1e-6) * (loss + penalty)
        error_bound = EPSILON * length * (math.sqrt(2 * self._whole) + 2 * self._leverage * (loss + penalty))
        if is_inexact := not error_bound < allowed:
            error = EPSILON * (math.sqrt(2 * self._whole) + float(columns.given.norms @ np.abs(x)))
            if not (error_bound := error * (length + error)) <= allowed and math.isfinite(loss):
                (residual, intercept), error_bound = self._exact_residual(x), 0.0
                length = math.sqrt(2 * (loss := self._loss(residual)))
        objective = loss + penalty
        scale = self.scale(objective)
        if scale < GAIN_IN_DOUBT * objective:  # A difference of objectives has then lost its digits.
            gain = DILUTION * (self._loss(fitted - self._mean(fitted)) + penalty)
            scale = max(min(objective, max(gain, self._zero_when_stalled(x) / (self.tol or 1e-6))), 1e-300)
        uncut = scale
        if float((self._weighted(residual) * residual).max()) > loss:  # One row is most of the loss.
            scale = min(scale, max(DILUTION * (self._usual_loss(residual) + penalty), OUTLIER * scale))
        if lenient := exhausted and self.tol * scale < objective <= self._zero_when_stalled(x):
            scale = objective / (self.tol or 1e-6) * 2
        wanted, complete = self.tol * scale, True

        q = residual - self._mean(residual) if problem.fit_intercept else residual
        v = self._weighted(q) @ columns.good.A
        v = columns.widened(v, length) if is_inexact else v
        gap = self._best_gap(x, residual, q, v, wanted) if columns.lost is None else objective
        if wanted < gap < np.inf and columns.lost is None:
            projected, complete = self._projected_gap(x, residual, q, v, wanted, uncut, control, thorough)
            gap = min(gap, projected)
        relative = relative_gap(gap, scale, objective) if math.isfinite(objective) else np.inf
        relative += error_bound / max(objective, scale) if 0 < objective < np.inf else 0.0
        obstacle = columns.obstacle(x, gap, math.sqrt(gap), relative <= self.tol) if is_inexact else None
        level = intercept if problem.fit_intercept else None
        return Verdict(x, level, objective, relative, complete, lenient, obstacle=obstacle)

    def _exact_residual(self, x: Array) -> tuple[Array, float]:
        """With the float nearest the best intercept."""
        residual = self.columns.fitted(x[:, None])[0] * -1.0 + self._problem.b
        intercept = self._mean(residual.high)
        intercept += self._mean((residual + -intercept).high)
        return (residual + -intercept).high, intercept

    def _zero_when_stalled(self, x: Array) -> float:
        if self._whole:
            return max(STALLED_FIT * self._spread, self._rounding)
        # With b = 0, only the terms that cancel in Ax have a scale.
        return 100 * EXACT_FIT * float(np.sum((self.columns.given.norms * x) ** 2))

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
            kept = 1.0 if multiple > 1 - UNSHRUNK else multiple
            misfit = (1 - kept) ** 2 * self._loss(q) if q is residual else self._loss(residual - kept * q)
            candidate = misfit + self._penalty_gap(x, multiple * v)
            gap = candidate if candidate < gap else gap
            if gap <= wanted:
                break
        return gap

    def _multiples(self, x: Array, v: Array) -> Iterator[float]:
        """The first is just feasible. The second suits a tiny ridge or a far bound, the third an exact fit."""
        problem = self._problem
        (over,) = (np.abs(v) > problem.l1).nonzero()
        correlations = v[over]
        limit = np.where(correlations > 0, problem.upper[over], problem.lower[over])
        shrink = problem.l1[over] / np.abs(correlations) * (1 - 1e-15)
        yield (first := float(shrink[np.isinf(limit) & (problem.l2[over] == 0)].min(initial=1)))
        yield from (each for each in dict.fromkeys((shrink[x[over] != limit].min(initial=1), 0.0)) if each != first)

    def _penalty_gap(self, x: Array, v: Array) -> float:
        """Σⱼ gⱼ(xⱼ) + gⱼ*(vⱼ) − xⱼvⱼ, where gⱼ*(v) = vz − gⱼ(z) at its maximiser z. Only rounding makes it negative."""
        problem = self._problem
        excess = np.abs(v) - problem.l1
        z = np.zeros(x.size)
        (over,) = (excess > 0).nonzero()
        z[over] = np.copysign(excess[over], v[over]) / problem.l2[over]
        z = problem.clip(z)
        return abs(float(problem.l1 @ (np.abs(x) - np.abs(z)) + (0.5 * problem.l2 * (x + z) - v) @ (x - z)))

    def _projected_gap(
        self,
        x: Array,
        residual: Array,
        q: Array,
        v: Array,
        wanted: float,
        scale: float,
        control: Control,
        thorough: bool,
    ) -> tuple[float, bool]:
        """Rescaling q cannot mend vⱼ where the penalty is none or weak, but a projection can.

        Returns the gap and whether the search ran to its end. vⱼ = 0 is always feasible, and is tried first;
        the penalty's slope on the whole support is tighter, but needs x nearly optimal.
        """
        problem, gap, complete, reach = self._problem, np.inf, True, np.inf if thorough else wanted
        slope = problem.l1 * np.sign(np.where(x != 0, x, v)) + problem.l2 * x
        attempts = [(problem.l1 + problem.l2 == 0, np.zeros(x.size))]
        if slope[self._weak].any() or (self._weak != attempts[0][0]).any():
            attempts += [(self._weak, np.zeros(x.size)), (self._weak | (x != 0), slope)]
        for columns, aim in attempts:
            try:
                for dual_point in self._projections(x, q, v, columns, aim, scale, reach, control):
                    gap = min(gap, self._best_gap(x, residual, *dual_point, wanted))
                    if gap <= wanted:
                        return gap, True
            except (Interrupted, OutOfReach):
                complete = False
        return gap, complete

    def _projections(
        self, x: Array, q: Array, v: Array, columns: Mask, aim: Array, scale: float, reach: float, control: Control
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
            loss = Squared(problem.b[None], problem.weights)
            if (slopes := self.columns.project(loss, -q[None], held, aim, control, scale, reach)) is None:
                return
            q = -slopes[0]
            v = self.columns.widened(self._weighted(q) @ self.columns.good.A, math.sqrt(2 * self._loss(q)))
            v = np.where(held, aim, v)
            yield q, v

    @cached_property
    def _weak(self) -> Mask:
        problem, norms = self._problem, self.columns.good.norms
        weak_l1: Mask = problem.l1 <= WEAK_PENALTY * norms * np.sqrt(2 * self._loss(problem.b))
        return weak_l1 & (problem.l2 <= WEAK_PENALTY * norms**2)
