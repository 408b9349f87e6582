"""What the families of regressions share: rows to fit, columns to scale, and coefficients to report."""

import math
from abc import abstractmethod
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Indices, Mask, Matrix, canonical_sparse
from proxserve.errors import quote, refusal
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.regressions import LinearProblem, PenalisedProblem
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Interrupted
from proxserve.solver.designs.design import Design
from proxserve.solver.designs.layouts import design_of
from proxserve.solver.designs.reduction import reduced
from proxserve.solver.driver.context import Setting
from proxserve.solver.functions.losses.loss import LOSSES, Loss
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.kinds.family import Batching, Family, Fit, Fold
from proxserve.solver.kinds.regression.conditioning import Conditioning
from proxserve.solver.planning.methods import TUNED
from proxserve.solver.problems.datafit import DataFit

# Below this share of the loss, what the unpenalised columns leave over is rounding.
EXACT_FIT = 1e-22
FEWEST_BATCHED_ENTRIES, LARGEST_BATCH, BATCH_ENTRIES = 1e5, 34, 4e6
COLUMNS_PER_LAMBDA, MOST_REDUCED_COLUMNS = 25, 4000
"""Reducing the rows costs as much as a pass over A for every so many columns."""


@dataclass(frozen=True)
class Sample:
    """The rows that a model is fitted to."""

    A: Matrix
    targets: Array
    """One row per task."""
    weights: Array

    @classmethod
    def of(cls, problem: LinearProblem) -> Self:
        return cls(problem.A.values, problem.targets(), problem.weights())

    def rows(self, chosen: Mask) -> "Sample":
        if chosen.all():
            return self
        if sparse.issparse(self.A):
            A = canonical_sparse(self.A[np.flatnonzero(chosen)])
        else:
            A = self.A.T.compress(chosen, axis=1).T if self.A.flags.f_contiguous else self.A[chosen]
        return Sample(A, self.targets.compress(chosen, axis=1), self.weights[chosen])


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

    def for_batches(self, count: int) -> Batching | None:
        A, tasks = self.design.A, self.start.size // self.design.shape[1]
        (rows, columns), family = A.shape, self
        size = int(min(BATCH_ENTRIES / (tasks * (4 * rows + 8 * columns)), LARGEST_BATCH, count))
        if sparse.issparse(A) or A.size < FEWEST_BATCHED_ENTRIES or size < 3 or self.setting.method not in TUNED:
            return None
        if self.conditioning.is_changed:  # Its checks take their two products with different matrices.
            return None
        is_tall = rows >= 3 * (columns + tasks) and columns <= min(COLUMNS_PER_LAMBDA * count, MOST_REDUCED_COLUMNS)
        if is_tall and loss_of(self.problem, self.sample).is_quadratic:
            targets = self.sample.targets
            if rows < self.sample.weights.size:  # A glm's design leaves out the rows of weight 0.
                targets = targets[:, self.sample.weights > 0]
            with suppress(Interrupted):  # The driver then stops at its start.
                small, targets = reduced(self.design, targets, self.setting.control)
                family = self.on(Sample(small, targets, np.ones(len(small))), has_intercept=False)
        return Batching(family, size, A)

    def strata(self) -> Indices:
        classes = self.problem.labels.codes if isinstance(self.problem, Glm) and self.problem.classifies else 0
        return np.where(self.sample.weights > 0, classes, -1)

    def without(self, held: Mask, setting: Setting) -> Fold:
        training, test = self.sample.rows(~held), self.sample.rows(held)
        share = float(training.weights.sum() / self.sample.weights.sum())
        family = type(self)(self.problem, training, setting, share)
        fitting = DataFit(test.A, loss_of(self.problem, test), self.fit_intercept)
        constant = (family.design.squares == 0) & (self.design.squares > 0)
        note = f"{self._name(constant)} did not vary in the other rows, and got no coefficient there"

        def score(verdict: Verdict) -> float:
            intercept = None if verdict.intercept is None else np.asarray(verdict.intercept)
            return fitting.loss.score(fitting.fitted(verdict.x, intercept))

        return Fold(family, share, score, note if constant.any() else None)

    def solution(self, verdict: Verdict) -> dict[str, Any]:
        problem = self.problem
        fields: dict[str, Any] = {"x": verdict.x.reshape(problem.variable_shape), "intercept": verdict.intercept}
        if isinstance(problem, Glm):
            fields |= {"loss": problem.loss, "classes": problem.labels.levels if problem.classifies else None}
        categories = [{"column": name, "values": values} for name, values in (problem.A.categories or {}).items()]
        return fields | {"feature_names": problem.A.names, "categories": categories or None}

    def path_solution(self, fits: list[Fit]) -> dict[str, Any]:
        size, none = self.start.size, np.zeros(self.problem.variable_shape[1:])
        supports = [np.arange(size) if fit.support is None else fit.support for fit in fits]
        starts = np.cumsum([0, *map(len, supports)])
        parts = np.concatenate([fit.verdict.x for fit in fits]), np.concatenate(supports), starts
        return {
            "intercepts": np.array([none if fit.verdict.intercept is None else fit.verdict.intercept for fit in fits]),
            "coefficients": sparse.csr_array(parts, shape=(len(fits), size)),
        }
