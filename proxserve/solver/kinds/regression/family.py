"""What the families of regressions share: rows to fit, columns to scale, and coefficients to report."""

import math
from abc import abstractmethod
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Indices, Mask
from proxserve.errors import quote, refusal
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.regressions import LinearProblem, PenalisedProblem
from proxserve.solver.algorithms.following import Follower, can_follow
from proxserve.solver.certificates.regression.path import PathCertificate
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Interrupted
from proxserve.solver.designs.design import Design
from proxserve.solver.designs.layouts import design_of
from proxserve.solver.driver.context import Setting
from proxserve.solver.functions.losses.loss import LOSSES, Loss
from proxserve.solver.functions.losses.residual import ResidualLoss
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.kinds.family import Family, Fits, Fold, Lead
from proxserve.solver.kinds.regression.conditioning import Conditioning
from proxserve.solver.kinds.regression.lead import CheckedLead, Proposer, Trusted
from proxserve.solver.planning.methods import TUNED
from proxserve.solver.problems.datafit import DataFit
from proxserve.solver.problems.regulariser import Regulariser
from proxserve.solver.problems.sample import Sample

# Below this share of the loss, what the unpenalised columns leave over is rounding.
EXACT_FIT = 1e-22
FEWEST_TRUSTED_ENTRIES, FEWEST_REDUCED_ROWS, MOST_FREE_ENTRIES = 1e5, 250, 30
COLUMNS_PER_LAMBDA, MOST_REDUCED_COLUMNS, MOST_SPARSE_PASSES = 25, 4000, 100
"""Reducing dense rows costs as much as a pass over A for every so many columns."""


def loss_of(problem: LinearProblem, sample: Sample) -> Loss:
    data = sample.targets, sample.weights
    return LOSSES[problem.loss].of(problem, *data) if isinstance(problem, Glm) else Squared(*data)


class RegressionFamily(Family):
    """A linear model of one sample."""

    design: Design
    conditioning: Conditioning

    def __init__(self, problem: LinearProblem, sample: Sample, setting: Setting, share: float = 1.0) -> None:
        self.problem, self.sample, self.setting, self.ridge = problem, sample, setting, share * problem.l2
        self.fit_intercept = isinstance(problem, PenalisedProblem) and problem.fit_intercept
        given = setting.options.x0
        self.start = np.zeros(math.prod(problem.variable_shape)) if given is None else given.vector.copy()
        self.entries = sample.A.size * len(sample.targets)
        self._build()

    @abstractmethod
    def _build(self) -> None: ...

    def on(self, sample: Sample, has_intercept: bool = True) -> Self:
        """The same model, with the same scales, on data that stands in for its own."""
        _, family = self.scales, copy(self)
        family.sample, family.fit_intercept = sample, self.fit_intercept and has_intercept
        family._build()
        return family

    @property
    def metric(self) -> str:  # type: ignore[override]
        return loss_of(self.problem, self.sample).metric

    @cached_property
    def scales(self) -> Array:
        """The standard deviations that `standardize` penalises by, or ones."""
        design, (rows, columns) = self.design, self.sample.A.shape
        if not (isinstance(self.problem, PenalisedProblem) and self.problem.standardize):
            return np.ones(columns)
        if self.problem.sample_weights is not None or not design.centre:
            design = design_of(self.sample.A, np.ones(rows), centre=True)
        deviations = np.sqrt(design.squares / rows)
        if (constant := deviations == 0).any():
            self.setting.warn(f"standardize leaves constant columns unscaled: {self._name(constant)}")
        return np.where(constant, 1.0, deviations)

    def _name(self, columns: Mask) -> str:
        first, count, names = int(columns.argmax()), int(columns.sum()), self.problem.A.names
        return f"column {quote(names[first]) if names else first}" + (f" and {count - 1} more" if count > 1 else "")

    def require_computable(self, ridge: Array) -> None:
        """Each array is within range on its own, but their products may not be."""
        targets = np.vdot(self.sample.weights * self.sample.targets, self.sample.targets)
        if not math.isfinite(self.design.squares.max() + ridge.max() + targets):
            raise refusal("the weighted squares of the data overflow float64; rescale the data", "problem")

    def start_at_null(self, u: Array) -> None:
        """At λ_max that is the answer, with exact zeros. A textbook method keeps the start that it is promised."""
        if self.setting.options.x0 is None and self.setting.method in TUNED:
            self.start = self.conditioning.outward(u)

    @abstractmethod
    def _model(self) -> tuple[DataFit, Regulariser] | None:
        """The loss on the rows that have a weight, and the penalty at λ = 1; if a path can be checked at once."""

    def lead(self, count: int) -> Lead | None:
        setting, is_free, mixed = self.setting, self.conditioning.is_free, self.conditioning.mixed
        is_plain = not self.conditioning.is_changed and mixed.tied is None and mixed.lost is None
        if not (is_plain and setting.method in TUNED and (model := self._model())):
            return None
        (fitting, unit), design, tol = model, self.design, setting.options.tol
        loss, free = fitting.loss, np.empty(0, np.int64) if is_free is None else is_free.nonzero()[0]
        if free.size * loss.tasks > MOST_FREE_ENTRIES or not unit.thresholds.any():
            return None
        may_trust = not sparse.issparse(design.A) and design.entries >= FEWEST_TRUSTED_ENTRIES
        if not (may_trust or can_follow(design, loss, unit)):
            return None
        targets = np.sqrt(loss.b**2 @ loss.weights) if isinstance(loss, ResidualLoss) else ()
        norms = np.concatenate([mixed.given.norms, [math.sqrt(design.total_weight)], targets])
        certificates, reduced = [PathCertificate(fitting, unit, norms, free)], None
        if loss.is_quadratic and self._is_worth_reducing(count):
            try:
                reduced = self.sample.reduced(self.fit_intercept, setting.control)
            except Interrupted:  # The driver then stops at its start.
                return None
            small = Sample(reduced.R, reduced.targets, np.ones(len(reduced.R)))
            loss, design = Squared(small.targets, small.weights), design_of(small.A, small.weights, False)
            certificates.insert(0, PathCertificate(DataFit(small.A, loss, False), unit, norms, free, reduced.lengths))
        elif design.shape != fitting.A.shape:
            design = design_of(fitting.A, loss.weights, self.fit_intercept)
        if can_follow(design, loss, unit):
            proposer: Proposer = Follower(design, loss, unit, tol, setting.max_iter, setting.control)
        elif not may_trust:  # Only rows of weight 0 had entries.
            return None
        else:
            proposer = Trusted(self if reduced is None else self.on(small, has_intercept=False), loss.tasks)
        return CheckedLead(proposer, certificates, reduced, tol, setting.control, isinstance(proposer, Trusted))

    def _is_worth_reducing(self, count: int) -> bool:
        (rows, columns), entries, tasks = self.design.shape, self.design.entries, len(self.sample.targets)
        if sparse.issparse(self.design.A):  # In passes over A: the rows' products, and the factor.
            is_cheap = 3 * entries / rows + columns**3 / (30 * entries + 1) <= min(count, MOST_SPARSE_PASSES)
        else:
            is_cheap = columns <= COLUMNS_PER_LAMBDA * count
        is_tall = rows >= 3 * (columns + tasks) and columns <= MOST_REDUCED_COLUMNS
        return is_cheap and is_tall and rows >= FEWEST_REDUCED_ROWS

    def strata(self) -> Indices:
        classes = self.problem.labels.codes if isinstance(self.problem, Glm) and self.problem.classifies else 0
        return np.where(self.sample.weights > 0, classes, -1)

    def without(self, held: Mask, setting: Setting) -> Fold:
        training, test = self.sample.split(held)
        share = float(training.weights.sum() / self.sample.weights.sum())
        family = type(self)(self.problem, training, setting, share)
        fitting = DataFit(test.A, loss_of(self.problem, test), self.fit_intercept)
        constant = (family.design.squares == 0) & (self.design.squares > 0)
        note = f"{self._name(constant)} did not vary in the other rows, and got no coefficient there"

        def scores(fits: Fits) -> Array:
            fitted = fitting.along_path(fits.x, fits.support, fits.intercepts)
            return np.concatenate([fitting.loss.scores(z) for _, z in fitted])

        return Fold(family, share, scores, note if constant.any() else None)

    def solution(self, verdict: Verdict) -> dict[str, Any]:
        problem = self.problem
        fields: dict[str, Any] = {"x": verdict.x.reshape(problem.variable_shape), "intercept": verdict.intercept}
        if isinstance(problem, Glm):
            fields |= {"loss": problem.loss, "classes": problem.labels.levels if problem.classifies else None}
        categories = [{"column": name, "values": values} for name, values in (problem.A.categories or {}).items()]
        return fields | {"feature_names": problem.A.names, "categories": categories or None}

    def path_solution(self, parts: list[Fits]) -> dict[str, Any]:
        found = [(fits, fits.x.nonzero()) for fits in parts]
        counts = np.concatenate([[0], *(np.bincount(rows, minlength=len(fits.x)) for fits, (rows, _) in found)])
        values = np.concatenate([fits.x[where] for fits, where in found])
        columns = np.concatenate([fits.support[places] for fits, (_, places) in found])
        none = np.zeros((counts.size - 1, *self.problem.variable_shape[1:]))
        return {
            "intercepts": np.concatenate([fits.intercepts for fits in parts]) if self.fit_intercept else none,
            "coefficients": sparse.csr_array((values, columns, counts.cumsum()), shape=(len(none), self.start.size)),
        }
