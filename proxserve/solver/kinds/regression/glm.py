"""The kind `glm`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from proxserve.arrays import Array
from proxserve.errors import refusal
from proxserve.schema.kinds.glm import Glm
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.newton.multipliers import Multipliers, is_kinked
from proxserve.solver.algorithms.newton.outer import ProximalNewton
from proxserve.solver.certificates.regression.columns import CheckedColumns
from proxserve.solver.certificates.regression.glm import GlmCertificate
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.coordinates.columns import Mixed
from proxserve.solver.designs.design import Design
from proxserve.solver.designs.layouts import design_of
from proxserve.solver.driver.loop import Driver
from proxserve.solver.functions.losses.loss import LOSSES, Loss
from proxserve.solver.functions.losses.residual import ResidualLoss, RobustLoss
from proxserve.solver.kinds.family import APPROXIMATE, NOTHING_LEAVES_ZERO
from proxserve.solver.kinds.regression.conditioning import Conditioning
from proxserve.solver.kinds.regression.family import EXACT_FIT, RegressionFamily, loss_of
from proxserve.solver.kinds.regression.outliers import past_outliers, trimmed
from proxserve.solver.kinds.regression.textbook import GlmTextbook
from proxserve.solver.planning.methods import TUNED
from proxserve.solver.problems.datafit import DataFit
from proxserve.solver.problems.regulariser import L2, Regulariser, unit_regulariser
from proxserve.solver.problems.sample import Sample

NULL_MODEL_TOLERANCE, NULL_MODEL_ITERATIONS = 1e-14, 300
NULL_QUANTILE_TOLERANCE = 1e-10
MOST_TIE_TRIALS, TIE_DESCENTS = 40, 8
LONGEST_FORESIGHT = 0.7
"""The strong rule looks ahead to no less than this share of λ."""


class GlmFamily(RegressionFamily):
    """Any loss and penalty, by the proximal Newton method."""

    problem: Glm

    def _build(self) -> None:
        sample = self.sample.rows(self.sample.weights > 0)
        shift = np.zeros(self.problem.tasks)
        if self.fit_intercept and self.setting.method in TUNED and issubclass(LOSSES[self.problem.loss], ResidualLoss):
            # A large common offset would cost the residuals their digits, and taking off a near one is exact.
            shift = np.median(sample.targets, axis=1)
            sample = replace(sample, targets=sample.targets - shift[:, None])
        self._fitting = DataFit(sample.A, loss_of(self.problem, sample), self.fit_intercept, shift)
        self.design = design_of(sample.A, sample.weights, self.fit_intercept)
        self._unit = unit_regulariser(self.problem, self.scales, self.ridge)
        self.require_computable(self._unit.l2)
        self._work, design = self._conditioned(sample)
        self._newton, loss = ProximalNewton(self._work, design, self._unit, self.setting.control), self._work.loss
        self._multipliers = Multipliers(self._newton, loss) if is_kinked(loss) else None
        is_tuned = self.setting.method in TUNED
        self._textbook = None if is_tuned else GlmTextbook(self._fitting, self._unit.l2, self.setting)
        self._earlier: list[tuple[float, Array]] = []
        """The last three λ with their solutions."""
        self._strength: float | None = None

    def _conditioned(self, sample: Sample) -> tuple[DataFit, Design]:
        """The data that the tuned methods work on."""
        unit, fitting, is_free, by_column = self._unit, self._fitting, None, (-1, self.problem.tasks)
        if not (self.problem.is_regularised and unit.holds_all):
            is_unbounded = np.isinf(unit.lower) & np.isinf(unit.upper)
            is_free = is_unbounded & (unit.units * self.problem.is_regularised + unit.l2 == 0)
            is_free = is_free.reshape(by_column).all(axis=1)
        targets = sample.targets if isinstance(fitting.loss, ResidualLoss) else None
        parts = is_free, targets, (unit.lower, unit.upper), self.setting.control, fitting.shift
        self.conditioning = conditioning = Conditioning(self.design, *parts)
        thresholds = unit.thresholds.reshape(by_column).min(axis=1)
        self._columns = CheckedColumns(conditioning.mixed, conditioning.is_free, thresholds)
        if not conditioning.is_changed:
            return fitting, self.design
        targets = sample.targets if conditioning.targets is None else conditioning.targets
        sample = Sample(conditioning.mixed.columns.A, targets, sample.weights)
        work = DataFit(sample.A, loss_of(self.problem, sample), self.fit_intercept)
        return work, design_of(sample.A, sample.weights, self.fit_intercept)

    def lambda_max(self) -> float:
        zero, loss, multipliers = np.zeros(self.start.size), self._work.loss, self._multipliers
        if not (unit := self._unit.tangent(zero)).thresholds.any() and self._unit.units.any():
            raise refusal("a smooth penalty sets nothing to zero, so there is no λ_max; give λ itself", "problem")
        if unit.holds_all and not isinstance(loss, RobustLoss):
            state = next(self._newton.states(loss, unit, zero, 0.0, None, None))  # Its start is the null model.
            null = Verdict(zero, None, state.objective, 0.0)
        else:
            null = self._quietly(unit.pinned(), zero, NULL_QUANTILE_TOLERANCE if multipliers else NULL_MODEL_TOLERANCE)
        if not null.relative_gap <= 1e-8:
            self.setting.warn(APPROXIMATE)
        self.start_at_null(null.x)
        is_exact = null.objective - loss.infimum <= max(EXACT_FIT * self._work.null_value, loss.rounding)
        strength = 0.0 if is_exact else unit.dual_norm(unit.norm_dual_part(zero, self._newton.correlation))
        if strength and multipliers and multipliers.ties() > self.fit_intercept + np.count_nonzero(null.x):
            strength = self._least_lambda_max(null, strength)
        if strength == 0:
            self.setting.warn(NOTHING_LEAVES_ZERO)
        return strength

    def _quietly(self, penalty: Regulariser, start: Array, tol: float) -> Verdict:
        columns = CheckedColumns(Mixed(self._columns.good), self.conditioning.is_free, np.zeros(1))
        certificate = GlmCertificate(self._work, columns, penalty, 0.0, tol)
        driver = Driver(certificate, NULL_MODEL_ITERATIONS, self.setting.control)
        return driver.run(self._tuned(penalty, start, tol, None, None)).verdict

    def _least_lambda_max(self, null: Verdict, strength: float) -> float:
        """Rows tied at the kink leave a choice of subgradients, and so of λ_max. Dinkelbach's method finds the least.

        At any λ below λ_max, the solution's gain over the null model, divided by its norm, is a nearer λ from below.
        """
        table, point = self._unit.table.copy(), self._newton.point
        table[L2, self._unit.thresholds > 0] = 0.0  # A ridge has no slope at zero, and would only slow this down.
        unit, is_below = replace(self._unit, table=table).tangent(0 * null.x), False
        for trial in range(MOST_TIE_TRIALS):
            strength = strength if is_below else 0.0 if trial >= TIE_DESCENTS else strength / 4
            verdict = self._quietly(unit.scaled(strength), null.x, NULL_QUANTILE_TOLERANCE)
            gain = null.objective - verdict.objective
            if gain > 10 * NULL_QUANTILE_TOLERANCE * null.objective and (norm := unit.norm(verdict.x)):
                strength, is_below = strength + gain / norm, True
            elif is_below or not strength or not verdict.relative_gap <= 1e-8:
                break
        if not verdict.relative_gap <= 1e-8:
            self.setting.warn("λ is approximate: with rows tied at the kink, the search for λ_max did not converge")
        self._newton.point = point
        return strength

    def certificate(self, strength: float) -> Certificate:
        tol = self.setting.options.tol
        return GlmCertificate(self._fitting, self._columns, self._unit.scaled(strength), strength, tol)

    def _model(self) -> tuple[DataFit, Regulariser] | None:
        is_plain = self.problem.penalty.is_norm and type(self._fitting.loss).outline is not Loss.outline
        return (self._fitting, self._unit) if is_plain else None

    def states(self, strength: float, start: Array) -> Iterator[State]:
        if self._textbook:
            return self._textbook.states(self._unit.scaled(strength), start)
        return past_outliers(self._newton_states(strength, start), partial(self._trimmed_states, strength))

    def _trimmed_states(self, strength: float, state: State) -> Iterator[State]:
        """Those on a copy of the data without its outliers, with the true objective. There may be none."""
        fitting, counted = self._fitting, self.sample.weights > 0
        loss, penalty = fitting.loss, self._unit.scaled(strength)

        def fitted(at: State) -> Array:
            intercept = at.hints().intercept if at.hints and self.fit_intercept else None
            return fitting.fitted(at.x, None if intercept is None else intercept - fitting.shift)

        sample, kept = trimmed(self.sample.rows(counted), fitting, state.x, fitted(state))
        counted[counted] = kept
        if sample is not None and not self.problem.obstacle(counted):
            for each in self.on(sample)._newton_states(strength, state.x):
                yield replace(each, objective=loss.excess(fitted(each)) + loss.infimum + penalty.value(each.x))

    def _newton_states(self, strength: float, start: Array) -> Iterator[State]:
        penalty, tol = self._unit.scaled(strength), self.setting.options.tol
        ahead, start = None, self.conditioning.inward(start)
        if self._strength is not None:
            self._earlier = [*self._earlier[-2:], (self._strength, start)]
            # The strong rule: a correlation seldom grows faster than the penalty falls.
            ahead = self._unit.scaled(max(2 * strength - self._strength, LONGEST_FORESIGHT * strength))
        self._strength = strength
        return self.conditioning.restored(self._tuned(penalty, start, tol, ahead, self._extrapolated(strength)))

    def _tuned(
        self, penalty: Regulariser, start: Array, tol: float, ahead: Regulariser | None, guess: Array | None
    ) -> Iterator[State]:
        if self._multipliers is not None:
            return self._multipliers.states(penalty, start, tol, ahead)
        return self._newton.states(self._work.loss, penalty, start, tol, ahead, guess)

    def _extrapolated(self, strength: float) -> Array | None:
        """Along the parabola through the last three solutions, where they have one support and no sign changes."""
        if self._newton.is_entrywise or len(self._earlier) < 3:
            return None
        (first, oldest), (second, older), (third, last) = self._earlier
        if not first > second > third:
            return None
        guess, (support,) = np.zeros(last.size), (last != 0).nonzero()
        oldest, older, last = oldest[support], older[support], last[support]
        slope = (last - older) / (third - second)
        bend = (slope - (older - oldest) / (second - first)) / (third - first) * (oldest != 0)
        values = last + (strength - third) * (slope + (strength - second) * bend)
        guess[support] = np.where((values * last > 0) | (self._unit.l1[support] == 0), values, 0.0)
        return guess
