"""The face of a point, along which the penalty is smooth, and the Newton system on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from proxserve.arrays import Array, Entries, Indices
from proxserve.solver.algorithms.newton.hessians import PRODUCTS_PER_ENTRY, GramHessian, Hessian
from proxserve.solver.control import Control
from proxserve.solver.kernels.blocks import subtract_bends

LARGEST_FACTORED, MOST_PRODUCTS = 3000, 300
STEP_COST = 6e5


class Face(NamedTuple):
    """The directions in which the penalty is smooth at a point, and its Hessian along them."""

    entries: Indices
    ridge: Array
    """The Hessian on the entries is diag(ridge), less bend·bendᵀ within each block."""
    bend: Array | None = None
    blocks: Indices | None = None
    ties: Indices | None = None
    """Where each run of entries starts that move as one, each by its `unit`."""
    units: Entries = 1.0
    ranked: int = 0
    """So many of the runs, the first, are in order of size."""

    @property
    def size(self) -> int:
        return self.entries.size if self.ties is None else self.ties.size

    def gather(self, values: Array) -> Array:
        """From the entries to the directions, along the last axis."""
        return values if self.ties is None else np.add.reduceat(values * self.units, self.ties, axis=-1)

    def along(self, diagonal: Array) -> Array:
        """A diagonal matrix on the entries, as one on the directions."""
        return diagonal if self.ties is None else self.gather(diagonal * self.units)

    def spread(self, step: Array) -> Array:
        if self.ties is None:
            return step
        return np.asarray(np.repeat(step, np.diff(self.ties, append=self.entries.size)) * self.units)


def is_factorable(hessian: Hessian, size: int) -> bool:
    return isinstance(hessian, GramHessian) and size <= LARGEST_FACTORED


def step_cost(hessian: Hessian, size: int) -> float:
    """Of one Newton step on a face of this size."""
    if is_factorable(hessian, size):
        return STEP_COST + size**2 * (size / (3 * PRODUCTS_PER_ENTRY) + 10) + 3 * hessian.cost
    return STEP_COST + MOST_PRODUCTS / 3 * hessian.cost


def face_solver(hessian: Hessian, face: Face, metric: Array, control: Control) -> Callable[[Array], Array]:
    """From a negative gradient to the step along the face, for the Hessians of the quadratic, penalty and metric."""
    ridge = face.ridge + metric[face.entries]
    solve = _factored(hessian, face, ridge) or _iterative(hessian, face, ridge, control)

    def step(right: Array) -> Array:
        whole = np.zeros(right.size)
        if face.size:
            whole[face.entries] = face.spread(solve(face.gather(right[face.entries])))
        return whole

    return step


def written_on(hessian: GramHessian, face: Face, ridge: Array) -> Array:
    """The Hessian along the face, with `ridge` in place of the face's own."""
    matrix = hessian.written(face.entries)
    matrix.ravel()[:: len(matrix) + 1] += ridge
    if face.bend is not None and face.blocks is not None:
        subtract_bends(face.blocks, face.bend, matrix)
    return face.gather(face.gather(matrix).T)


def _factored(hessian: Hessian, face: Face, ridge: Array) -> Callable[[Array], Array] | None:
    if not (isinstance(hessian, GramHessian) and 0 < face.entries.size <= LARGEST_FACTORED):
        return None
    factor, failed = lapack.dpotrf(written_on(hessian, face, ridge), lower=1, overwrite_a=1, clean=0)
    return None if failed else lambda right: np.asarray(lapack.dpotrs(factor, right, lower=1)[0])


def _iterative(hessian: Hessian, face: Face, ridge: Array, control: Control) -> Callable[[Array], Array]:
    scales = face.along(hessian.diagonal[face.entries] + ridge) ** -0.5

    def product(step: Array) -> Array:
        control.check()
        spread, whole = face.spread(scales * step), np.zeros(hessian.entries.size)
        whole[face.entries] = spread
        image = hessian.times(whole)[face.entries] + ridge * spread
        if face.bend is not None and face.blocks is not None:
            image -= face.bend * np.bincount(face.blocks, face.bend * spread)[face.blocks]
        return scales * face.gather(image)

    system = LinearOperator((face.size, face.size), product, dtype=np.float64)
    return lambda right: np.asarray(scales * cg(system, scales * right, rtol=1e-3, maxiter=MOST_PRODUCTS)[0])
