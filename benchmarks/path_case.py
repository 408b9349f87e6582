"""A path to be timed. This file needs only NumPy and SciPy, since adelie's environment reads it too."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse

GAP, COUNT, MIN_RATIO = 1e-6, 100, 0.01


@dataclass(frozen=True)
class PathCase:
    A: Any
    b: np.ndarray
    width: int
    """Of the groups, which are consecutive columns; 1 is the lasso."""

    def _norms(self, rows: np.ndarray) -> np.ndarray:
        return np.linalg.norm(rows.reshape(len(rows), -1, self.width), axis=2)

    @cached_property
    def strengths(self) -> np.ndarray:
        return self._norms((self.A.T @ self.b)[None]).max() * np.geomspace(1, MIN_RATIO, COUNT)

    def is_solved_by(self, coefficients: Any) -> bool:
        """Whether the textbook relative duality gap is within GAP at every λ."""
        X = coefficients.toarray() if sparse.issparse(coefficients) else np.asarray(coefficients)
        if len(X) < COUNT:
            return False
        residuals = self.b - (self.A @ X.T).T
        primal = 0.5 * (residuals**2).sum(axis=1) + self.strengths * self._norms(X).sum(axis=1)
        thetas = residuals * np.minimum(1, self.strengths / self._norms(residuals @ self.A).max(axis=1))[:, None]
        return bool((primal - (thetas @ self.b - 0.5 * (thetas**2).sum(axis=1)) <= GAP * primal).all())

    def save(self, folder: Path) -> None:
        if sparse.issparse(self.A):
            sparse.save_npz(folder / "A.npz", self.A, compressed=False)
        np.savez(folder / "case.npz", b=self.b, width=self.width, **({} if sparse.issparse(self.A) else {"A": self.A}))

    @classmethod
    def load(cls, folder: Path) -> Self:
        with np.load(folder / "case.npz") as saved:
            A = saved["A"] if "A" in saved else sparse.csc_matrix(sparse.load_npz(folder / "A.npz"))
            return cls(A, saved["b"], int(saved["width"]))
