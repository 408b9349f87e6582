"""The last resort on an ill-conditioned face: a Newton step through QR, which does not square the condition number."""

import numpy as np
from scipy.linalg import lapack

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.face import descent_at, face_at, penalty_change
from proxserve.solver.algorithms.coordinate_descent.factor import Factor
from proxserve.solver.algorithms.coordinate_descent.working_gram import gram_capacity
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design
from proxserve.solver.kernels.coordinates import L2, SQUARE

DAMPING = 1e-23
ROUNDING = 1e-15
WORK_PER_CALL = 2e9


def orthogonal_step(
    design: Design, terms: Array, x: Array, residual: Array, correlation: Array, control: Control
) -> Array | None:
    """A better point on the face of x, or None if there is none that rounding could not explain."""
    face = face_at(terms, x)
    free = np.flatnonzero(face.free)
    if not 0 < free.size <= gram_capacity(design, share=1):
        return None
    factor = Factor(_triangular_factor(design, terms, free, control), free)
    moved = x.copy()
    factor.minimise(moved, descent_at(terms, x, correlation), face, control)
    image = design.apply(moved - x)
    gain = image @ (residual - 0.5 * image) - penalty_change(terms, x, moved)
    # On a singular face the step is noise over the damping: a huge move, with a gain that is only rounding.
    noise = ROUNDING * np.linalg.norm(residual) * np.linalg.norm((moved - x) * np.sqrt(terms[:, SQUARE]))
    return moved if gain > noise else None


def _triangular_factor(design: Design, terms: Array, columns: Indices, control: Control) -> Array:
    R: Array = np.diag(np.sqrt(terms[columns, L2] + DAMPING * terms[columns, SQUARE])).T
    for _, band in design.bands(columns):
        for rows in np.array_split(band.T, 1 + int(band.size * columns.size / WORK_PER_CALL)):
            control.check()
            R = lapack.dtpqrt(0, min(32, columns.size), R, rows, overwrite_a=1)[0]
    return np.ascontiguousarray(R)
