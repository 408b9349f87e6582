"""Whether a quadratic's P is semidefinite, and its repair where only rounding keeps it from that."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from proxserve.arrays import EPSILON, Array, Indices, Matrix, canonical_sparse
from proxserve.schema.arrays.precision import Precision, precision_of
from proxserve.schema.arrays.symmetry import Hessian
from proxserve.solver.control import Control
from proxserve.solver.linear.factors import LARGEST_DENSE_BLOCK, LARGEST_QUICK_SIZE, is_semidefinite
from proxserve.solver.operators.entrywise import diagonal_matrix

# How far below zero an eigenvalue of any P may be, at a unit diagonal: as it is, and for a repair.
ROUNDING_SLACK, LENIENT_SLACK = 1e-12, 1e-8
SHORT_OF_TIES = 0.99
"""Only a tie is rounded by a full half unit, and entries are not all ties."""
LARGEST_REPAIR = 0.05
"""Of the largest diagonal entry. Coarse entries in long rows could otherwise excuse anything."""
LARGEST_CLIPPED = 1000
"""Of a dense P. A sparse one fills in, so its limit is `LARGEST_DENSE_BLOCK`."""
SHARES = [2.0**power for power in range(-12, 1)]
"""Of the shift that rounding can call for."""


def repaired(hessian: Hessian, control: Control, warn: Callable[[str], None], quickly: bool) -> tuple[Matrix, bool]:
    """The P to solve with, and whether it is semidefinite. `quickly` leaves a large one to a worker."""
    P = given = hessian.P
    is_deferred = quickly and P.shape[0] > LARGEST_QUICK_SIZE
    if hessian.asymmetry:
        warn(
            f"P is asymmetric by up to {hessian.asymmetry:.2g}, which rounding to {precision_of(given).name} "
            "explains, so (P + Pᵀ)/2 is used"
        )
        P = P if is_deferred else _symmetrised(P)
    if is_semidefinite(P, ROUNDING_SLACK, control, quickly):
        return P, True
    if is_deferred:
        return P, is_semidefinite(P, LENIENT_SLACK, control, quickly)
    precision = precision_of(given)
    if (near := _semidefinite_neighbour(P, precision, control)) is None:
        return P, False
    warn(
        f"P is indefinite, but by no more than rounding to {precision.name} explains, so a semidefinite matrix is used "
        f"whose entries differ by up to {abs(near - P).max():.2g}"
    )
    return near, True


def _symmetrised(P: Matrix) -> Matrix:
    return _plus(P / 2, P.T / 2)


def _plus(P: Matrix, other: Matrix) -> Matrix:
    return canonical_sparse(P + other) if sparse.issparse(P) else P + other


def _semidefinite_neighbour(P: Matrix, precision: Precision, control: Control) -> Matrix | None:
    """None if P is further from semidefinite than rounding explains."""
    errors, diagonal = _errors(P, precision), P.diagonal()
    occupied = np.flatnonzero(errors.diagonal())
    # In units of the diagonal's errors, so that each variable moves in proportion to its own.
    units = np.ones(diagonal.size)
    units[occupied] = np.sqrt(errors.diagonal()[occupied])
    # By Gershgorin's theorem, this makes up for any errors within those bounds.
    shift = np.minimum(units * (errors @ (1 / units)), LARGEST_REPAIR * max(diagonal.max(), 0))

    def suffices(share: float) -> bool:
        return is_semidefinite(_plus(P, diagonal_matrix(share * shift)), ROUNDING_SLACK, control, quickly=False)

    if not suffices(1):
        return None
    P = _symmetrised(P)
    if occupied.size <= (LARGEST_DENSE_BLOCK if sparse.issparse(P) else LARGEST_CLIPPED):
        return _clipped(P, errors, occupied, units[occupied])
    share = SHARES[bisect_left(SHARES, True, hi=len(SHARES) - 1, key=suffices)]
    # The shift is at least the lenient slack, so this adds twice the slack that the test gave.
    return _plus(P, diagonal_matrix((share + 2 * ROUNDING_SLACK / LENIENT_SLACK) * shift))


def _errors(P: Matrix, precision: Precision) -> Matrix:
    """How far each entry can be from a semidefinite original. Zeros are exact, but for the diagonal of a row in use."""
    sizes, is_used = np.maximum(P.diagonal(), LENIENT_SLACK * max(P.max(), -P.min())), (P != 0).sum(axis=0) > 0
    on_diagonal = np.maximum(SHORT_OF_TIES * precision.errors(P.diagonal(), sizes), LENIENT_SLACK * sizes) * is_used
    root = np.sqrt(sizes)
    if not sparse.issparse(P):
        errors = precision.errors(P, np.outer(root, root)) * (P != 0)
        np.fill_diagonal(errors, on_diagonal)
        return errors
    (i, j), entries = (listed := P.tocoo()).coords, listed.data
    off_diagonal = precision.errors(entries, root[i] * root[j]) * ((i != j) & (entries != 0))
    return sparse.csc_array((off_diagonal, (i, j)), P.shape) + diagonal_matrix(on_diagonal)


def _clipped(P: Matrix, errors: Matrix, occupied: Indices, units: Array) -> Matrix | None:
    """With its negative eigenvalues raised to zero, unless one is more than the errors can do along its vector."""
    place, scales = np.ix_(occupied, occupied), np.outer(units, units)
    block, bounds = (each[place].toarray() if sparse.issparse(P) else each[place] for each in (P, errors))
    values, vectors = np.linalg.eigh(block / scales)
    lacking, vectors = -values[values < 0], vectors[:, values < 0]
    if (lacking > np.sum(np.abs(vectors) * (bounds / scales @ np.abs(vectors)), axis=0)).any():
        return None
    # The margin covers the rounding of this very repair.
    raised = (vectors * lacking) @ vectors.T + 8 * EPSILON * occupied.size * values[-1] * np.eye(occupied.size)
    rows, columns = np.broadcast_arrays(*place)
    change: Any = _symmetrised(raised * scales).ravel(), (rows.ravel(), columns.ravel())
    return _plus(P, sparse.coo_array(change, P.shape))
