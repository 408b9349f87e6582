"""The duality gaps of many points of a path at once, by matrix products.

The bound is that of `glm`, with just its first dual point: the slopes, balanced on the intercept and the unpenalised
columns by one Newton step, and shrunk until they are feasible. Where that is not enough, or where rounding or
outliers call for more care, the gap here is too large, and the point gets a check of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from proxserve.arrays import EPSILON, Array, Indices, Mask
from proxserve.solver.certificates.regression.columns import LEAST_GAIN, UNSHRUNK
from proxserve.solver.certificates.regression.glm import CROSSING_FLOOR
from proxserve.solver.certificates.regression.lasso import GAIN_IN_DOUBT
from proxserve.solver.certificates.verdict import DILUTION
from proxserve.solver.control import Control
from proxserve.solver.functions.losses.loss import Outline
from proxserve.solver.linear.gram import dense
from proxserve.solver.problems.datafit import CACHED_ENTRIES, DataFit
from proxserve.solver.problems.regulariser import LOWER, Regulariser

LONGEST_BALANCING = 1e-3
"""In the fitted values. A longer step is a sign of rows that an unpenalised column separates."""


@dataclass
class PathCertificate:
    """For a loss that has an outline, and a convex penalty."""

    fitting: DataFit
    unit: Regulariser
    """The penalty at λ = 1."""
    norms: Array
    """Of the columns as given, then of the intercept's, then of each task's targets if the loss subtracts those."""
    free: Indices
    """The columns that nothing holds back. They are well conditioned."""
    gram_lengths: Array | None = None
    """For data that was reduced by a Gram matrix, the lengths of its columns and targets."""

    def check(
        self, strengths: Array, X: Array, support: Indices, intercepts: Array | None, control: Control
    ) -> tuple[Array, Array]:
        """The objectives and relative gaps of the rows of X, which are zero off the support. Raises `Interrupted`."""
        A, loss, figures = self.fitting.A, self.fitting.loss, np.empty((7, len(X)))
        excess, pearson, length, balancing, penalty, shrink, gap = figures
        error, square_error = self._errors(X, support, intercepts)
        for some, z in self.fitting.along_path(X, support, intercepts):
            control.check()
            step = max(CACHED_ENTRIES // z[0].size, 1)
            for first in range(0, len(z), step):
                few = slice(first, first + step)
                figures[:4, some][:, few] = self._balance(loss.outline(z[few]), z[few], strengths[some][few])
            V = (z.reshape(-1, len(z.T)) @ A).reshape(len(z), loss.tasks, -1)
            widths = (EPSILON * length[some] + np.sqrt(square_error[some] * self._gram_rounding)) / strengths[some]
            figures[4:, some] = self._penalty(strengths[some], X[some], support, V, widths)

        lost = np.where(shrink > 1 - UNSHRUNK, 0.0, 1 - shrink)
        gap += np.fmin((np.sqrt(balancing) + lost * np.sqrt(pearson)) ** 2, balancing + lost * excess)
        excess += penalty
        rounding, scale = error * (length + error) + 3 * square_error, self._scales(excess, penalty)
        if loss.is_quadratic:
            rounding /= excess
        else:  # An outline's sums may cancel.
            rounding = (rounding + EPSILON * (abs(loss.infimum) + loss.weights.sum() + loss.total(loss.b))) / scale
        is_valid = (scale > 0) & self._are_feasible(X, support)
        return excess + loss.infimum, np.where(is_valid, np.maximum(gap / scale + rounding, EPSILON), np.inf)

    def _are_feasible(self, X: Array, support: Indices) -> Mask | bool:
        if not self._is_bounded:
            return True
        lower, upper = self.unit.table[LOWER:]
        excludes_zero = (lower > 0) | (upper < 0)
        excludes_zero[support] = False
        return np.asarray((X.clip(lower[support], upper[support]) == X).all(axis=1) & ~excludes_zero.any())

    @cached_property
    def _is_bounded(self) -> bool:
        return bool(np.isfinite(self.unit.table[LOWER:]).any())

    @cached_property
    def _gram_rounding(self) -> float:
        """Relative to the lengths of the two columns. A pivot that small is dropped."""
        return 0.0 if self.gram_lengths is None else EPSILON * self.gram_lengths.size

    def _errors(self, X: Array, support: Indices, intercepts: Array | None) -> tuple[Array, Array]:
        """Bounds on the rounding in the fitted values, and on what that of a Gram matrix is worth in the loss."""
        width, columns, sizes = self.fitting.A.shape[1], support // self.fitting.loss.tasks, np.abs(X)
        stake = sizes @ self.norms[columns] + self.norms[width + 1 :].sum()
        if intercepts is not None:
            stake += self.norms[width] * np.abs(intercepts).sum(axis=1)
        if (lengths := self.gram_lengths) is None:
            return EPSILON * stake, np.zeros(len(X))
        return EPSILON * stake, self._gram_rounding * (sizes @ lengths[columns] + lengths[width:].sum()) ** 2

    def _scales(self, excess: Array, penalty: Array) -> Array:
        """No larger than those of the single checks. The penalty stands in for a loss that an outlier may fill."""
        loss = self.fitting.loss
        if not loss.is_quadratic:
            return np.minimum(np.maximum(np.abs(excess + loss.infimum), CROSSING_FLOOR * excess), DILUTION * excess)
        gain = np.minimum(np.abs(self.fitting.null_value - excess), penalty)
        return np.where(gain > GAIN_IN_DOUBT * excess, np.minimum(excess, DILUTION * gain), LEAST_GAIN * excess)

    @cached_property
    def _basis(self) -> Array:
        """Of the intercept and the free columns, a row for each. They are orthogonal, with entries of at most 1."""
        ones = np.ones((int(self.fitting.fit_intercept), self.fitting.A.shape[0]))
        if not self.free.size:
            return ones
        basis = np.linalg.qr(np.column_stack([ones.T, dense(self.fitting.A[:, self.free])])).Q.T
        return np.ascontiguousarray(basis / np.abs(basis).max(axis=1, keepdims=True))

    def _balance(self, outline: Outline, out: Array, strengths: Array) -> tuple[Array, Array, Array, Array]:
        """Write θ/λ after the Newton step. Returns the excess, Pearson's sum, θ's length, and the step's Σ w·d²/ℓ″."""
        (excess, theta, curvature, pearson), basis, weights = outline, self._basis, self.fitting.loss.weights
        count, (size, tasks, rows), balancing = len(basis), theta.shape, np.zeros(len(theta))
        flat = theta.reshape(size, -1)
        length = np.sqrt(np.vecdot(flat, flat if self._is_unweighted else (theta / weights).reshape(size, -1)))
        if count:
            misses = (theta.reshape(-1, rows) @ basis.T).reshape(size, tasks, count)
            if (p := curvature.probabilities) is None:
                weighted = (
                    curvature.weights[..., None, :] * basis if self.free.size else curvature.weights[..., None, :]
                )
                steps = _solved(weighted @ basis.T, misses.swapaxes(1, 2)).swapaxes(1, 2)
                theta -= steps @ weighted if count > 1 else steps * weighted
            else:  # Raising all the classes alike changes nothing, so the last stays.
                spread = (p[:, :-1, None] * basis).reshape(size, -1, rows) if self.free.size else p[:, :-1]
                weighted, steps = spread * weights, np.zeros(misses.shape)
                hessian, within = -(weighted @ spread.swapaxes(1, 2)), weighted @ basis.T
                for first in range(0, spread.shape[1], count):
                    hessian[:, first : first + count, first : first + count] += within[:, first : first + count]
                steps[:, :-1] = _solved(hessian, misses[:, :-1].reshape(size, -1, 1)).reshape(size, -1, count)
                theta -= curvature.times(steps @ basis if self.free.size else steps)
            balancing = np.abs((steps * misses).sum(axis=(1, 2)))
            if not self.fitting.loss.is_quadratic:
                balancing[~(np.abs(steps).sum(axis=(1, 2)) <= LONGEST_BALANCING)] = np.inf
        np.multiply(theta, 1 / strengths[:, None, None], out=out)
        return excess, pearson, length, balancing

    @cached_property
    def _is_unweighted(self) -> bool:
        return bool((self.fitting.loss.weights == 1).all())

    def _penalty(
        self, strengths: Array, X: Array, support: Indices, V: Array, widths: Array
    ) -> tuple[Array, Array, Array]:
        """Its value, the factor that makes the dual point feasible, and its part of the gap.

        V has the correlations over λ, by task. Each may be wrong by the width times its column's norm.
        """
        unit, tasks = self.unit, V.shape[1]
        V[..., self.free] = 0.0
        if unit.omega.any():
            V = V.swapaxes(1, 2).reshape(len(V), -1)
            return _of_norms(unit, strengths, X, support, V + np.copysign(widths[:, None] * self._entry_norms, V))
        # Most entries rest at zero, inside their thresholds, and add nothing.
        peaks = np.maximum(V.max(axis=0), -V.min(axis=0)).ravel("F") + widths.max() * self._entry_norms
        peaks[support] = np.inf
        (involved,) = (~(peaks < unit.l1)).nonzero()
        x, v = np.zeros((len(X), involved.size)), V[:, involved % tasks, involved // tasks]
        x[:, involved.searchsorted(support)] = X
        speeds, sizes = np.abs(v) + widths[:, None] * self._entry_norms[involved], np.abs(x)
        v, (l1, _, _, l2, lower, upper) = np.copysign(speeds, v), unit.table[:, involved]
        if not (is_plain := not (self._is_bounded or l2.any())):  # A ridge or a bound takes up any excess, at a price.
            speeds[(l2 > 0) | (x == np.where(v > 0, upper, lower))] = 0.0
        shrink = np.minimum(np.fmin.reduce(l1 / speeds, axis=1, initial=np.inf) * (1 - 1e-15), 1.0)
        norm = strengths * (sizes @ l1)
        if is_plain:
            return norm, shrink, np.abs(norm - strengths * shrink * np.vecdot(x, v))
        v, l1 = v * (shrink * strengths)[:, None], l1 * strengths[:, None]
        excess = np.abs(v) - l1
        z = np.minimum(np.maximum(np.where(excess > 0, np.copysign(excess, v) / l2, 0.0), lower), upper)
        gap = (l1 * (sizes - np.abs(z)) + (0.5 * l2 * (x + z) - v) * (x - z)).sum(axis=1)
        return norm + 0.5 * (x * x) @ l2, shrink, np.abs(gap)

    @cached_property
    def _entry_norms(self) -> Array:
        """Zero on the free columns, whose correlations the balancing has made zero."""
        norms = (self.norms if self.gram_lengths is None else self.gram_lengths)[: self.fitting.A.shape[1]].copy()
        norms[self.free] = 0.0
        return np.repeat(norms, self.fitting.loss.tasks)


def _solved(hessians: Array, right: Array) -> Array:
    """NaN throughout if any is singular."""
    if hessians.shape[-1] == 1:
        return right / hessians
    try:
        return np.asarray(np.linalg.solve(hessians, right))
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)


def _of_norms(unit: Regulariser, strengths: Array, X: Array, support: Indices, V: Array) -> tuple[Array, Array, Array]:
    """As `_penalty`, for a norm that couples the entries."""
    found, x = np.empty((3, len(X))), np.zeros(V.shape[1])
    for row, strength in enumerate(strengths):
        penalty, x[support], v = unit.scaled(strength), X[row], strength * V[row]
        u = penalty.norm_dual_part(x, v)
        norm, shrink = penalty.norm(x), 1 / max(penalty.dual_norm(u), 1.0)
        gap = max(norm - shrink * float(x @ u), 0.0) + penalty.ridge_gap(x, shrink * (v - u))
        found[:, row] = norm + 0.5 * float((penalty.l2 * x) @ x), shrink, gap
    return found[0], found[1], found[2]
