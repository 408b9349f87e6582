"""A quadratic program as plain data, and the two linear programs that find out why one has no solution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Matrix
from proxserve.solver.operators.entrywise import diagonal_matrix

FAR, FAR_BESIDE_TYPICAL, ALWAYS_FAR = 1e8, 1e7, 1e15


@dataclass(frozen=True)
class Program:
    """½xᵀPx + qᵀx + r, with row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper. P and A are compressed columns."""

    P: Matrix
    q: Array
    r: float
    A: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    def without_far_bounds(self) -> "Program":
        """Bounds so far out that they most likely stand for none, such as 9.99e19, wreck an interior method's start."""
        outward = {"row_lower": -self.row_lower, "row_upper": self.row_upper, "lower": -self.lower, "upper": self.upper}
        if not any(((side >= FAR) & (side < np.inf)).any() for side in outward.values()):
            return self
        sizes = np.abs(np.concatenate(list(outward.values())))
        sizes = sizes[(sizes > 0) & (sizes < ALWAYS_FAR)]
        limit = np.clip(FAR_BESIDE_TYPICAL * np.quantile(sizes, 0.25), FAR, ALWAYS_FAR) if sizes.size else ALWAYS_FAR
        sides = {name: getattr(self, name) * np.where(side >= limit, np.inf, 1) for name, side in outward.items()}
        return replace(self, **sides)

    def least_violation(self) -> "Program":
        """Minimise the sum of the rows' violations. Its x is feasible, or its multipliers prove that none is."""
        rows, size = self.A.shape
        sizes = np.asarray(abs(self.A).max(axis=1).toarray()).ravel()
        slack = diagonal_matrix(np.where(sizes > 0, sizes, 1.0))
        return replace(
            self,
            P=sparse.csc_array(2 * (size + 2 * rows,)),
            q=np.repeat([0.0, 1.0], [size, 2 * rows]),
            r=0.0,
            A=sparse.hstack([self.A, slack, -slack], format="csc"),
            lower=np.pad(self.lower, (0, 2 * rows)),
            upper=np.pad(self.upper, (0, 2 * rows), constant_values=np.inf),
        )

    def steepest_ray(self) -> "Program":
        """Minimise qᵀd over the directions within the unit box that no constraint and no curvature opposes."""
        flat = np.zeros(self.q.size)
        return Program(
            sparse.csc_array(self.P.shape),
            self.q,
            0.0,
            sparse.vstack([self.A, self.P], format="csc"),
            np.concatenate([np.where(np.isfinite(self.row_lower), 0, -np.inf), flat]),
            np.concatenate([np.where(np.isfinite(self.row_upper), 0, np.inf), flat]),
            np.where(np.isfinite(self.lower), 0.0, -1.0),
            np.where(np.isfinite(self.upper), 0.0, 1.0),
        )
