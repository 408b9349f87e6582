"""The kinds `lasso` and `least_squares`, and a `glm` that is a lasso."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.glm import Glm
from proxserve.schema.regressions import PenalisedProblem
from proxserve.solver.algorithms.coordinate_descent.outer import CoordinateDescent, coordinate_descent
from proxserve.solver.algorithms.first_order import first_order
from proxserve.solver.algorithms.state import State
from proxserve.solver.certificates.regression import RegressionCertificate
from proxserve.solver.certificates.verdict import Certificate
from proxserve.solver.composite import Solve
from proxserve.solver.driver import Driver
from proxserve.solver.families.family import APPROXIMATE, NOTHING_LEAVES_ZERO
from proxserve.solver.families.regression import EXACT_FIT, RegressionFamily
from proxserve.solver.lasso import Model, in_original_units, split
from proxserve.solver.operators.layouts import design_of
from proxserve.solver.planning.methods import TUNED
from proxserve.solver.planning.regressions import iterates_on_standardised_columns
from proxserve.solver.planning.structure import Structure
from proxserve.solver.regression import Regression
from proxserve.solver.regression_terms import terms_of

NULL_MODEL_TOLERANCE, NULL_MODEL_ITERATIONS = 1e-13, 200
LARGEST_NUMBER = float(np.finfo(np.float64).max)


class LassoFamily(RegressionFamily):
    def _build(self) -> None:
        problem, sample, columns = self.problem, self.sample, self.start.size
        self.design = design_of(sample.A, sample.weights, self.fit_intercept, sample.targets[0])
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
        self._descent: CoordinateDescent | None = None

    def null_strength(self) -> float:
        """The strongest pull on a penalised coefficient when only the others are fitted."""
        unit, design, control = self._unit, self.design, self.setting.control
        penalised, x = unit.l1 > 0, np.zeros(unit.l1.size)
        if penalised.any() and not penalised.all():
            null = replace(unit, lower=np.where(penalised, 0, unit.lower), upper=np.where(penalised, 0, unit.upper))
            driver = Driver(RegressionCertificate(null, NULL_MODEL_TOLERANCE), NULL_MODEL_ITERATIONS, control)
            verdict = driver.run(coordinate_descent(null, design, x, NULL_MODEL_TOLERANCE, control)).verdict
            self.start_at_null(x := verdict.x)
            if not verdict.relative_gap <= 1e-8:
                self.setting.warn(APPROXIMATE)
        residual, pull = design.residual_and_pull(x)
        pull = pull * (residual @ residual > EXACT_FIT * (design.target @ design.target))
        can_follow = penalised & (design.squares > 0) & np.where(pull > 0, unit.upper > 0, unit.lower < 0)
        strength = float((np.abs(pull[can_follow]) / unit.l1[can_follow]).max(initial=0))
        if strength == 0:
            self.setting.warn(NOTHING_LEAVES_ZERO)
        return strength

    def _l1(self, strength: float) -> Array:
        return np.minimum(strength * self._unit.l1, LARGEST_NUMBER)

    def certificate(self, strength: float) -> Certificate:
        return RegressionCertificate(replace(self._unit, l1=self._l1(strength)), self.setting.options.tol)

    def states(self, strength: float, start: Array) -> Iterator[State]:
        setting = self.setting
        method, options, control = setting.method, setting.options, setting.control
        if method in TUNED:
            self._descent = self._descent or CoordinateDescent(self._unit, self.design, control)
            return self._descent.states(self._l1(strength), start, options.tol)
        model = Model(replace(self._unit, l1=self._l1(strength)), self.design, self.scales)
        if method not in ("proximal_gradient", "fista"):
            structure = Structure(terms_of(model, control), start.size)
            return Solve.of(structure, setting).states(start, {})
        scales = model.scales if iterates_on_standardised_columns(self.problem, options, method) else None
        start = start if scales is None else start * scales
        problem = split(model, scales, control)
        states = first_order(method, problem, start, options, control, setting.warn, setting.notes)
        return states if scales is None else in_original_units(states, model)
