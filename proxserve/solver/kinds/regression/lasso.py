"""The kinds `lasso` and `least_squares`, and a `glm` that is a lasso."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.regressions import PenalisedProblem
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.coordinate_descent.outer import CoordinateDescent
from proxserve.solver.certificates.regression.columns import CheckedColumns
from proxserve.solver.certificates.regression.lasso import RegressionCertificate
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Control
from proxserve.solver.coordinates.columns import Mixed
from proxserve.solver.designs.design import Design
from proxserve.solver.designs.layouts import design_of
from proxserve.solver.driver.loop import Driver
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.kinds.composite.handover import Handover
from proxserve.solver.kinds.composite.methods import Solve
from proxserve.solver.kinds.composite.multipliers import starting_duals
from proxserve.solver.kinds.family import APPROXIMATE, NOTHING_LEAVES_ZERO
from proxserve.solver.kinds.regression.as_terms import terms_of
from proxserve.solver.kinds.regression.conditioning import Conditioning
from proxserve.solver.kinds.regression.family import EXACT_FIT, RegressionFamily
from proxserve.solver.kinds.regression.textbook import lasso_states
from proxserve.solver.planning.methods import TUNED
from proxserve.solver.planning.regressions import iterates_on_standardised_columns
from proxserve.solver.problems.datafit import DataFit
from proxserve.solver.problems.regression import Regression
from proxserve.solver.problems.regulariser import Regulariser
from proxserve.solver.structure.structure import Structure

NULL_MODEL_TOLERANCE, NULL_MODEL_ITERATIONS = 1e-13, 200
LARGEST_NUMBER = float(np.finfo(np.float64).max)


class ConditionedLasso:
    """A regression at λ = 1, with its check on the data as given and its `work` in good coordinates."""

    def __init__(self, unit: Regression, design: Design, is_regularised: bool, control: Control) -> None:
        is_free = None
        if not (is_regularised and unit.l1.min() > 0):
            is_free = (unit.l1 * is_regularised + unit.l2 == 0) & np.isinf(unit.lower) & np.isinf(unit.upper)
        bounds = unit.lower, unit.upper
        self.conditioning = conditioning = Conditioning(design, is_free, unit.b[None], bounds, control)
        self._unit, self.work, self.design, self._control = unit, unit, design, control
        self._columns = CheckedColumns(conditioning.mixed, conditioning.is_free, unit.l1)
        if conditioning.is_changed and conditioning.targets is not None:
            self.work = replace(unit, A=conditioning.mixed.columns.A, b=conditioning.targets[0])
            self.design = design_of(self.work.A, unit.weights, unit.fit_intercept, self.work.b)
        self._descent: CoordinateDescent | None = None

    def l1(self, strength: float) -> Array:
        return np.minimum(strength * self._unit.l1, LARGEST_NUMBER)

    def certificate(self, strength: float, tol: float) -> Certificate:
        return RegressionCertificate(replace(self._unit, l1=self.l1(strength)), self._columns, strength, tol)

    def states(self, strength: float, tol: float, start: Array) -> Iterator[State]:
        self._descent = self._descent or CoordinateDescent(self.work, self.design, self._control)
        return self.conditioning.restored(self._descent.states(self.l1(strength), self.conditioning.inward(start), tol))

    def null_model(self) -> Verdict:
        """The fit of the unpenalised columns alone, in the coordinates of `work`."""
        work, penalised = self.work, self.work.l1 > 0
        null = replace(work, lower=np.where(penalised, 0, work.lower), upper=np.where(penalised, 0, work.upper))
        columns = CheckedColumns(Mixed(self._columns.good), self.conditioning.is_free, work.l1)
        certificate = RegressionCertificate(null, columns, 0.0, NULL_MODEL_TOLERANCE)
        driver = Driver(certificate, NULL_MODEL_ITERATIONS, self._control)
        descent = CoordinateDescent(null, self.design, self._control)
        return driver.run(descent.states(null.l1, np.zeros(penalised.size), NULL_MODEL_TOLERANCE)).verdict


class LassoFamily(RegressionFamily):
    """The squared loss with an L1 penalty, by compiled coordinate descent."""

    def _build(self) -> None:
        problem, sample, columns = self.problem, self.sample, self.start.size
        self.design = design_of(sample.A, sample.weights, self.fit_intercept, sample.targets[0], self.setting.control)
        if isinstance(problem, PenalisedProblem):
            factors = problem.factors() * (problem.penalty.reach(columns, 1) if isinstance(problem, Glm) else 1)
            bounds = problem.bounds()
        else:
            factors, bounds = np.zeros(columns), (np.full(columns, -np.inf), np.full(columns, np.inf))
        l1, l2 = factors * self.scales, self.ridge * self.scales**2
        self._unit = Regression(sample.A, sample.targets[0], sample.weights, self.fit_intercept, l1, l2, *bounds)
        """The problem at λ = 1."""
        if isinstance(problem, PenalisedProblem):
            self.require_computable(l2)
        is_regularised = isinstance(problem, PenalisedProblem) and problem.is_regularised
        self._lasso = ConditionedLasso(self._unit, self.design, is_regularised, self.setting.control)
        self.conditioning = self._lasso.conditioning

    def lambda_max(self) -> float:
        """The strongest correlation on a penalised coefficient when only the others are fitted."""
        unit, design = self._unit, self._lasso.design
        penalised, x = unit.l1 > 0, np.zeros(unit.l1.size)
        if penalised.any() and not penalised.all():
            x = (verdict := self._lasso.null_model()).x
            self.start_at_null(x)
            if not verdict.relative_gap <= 1e-8:
                self.setting.warn(APPROXIMATE)
        residual, correlation = design.residual_and_correlation(x)
        correlation = correlation * (residual @ residual > EXACT_FIT * (design.target @ design.target))
        can_follow = penalised & (design.squares > 0) & np.where(correlation > 0, unit.upper > 0, unit.lower < 0)
        strength = float((np.abs(correlation[can_follow]) / unit.l1[can_follow]).max(initial=0))
        if strength == 0:
            self.setting.warn(NOTHING_LEAVES_ZERO)
        return strength

    def _model(self) -> tuple[DataFit, Regulariser]:
        unit, sample = self._unit, self.sample.rows(self.sample.weights > 0)
        table = np.array([unit.l1, 0 * unit.l1, unit.l1, unit.l2, unit.lower, unit.upper])
        return DataFit(sample.A, Squared(sample.targets, sample.weights), self.fit_intercept), Regulariser(table)

    def certificate(self, strength: float) -> Certificate:
        return self._lasso.certificate(strength, self.setting.options.tol)

    def states(self, strength: float, start: Array) -> Iterator[State]:
        setting, method, options = self.setting, self.setting.method, self.setting.options
        if method in TUNED:
            return self._lasso.states(strength, options.tol, start)
        problem = replace(self._unit, l1=self._lasso.l1(strength))
        if method in ("proximal_gradient", "fista"):
            is_scaled = iterates_on_standardised_columns(self.problem, options, method)
            return lasso_states(problem, self.design, self.scales if is_scaled else np.ones(start.size), start, setting)
        structure = Structure(terms_of(problem, self.design, setting.control), start.size)
        # On a path, the given multipliers belong to the given start.
        duals = starting_duals(structure, start, setting) if start is self.start else {}
        return Handover(Solve.of(structure, setting)).states(start, duals)
