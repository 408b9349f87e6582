"""The duality gap of a generalised linear model, from the returned point and the original data alone.

Take slopes y in the domain of the loss's conjugate, such that θ = −w·y sums to zero if there is an intercept. Split
v = Aᵀθ into u, within the unit ball of the dual of the penalty's norm N, and v − u, for the ridge and bounds R. Then

    primal − dual = Σᵢ wᵢ[ℓ(zᵢ) + ℓ*(yᵢ) − yᵢzᵢ] + [N(x) − xᵀu] + [R(x) + R*(v − u) − xᵀ(v − u)],

in which no bracket is negative. Any such y and u give a valid bound; the search starts from y = ℓ′(z).
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from itertools import chain

import numpy as np

from proxserve.arrays import EPSILON, Array, Mask
from proxserve.solver.certificates.regression.columns import LEAST_GAIN, ROUNDING_SHARE, UNSHRUNK, CheckedColumns
from proxserve.solver.certificates.regression.projection import Projector
from proxserve.solver.certificates.verdict import DILUTION, Verdict, relative_gap
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.functions.losses.loss import Loss
from proxserve.solver.functions.losses.residual import ResidualLoss, RobustLoss
from proxserve.solver.linear.compensated import DoubleDouble
from proxserve.solver.problems.datafit import DataFit, product
from proxserve.solver.problems.regulariser import Majorised, Regulariser
from proxserve.solver.problems.terms import Hints

LENIENT_FLOOR = 1e-12
"""Times the tolerance and the loss of a constant fit: an objective below that is zero, once the method has stalled."""
# Poisson's objective can pass through zero, so it has this floor: a share of its distance from the infimum.
CROSSING_FLOOR = 1e-3
# Beside a penalty this weak for its column, rounding in x alone spoils the rescaled slopes.
WEAK_PENALTY = 1e-7
WELL_FITTED = 1e-4
"""Where most rows are fitted exactly, this share of a constant fit's loss stands in for theirs."""
MOST_PROJECTIONS = 4
SMALLEST_TAIL = 1e-50

RUNAWAY = (
    "some rows are separable from the rest (by class, or as counts of zero), so the loss has no finite minimiser: "
    "the objective is at its limit, but some coefficients would grow for ever; a penalty on them, or l2 > 0, stops that"
)


@dataclass
class GlmCertificate:
    """Proves `optimal`; or `stationary`, if the penalty is no norm."""

    fitting: DataFit
    columns: CheckedColumns
    penalty: Regulariser
    strength: float
    """The penalty is this multiple of the columns' own."""
    tol: float

    def scale(self, objective: float) -> float:
        """The objective, less any constant that dwarfs what x can change of it."""
        excess = objective - self.fitting.loss.infimum
        most = max(DILUTION * self.fitting.variation(excess), LEAST_GAIN * excess)
        return max(min(max(abs(objective), CROSSING_FLOOR * excess), most), 1e-300)

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        """The dual point's products are taken in good coordinates, where they keep their digits."""
        fitting, loss = self.fitting, self.fitting.loss
        x, intercept = self.penalty.clip(x) + 0.0, None
        z = product(self.columns.given.A, X := x.reshape(-1, loss.tasks))
        if fitting.fit_intercept:
            intercept = None if hints is None or (loss.is_quadratic and hints.x is None) else hints.intercept
            if intercept is None:
                intercept = (loss.b - z) @ loss.weights / loss.weights.sum() + fitting.shift
            z = z + (intercept - fitting.shift)[:, None]  # The intercept as it is returned, rounding and all.
        y, penalty = loss.slopes(z), self.penalty.value(x)
        excess, length = loss.excess(z) + penalty, math.sqrt(loss.total(y * y))
        leverage = self.columns.leverage / self.strength if self.strength else math.inf
        error_bound, allowed = EPSILON * length * 2 * leverage * excess, ROUNDING_SHARE * (self.tol or 1e-6) * excess
        if is_inexact := not error_bound < allowed or isinstance(self.penalty, Majorised):
            error = EPSILON * float((self.columns.given.norms @ np.abs(X)).sum())
            if not (error_bound := error * (length + error)) <= allowed and math.isfinite(excess):
                (loss, z), error_bound = self._exactly(x, intercept), 0.0
                excess, y = loss.excess(z) + penalty, loss.slopes(z)
        y = y if hints is None or hints.slopes is None else loss.dual_point(hints.slopes)
        level = float(intercept[0]) if intercept is not None and loss.tasks == 1 else intercept
        verdict = Verdict(x, level, excess + loss.infimum, np.inf)
        if isinstance(self.penalty, Majorised):
            verdict = verdict._replace(measure="gradient_mapping", claim="stationary")
        if not np.isfinite(excess):
            return verdict
        if isinstance(self.penalty, Majorised):
            value = self._stationarity(loss, x, z, y, excess)
            warning = self._runaway(x, y, control) if value <= self.tol else None
            return verdict._replace(relative_gap=value, warning=warning)

        scale, zero = self.scale(verdict.objective), fitting.loss.rounding
        if exhausted:
            zero = max(zero, self.tol * LENIENT_FLOOR * min(fitting.null_value, fitting.variation(0.0)))
        if isinstance(loss, RobustLoss):
            usual = max(fitting.usual_value(z, loss) + penalty, WELL_FITTED * min(fitting.variation(excess), excess))
            scale = min(scale, usual) if excess > DILUTION * usual else scale  # Outliers are nearly all of it.
        if lenient := self.tol * scale < excess <= zero:
            scale = 2 * excess / (self.tol or 1e-6)
        gap, complete, warning = excess, True, None  # That of y = 0.
        balanced = Projector(self.columns.good, np.zeros(X.shape, bool)).project(loss, y, X, control)
        first = self._correlation(y if balanced is None else balanced)
        first = self._widened(first, y) if is_inexact else first
        points = [] if balanced is None else [(balanced, first)]
        others = self._dual_points(x, y, first, scale, control, thorough or exhausted)
        try:
            for projected, v in () if lenient or self.columns.lost is not None else chain(points, others):
                gap = float(np.fmin(gap, self._gap(loss, x, z, projected, v)))
                if gap <= self.tol * scale:
                    warning = self._runaway(x, y, control)
                    break
        except Interrupted:
            complete = False
        relative = max(relative_gap(gap, scale, verdict.objective) + error_bound / max(excess, scale), EPSILON)
        obstacle = self.columns.obstacle(x, gap, length, relative <= self.tol) if is_inexact else None
        verdict = verdict._replace(relative_gap=relative, complete=complete, lenient=lenient)
        return verdict._replace(warning=warning, obstacle=obstacle)

    def _exactly(self, x: Array, intercept: Array | None) -> tuple[Loss, Array]:
        """The fitted values in compensated arithmetic. A loss of the residuals gets those, with targets of zero."""
        loss, rows = self.fitting.loss, self.columns.fitted(x.reshape(-1, self.fitting.loss.tasks))
        z = DoubleDouble(np.array([row.high for row in rows]), np.array([row.low for row in rows]))
        if intercept is not None:
            z = z + intercept[:, None] + -np.reshape(self.fitting.shift, (-1, 1))
        if isinstance(loss, ResidualLoss):
            z, loss = z + -loss.b, copy(loss)
            loss.b = np.zeros(loss.b.shape)
        return loss, z.high

    def _correlation(self, y: Array) -> Array:
        theta = -self.fitting.loss.weights * y
        return np.ravel(((theta[0] if len(theta) == 1 else theta) @ self.columns.good.A).T)

    def _widened(self, v: Array, y: Array) -> Array:
        """Entry by entry, since a sentinel's row adds no error once its slope has vanished."""
        error = EPSILON * np.ravel((np.abs(self.fitting.loss.weights * y) @ self.columns.magnitudes).T)
        return np.asarray(v + np.copysign(error, v))

    def _dual_points(
        self, x: Array, y: Array, v: Array, scale: float, control: Control, thorough: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Pairs (y, v), with v set on ever more entries: rescaling cannot mend it where the penalty is none or weak."""
        penalty = self.penalty
        for columns, aim in self._attempts(x, v, thorough):
            held, current = np.zeros(x.size, bool), v
            for _ in range(MOST_PROJECTIONS):
                pressed = ((current >= aim) & (x == penalty.upper)) | ((current <= aim) & (x == penalty.lower))
                if not (joining := columns & ~(pressed | held)).any():
                    break
                held |= joining
                if (projected := self.columns.project(self.fitting.loss, y, held, aim, control, scale)) is None:
                    break
                current = np.where(held, aim, self._widened(self._correlation(projected), projected))
                yield projected, current

    def _attempts(self, x: Array, v: Array, thorough: bool) -> Iterator[tuple[Mask, Array]]:
        """Entries, and what v should be on them. The subgradient is tighter than zero, but needs x nearly optimal."""
        penalty, loss, zero = self.penalty, self.fitting.loss, np.zeros(x.size)
        free = (penalty.thresholds == 0) & (penalty.l2 == 0)
        if free.any():
            yield free, zero
        if thorough:
            norms, slopes = np.repeat(self.columns.good.norms, loss.tasks), loss.slopes(self.fitting.fitted(zero, None))
            weak = penalty.thresholds <= WEAK_PENALTY * norms * np.sqrt(loss.total(slopes**2))
            if (weak & ~free).any():
                yield weak, zero
            # Rescaling would also cost a share of any constant in the loss, such as an outlier's.
            if (weak & ~free).any() or (isinstance(loss, RobustLoss)):
                yield free | (x != 0), penalty.subgradient(x, v) + penalty.l2 * x

    def _gap(self, loss: Loss, x: Array, z: Array, y: Array, v: Array) -> float:
        """All of the dual point is shrunk until u is feasible; or, with a ridge to take up the rest, u alone."""
        penalty = self.penalty
        u = penalty.norm_dual_part(x, v)
        shrink = 1 / max(penalty.dual_norm(u), 1.0)
        shrink = 1.0 if shrink > 1 - UNSHRUNK else shrink
        gap = loss.total(loss.gaps(z, shrink * y)) + penalty.ridge_gap(x, shrink * (v - u))
        if shrink < 1 and penalty.l2.any():
            gap = float(np.fmin(gap, loss.total(loss.gaps(z, y)) + penalty.ridge_gap(x, v - shrink * u)))
        return gap + max(penalty.norm(x) - shrink * float(x @ u), 0.0)

    def _runaway(self, x: Array, y: Array, control: Control) -> str | None:
        """A warning, if a Newton step on the entries that nothing holds back would mostly just shrink some tails.

        Near a true minimiser, what is left to gain is spread over rows whose slopes barely change.
        """
        loss, projected = self.fitting.loss, None
        if (before := loss.tails(y)) is None or not (free := self.penalty.tangent(x).unopposed(x) & (x != 0)).any():
            return None
        with suppress(Interrupted):
            projected = self.columns.project(loss, y, free, 0 * x, control, 0.0)
        if projected is None or (after := loss.tails(projected)) is None:
            return None
        gains = np.where(before > SMALLEST_TAIL, (after - before) ** 2 / before, 0.0)
        return RUNAWAY if loss.total(gains * (after < 0.5 * before)) > 0.5 * loss.total(gains) else None

    def _stationarity(self, loss: Loss, x: Array, z: Array, y: Array, excess: float) -> float:
        """The least subgradient, which is the gradient mapping of a short step, as a cosine with each column."""
        fitting = DataFit(self.columns.good.A, self.fitting.loss, self.fitting.fit_intercept)
        tangent = self.penalty.tangent(x)
        theta, unlevel = -loss.weights * y, 0.0
        floor = LENIENT_FLOOR * fitting.null_value + fitting.loss.rounding / (self.tol or 1e-6) ** 2
        floor = min(floor, LENIENT_FLOOR * loss.total(fitting.loss.slopes(0 * z) ** 2))
        length = np.sqrt(loss.total(y**2) + floor + 1e-300)
        if fitting.fit_intercept:
            unlevel = float(np.abs(theta.sum(axis=1)).max() / np.sqrt(loss.weights.sum()))
            theta = theta - loss.weights * theta.sum(axis=1, keepdims=True) / loss.weights.sum()
        v = fitting.correlate(theta) - tangent.l2 * x
        least = np.where(x == tangent.lower, -np.inf, np.where(x > 0, tangent.l1, -tangent.l1))
        most = np.where(x == tangent.upper, np.inf, np.where(x < 0, -tangent.l1, tangent.l1))
        misses = np.abs(v - np.clip(v, least, most)) / np.where(fitting.norms > 0, fitting.norms, 1)
        if kinks := loss.total(loss.gaps(z, y)) if isinstance(loss, ResidualLoss) else 0.0:
            # One wild row must not hide the others' distances from their kinks.
            usual = loss.weights.sum() * np.quantile(loss.excesses(z), 0.9) + self.penalty.value(x)
            kinks /= max(min(excess, usual), fitting.loss.rounding / (self.tol or 1e-6), 1e-300)
        return float(max(misses.max() / length, unlevel / length, kinks))
