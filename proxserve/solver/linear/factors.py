"""Solvers for one positive definite matrix, and the test that a matrix is positive semidefinite."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from functools import partial
from typing import TypeVar

import numpy as np
import qdldl
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from proxserve.arrays import Array, Matrix, is_mostly_empty, occupied_part
from proxserve.solver.control import Control
from proxserve.solver.linear.cost import factor_work
from proxserve.solver.operators.entrywise import diagonal_matrix

Solver = Callable[[Array], Array]
Value = TypeVar("Value")

MOST_SPARSE_WORK = 3e10
"""Of `factor_work`. Beyond it, conjugate gradients take over."""
LARGEST_QUICK_SIZE = 1500
"""Any matrix up to this size is factored in well under a second."""
LARGEST_DENSE_BLOCK = 250
POLL_SECONDS = 0.05


def interruptibly(work: Callable[[], Value], size: int, control: Control) -> Value:
    """A library call cannot be stopped, so a large one runs in a thread that a cancel or time limit abandons."""
    if size <= LARGEST_QUICK_SIZE:
        return work()
    control.check()
    outcome: Future[Value] = Future()

    def attempt() -> None:
        try:
            with np.errstate(all="ignore"):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, name="factor", daemon=True).start()
    while not wait([outcome], POLL_SECONDS).done:
        control.check()
    return outcome.result()


def dense_solver(matrix: Array, control: Control) -> Solver:
    """Takes the matrix over. If rounding has left it short of definite, its diagonal is raised until it is."""
    if not np.isfinite(matrix).all():
        return partial(np.full_like, fill_value=np.nan)
    diagonal, raised = matrix.diagonal().copy(), 1e-14
    while True:
        try:
            lower = interruptibly(partial(np.linalg.cholesky, matrix), len(matrix), control)
        except np.linalg.LinAlgError:
            np.fill_diagonal(matrix, diagonal + raised * np.where(diagonal > 0, diagonal, np.abs(matrix).max() or 1))
            raised *= 100
        else:
            upper = lower.T
            return lambda right: linalg.blas.dtrsv(upper, linalg.blas.dtrsv(upper, right, trans=1), overwrite_x=1)


def qr_solver(diagonal: Array, bands: Iterable[Array]) -> Solver:
    """For diag(diagonal) + BᵀB, from the R of B's bands of rows, which it overwrites. BᵀB is never formed."""
    R = np.diag(np.sqrt(diagonal)).T
    for band in bands:
        R = linalg.lapack.dtpqrt(0, min(32, diagonal.size), R, band, overwrite_a=1, overwrite_b=1)[0]
    return partial(linalg.cho_solve, (R, False), check_finite=False)


def sparse_solver(matrix: Matrix, control: Control) -> Solver:
    """For a quasi-definite matrix with a full diagonal."""
    raised = 1e-14
    while True:
        try:
            factor = partial(qdldl.Solver, sparse.csc_matrix(matrix))
            solve: Solver = interruptibly(factor, matrix.shape[0], control).solve
        except RuntimeError:  # A pivot cancelled to zero.
            if raised > 1:
                raise
            matrix, raised = matrix + diagonal_matrix(raised * matrix.diagonal()), raised * 100
        else:
            return solve


def conjugate_gradients(
    product: Solver, diagonal: Array, reduction: float, most_steps: int, control: Control, right: Array
) -> Array:
    """From zero, until the preconditioned residual has shrunk by `reduction`. A cut-off answer still descends."""
    solution, residual, direction = np.zeros(right.size), right.copy(), np.zeros(right.size)
    energy, enough = np.inf, reduction**2 * float(right @ (right / diagonal))
    for _ in range(most_steps):
        scaled = residual / diagonal
        previous, energy = energy, float(residual @ scaled)
        if not energy > enough:
            break
        control.check()
        direction = scaled + energy / previous * direction
        image = product(direction)
        curvature = float(direction @ image)
        if not curvature > 0:
            break
        solution += energy / curvature * direction
        residual -= energy / curvature * image
    return solution


def shifted_solver(P: Matrix, shift: Array, control: Control) -> Solver:
    """For P + diag(shift), to rounding."""
    if not sparse.issparse(P):
        return dense_solver(P + np.diag(shift), control)
    shifted = P + diagonal_matrix(shift)
    if _is_affordable(shifted):
        return sparse_solver(shifted, control)
    return partial(conjugate_gradients, shifted.dot, shifted.diagonal(), 1e-14, 10 * shift.size, control)


def _is_affordable(matrix: Matrix) -> bool:
    return bool(matrix.shape[0] ** 3 / 3 <= MOST_SPARSE_WORK or factor_work(matrix) <= MOST_SPARSE_WORK)


def is_semidefinite(P: Matrix, share: float, control: Control, quickly: bool) -> bool:
    """Once this `share` of its diagonal is added. `quickly` gives a large matrix the benefit of the doubt."""
    is_deferred = quickly and P.shape[0] > LARGEST_QUICK_SIZE
    diagonal = (occupied_part(P)[1] if is_deferred and is_mostly_empty(P) else P).diagonal()
    stored = P.data if sparse.issparse(P) else P
    largest = max(stored.max(initial=0), -stored.min(initial=0))
    slack = share * np.maximum(diagonal, 1e-8 * largest)
    if (diagonal + slack < 0).any():
        return False
    if largest == 0 or is_deferred:
        return True
    if not sparse.issparse(P):
        try:
            interruptibly(lambda: np.linalg.cholesky(P + np.diag(slack)), diagonal.size, control)
        except np.linalg.LinAlgError:
            return False
        return True
    if (np.bincount(P.indices, np.abs(P.data), diagonal.size) <= 2 * diagonal + slack).all():
        return True  # The diagonal dominates.
    if (block := _occupied_block(P)) is not None:
        return is_semidefinite(block, share, control, quickly)
    shifted = P + diagonal_matrix(slack)
    if _is_affordable(shifted):
        try:
            factored = interruptibly(partial(qdldl.Solver, sparse.csc_matrix(shifted)), diagonal.size, control)
        except RuntimeError:
            return False
        return bool((factored.factors()[1] > 0).all())
    return interruptibly(partial(_has_no_negative_curvature, shifted), diagonal.size, control)


def _occupied_block(P: Matrix) -> Array | None:
    """The rows and columns that have entries, as a dense matrix, if they are few."""
    counts = np.diff(P.indptr)
    occupied = counts > 0
    occupied[P.indices] = True
    if (size := int(occupied.sum())) > LARGEST_DENSE_BLOCK:
        return None
    place, block = np.cumsum(occupied) - 1, np.zeros((size, size))
    block[place[P.indices], np.repeat(place, counts)] = P.data
    return block


def _has_no_negative_curvature(P: Matrix) -> bool:
    """By Lanczos's method, for a matrix that is too large to factor. It can miss an eigenvalue just below zero."""
    scaling = diagonal_matrix(P.diagonal() ** -0.5)
    start, size = np.random.default_rng(0).standard_normal(P.shape[0]), P.shape[0]
    # ARPACK's tolerance is relative to the eigenvalue, so that is moved from 0 to 1.
    moved = scaling @ P @ scaling + sparse.eye_array(size)
    (least,) = eigsh(moved, k=1, which="SA", v0=start, tol=1e-5, ncv=min(size, 40), return_eigenvectors=False)
    return bool(least >= 1 - 1e-10)


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # Divide and conquer fails on rare matrices; the QR algorithm does not.
        U, values, Vt = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return U, values, Vt
