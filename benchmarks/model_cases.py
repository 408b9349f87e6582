"""Paths of GLMs as glmnet's users fit them: with an intercept, on standardised columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from benchmarks import problems
from proxserve import solve
from proxserve.arrays import Array, Matrix

EXCESS, FOLDS, CLASSES = 1e-6, 10, 4


@dataclass(frozen=True)
class ModelCase:
    name: str
    loss: str
    A: Matrix
    b: Array

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}, {self.A.shape[0]:,} × {self.A.shape[1]:,}", self.loss]

    def request(self, **fields: Any) -> dict[str, Any]:
        model = {"kind": "glm", "loss": self.loss, "fit_intercept": True, "standardize": True, "path": {}}
        return model | {"A": self.A, "b": self.b} | fields

    @cached_property
    def folds(self) -> Array:
        """Dealt in the order of the targets, so that each has every class."""
        return np.argsort(np.argsort(self.b, kind="stable")) % FOLDS

    @cached_property
    def reference(self) -> dict[str, Any]:
        return solve(self.request(), {"tol": 1e-9}).path

    @cached_property
    def _deviations(self) -> Array:
        return np.sqrt(np.maximum((self.A * self.A).mean(axis=0) - self.A.mean(axis=0) ** 2, 0))

    def objectives(self, slopes: Array, intercepts: Array) -> Array:
        """By the textbook's formulas. For each λ, the slopes have a row per column of A and a column per task."""
        values = []
        for strength, X, c in zip(self.reference["lambdas"], slopes, intercepts, strict=True):
            z = self.A @ X + c
            if self.loss == "multinomial":
                losses = logsumexp(z, axis=1) - z[np.arange(len(z)), self.b.astype(int)]
            elif self.loss == "squared":
                losses = 0.5 * (z[:, 0] - self.b) ** 2
            else:
                losses = (np.exp(z[:, 0]) if self.loss == "poisson" else np.logaddexp(0, z[:, 0])) - self.b * z[:, 0]
            values.append(losses.sum() + strength * (self._deviations @ np.abs(X)).sum())
        return np.array(values)

    def arrays_of(self, path: dict[str, Any]) -> tuple[Array, Array]:
        count = len(path["lambdas"])
        return path["coefficients"].toarray().reshape(count, self.A.shape[1], -1), path["intercepts"].reshape(count, -1)

    @cached_property
    def _optima(self) -> Array:
        return self.objectives(*self.arrays_of(self.reference))

    def is_solved_by(self, fit: tuple[Array, Array]) -> bool:
        if len(fit[0]) < len(self._optima):
            return False
        return bool((self.objectives(*fit) - self._optima <= EXCESS * np.abs(self._optima)).all())


def drawn(name: str, loss: str, A: Matrix, seed: int = 0) -> ModelCase:
    """Targets from the model itself, with up to 20 true coefficients for each task."""
    rng, (rows, columns) = np.random.default_rng(seed), A.shape
    truth, count = np.zeros((columns, CLASSES if loss == "multinomial" else 1)), min(20, max(columns // 4, 1))
    for task in truth.T:
        task[rng.choice(columns, count, replace=False)] = rng.standard_normal(count)
    z = (signal := A @ truth) / signal.std(axis=0)
    draws = {
        "squared": lambda: z[:, 0] + 0.5 * rng.standard_normal(rows),
        "logistic": lambda: 2 * z[:, 0] + rng.logistic(size=rows) > 0,
        "poisson": lambda: rng.poisson(np.exp(0.5 + 0.6 * np.clip(z[:, 0], -5, 5))),
        "multinomial": lambda: (1.5 * z + rng.gumbel(size=z.shape)).argmax(axis=1),
    }
    return ModelCase(name, loss, A, draws[loss]().astype(np.float64))


def cases(folder: Path | None) -> Iterator[ModelCase]:
    matrices = {
        "small": problems.correlated(300, 20, 0.5)[0],
        "tall": problems.correlated(10_000, 100, 0.5)[0],
        "wide": problems.correlated(200, 5000, 0.5)[0],
        "sparse": sparse.csc_array(problems.scattered(5000, 2000, 0.01)[0]),
    }
    for name, A in matrices.items():
        yield from (drawn(name, loss, A) for loss in ("squared", "logistic", "poisson", "multinomial"))
    if folder is None:
        return
    table = np.loadtxt(problems.find(folder, "esl_prostate.csv"), delimiter=",", skiprows=1)
    yield ModelCase("prostate", "squared", np.asfortranarray(table[:, :8]), table[:, 8])
    for name, loss in ("riboflavin", "squared"), ("golub_leukemia", "logistic"):
        with np.load(problems.find(folder, f"{name}.npz")) as arrays:
            yield ModelCase(name, loss, np.asfortranarray(arrays["X"], np.float64), arrays["y"].astype(np.float64))
    for name in "heart_scale", "a9a", "reuters.svm.gz":
        A, b = problems.libsvm(folder, name)
        yield ModelCase(name.partition(".")[0], "logistic", A, 1.0 * (b > 0))
