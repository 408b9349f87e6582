"""Convex functions of a matrix's singular values or eigenvalues. Each prox is a vector's prox, applied to those."""

from collections.abc import Callable

import numpy as np

from proxserve.arrays import Array, Entries, Shape
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.barrier import positive_root
from proxserve.solver.functions.function import Function, Norm, Set, one_step
from proxserve.solver.functions.registry import TERMS
from proxserve.solver.functions.sets import Cone, onto_l1_ball
from proxserve.solver.linear.factors import thin_svd

Change = Callable[[Array], Array]


def singular_values(z: Array, shape: Shape) -> Array:
    # LAPACK can loop on what is not finite, which only a diverging run gives it.
    return np.linalg.svdvals(z.reshape(shape)) if np.isfinite(z).all() else np.full(min(shape), np.nan)


def with_singular_values(z: Array, shape: Shape, change: Change) -> Array:
    if not np.isfinite(z).all():
        return np.full(z.size, np.nan)
    U, values, Vt = thin_svd(z.reshape(shape))
    values = change(values)
    kept = values != 0
    return np.ravel((U[:, kept] * values[kept]) @ Vt[kept])


def symmetric_part(z: Array, side: int) -> Array:
    Z = z.reshape(side, side)
    return np.asarray((Z + Z.T) / 2)


def _with_eigenvalues(z: Array, side: int, change: Change) -> Array:
    if not np.isfinite(z).all():
        return np.full(z.size, np.nan)
    values, Q = np.linalg.eigh(symmetric_part(z, side))
    values = change(values)
    kept = values != 0
    return np.ravel(symmetric_part((Q[:, kept] * values[kept]) @ Q[:, kept].T, side))


class NuclearNorm(Norm):
    """‖Z‖_*, the sum of the singular values."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape

    def value(self, z: Array) -> float:
        return float(singular_values(z, self._shape).sum())

    def dual_norm(self, y: Array) -> float:
        return float(singular_values(y, self._shape)[0])

    def prox(self, v: Array, step: Entries) -> Array:
        return with_singular_values(v, self._shape, lambda values: np.maximum(values - one_step(step), 0))

    def subgradient(self, z: Array) -> Array:
        return with_singular_values(z, self._shape, lambda values: 1.0 * (values > 1e-14 * values[0]))


class NuclearBall(Set):
    """‖Z‖_* ≤ radius."""

    def __init__(self, shape: Shape, radius: float) -> None:
        self._shape, self._radius = shape, radius

    def project(self, v: Array) -> Array:
        return with_singular_values(v, self._shape, lambda values: onto_l1_ball(values, self._radius))

    def conjugate(self, y: Array) -> float:
        return self._radius * float(singular_values(y, self._shape)[0])


class SemidefiniteCone(Cone):
    """Z is symmetric and positive semidefinite."""

    def __init__(self, side: int) -> None:
        self._side = side

    def project(self, v: Array) -> Array:
        return _with_eigenvalues(v, self._side, lambda values: np.maximum(values, 0))

    def dual_point(self, y: Array) -> Array:
        Y = y.reshape(self._side, self._side)
        return np.ravel((Y - Y.T) / 2) - self.project(-y)

    def metric(self, y: Array) -> Array:
        """−(YD + DY)/2 for the symmetric part of D. The other part is free."""
        Y, unit = symmetric_part(y, self._side), np.eye(y.size)
        transposing = unit[np.arange(y.size).reshape(Y.shape).T.ravel()]
        product = -(np.kron(Y, np.eye(self._side)) + np.kron(np.eye(self._side), Y)) / 2
        return np.asarray((product @ (unit + transposing) + np.abs(y).max() * (unit - transposing)) / 2)


class NegativeLogDeterminant(Function):
    """Of the symmetric part; `domain` tells whether there is another."""

    lipschitz = np.inf

    def __init__(self, side: int) -> None:
        self._side = side

    @property
    def domain(self) -> Function:
        return SemidefiniteCone(self._side)

    def value(self, z: Array) -> float:
        try:
            return -2 * float(np.log(np.linalg.cholesky(symmetric_part(z, self._side)).diagonal()).sum())
        except np.linalg.LinAlgError:
            return np.inf

    def prox(self, v: Array, step: Entries) -> Array:
        return _with_eigenvalues(v, self._side, lambda values: positive_root(values, one_step(step)))

    def subgradient(self, z: Array) -> Array:
        return _with_eigenvalues(z, self._side, lambda values: -1 / values)

    def conjugate(self, y: Array) -> float:
        return self.value(-y) - self._side

    def recession(self, direction: Array) -> float:
        return 0.0


TERMS.define(request.Nuclear, lambda term, shape: NuclearNorm(shape))
TERMS.define(request.NuclearBall, lambda term, shape: NuclearBall(shape, term.radius))
TERMS.define(request.PsdCone, lambda term, shape: SemidefiniteCone(shape[0]))
TERMS.define(request.NegLogDet, lambda term, shape: NegativeLogDeterminant(shape[0]))
