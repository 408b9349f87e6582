"""Moving a residual as little as possible to give it set products with some columns of A."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Mask, Matrix
from proxserve.solver.control import Control
from proxserve.solver.coordinates.columns import Columns
from proxserve.solver.linear.banded import sparsely_factored
from proxserve.solver.linear.factors import qr_solver
from proxserve.solver.linear.gram import dense
from proxserve.solver.operators.matrices import MatrixMap

ORTHOGONAL = 1e-14
"""A cosine that counts as zero. On well-conditioned columns, removing it would move the gap by far less than 1e-9."""
DAMPING, SPARSE_DAMPING = 1e-15, 1e-14
BAND_WORK = 1e9


class OutOfReach(Exception):
    """The projection has already moved too far for the gap to be small."""


class Projector:
    """Preconditioned conjugate gradients for least squares. Only the test of the result has to be trusted."""

    def __init__(self, columns: Columns) -> None:
        self._A, self._weights, self._centre, self.norms = (
            columns.A,
            columns.weights,
            columns.fit_intercept,
            columns.norms,
        )
        self._shares = columns.weights / columns.weights.sum()
        self._factored: tuple[Mask, Callable[[Array], Array]] | None = None

    def project(self, q: Array, held: Mask, aim: Array, reach: float, control: Control) -> Array | None:
        """The point nearest q with Aᵀ(w·q) = aim on the `held` columns, or None if none but zero is found."""
        count, entries = int(held.sum()), self._A.size
        # Slicing copies, so it is only for a small share of the columns.
        A, chosen = (self._A[:, held], np.ones(count, bool)) if 4 * count < held.size else (self._A, held)
        norms = self.norms[held]
        means = (self._shares @ A)[chosen] if self._centre else np.zeros(count)
        diagonal = np.maximum(norms**2 - self._weights.sum() * means**2, 1e-14 * norms**2) + (norms == 0)
        # A share of what each product sums, so that a huge residual in a row that a column lacks excuses nothing.
        sizes = self._weights * (np.abs(q) + np.quantile(np.abs(q), 0.5, method="higher"))
        allowed = ORTHOGONAL * MatrixMap(A).magnitudes.adjoint(sizes)[chosen]
        iterate = partial(self._iterate, A, chosen, allowed, q, aim, reach, control)

        def by_diagonal(v: Array) -> Array:
            scaled: Array = v / diagonal
            return scaled

        can_factor = count <= max(1200, np.sqrt(entries))
        is_new = self._factored is None or not np.array_equal(self._factored[0], held)
        system = sparsely_factored(A, self._weights, control) if is_new and held.all() and not self._centre else None
        if system is not None:
            self._factored = held.copy(), system.solver([1.0], SPARSE_DAMPING * diagonal, 0.0, 0)
        elif is_new:
            steps = 1000 + 10 * count
            if can_factor:  # Iterate for about as long as factoring would take.
                steps = min(steps, 10 + q.size * count**2 // (15 * A.size + 10**5))
            nearest, arrived = iterate(q, by_diagonal, steps)
            if arrived or not can_factor:
                return nearest if arrived else None
            self._factored = held.copy(), self._factor(A, chosen, means, diagonal, control)
        # The factor's long steps along flat directions leave rounding in the steep ones, which the diagonal clears.
        assert self._factored is not None
        for precondition, steps in 2 * [(self._factored[1], 50 + count), (by_diagonal, 50)]:
            q, arrived = iterate(q, precondition, steps)
            if arrived:
                return q
        return None

    def _iterate(
        self,
        A: Matrix,
        chosen: Mask,
        allowed: Array,
        origin: Array,
        aim: Array,
        reach: float,
        control: Control,
        q: Array,
        precondition: Callable[[Array], Array],
        steps: int,
    ) -> tuple[Array, bool]:
        """The best point found from q, and whether it passes the test."""
        weights, direction, energy = self._weights, np.zeros(chosen.size), np.inf
        origin_length, best, least_energy = np.sqrt((weights * origin) @ origin), q, np.inf
        for _ in range(steps):
            v, length = ((weights * q) @ A)[chosen] - aim, np.sqrt((weights * q) @ q)
            if (np.abs(v) <= allowed).all():
                return q, True
            if not ORTHOGONAL * origin_length < length < origin_length / ORTHOGONAL:
                break
            if 0.5 * (weights * (q - origin)) @ (q - origin) > reach:
                raise OutOfReach
            control.check()
            scaled = precondition(v)
            previous, energy = energy, v @ scaled
            if energy < least_energy:
                best, least_energy = q, energy
            direction[chosen] = scaled + energy / previous * direction[chosen]
            image = self._centred(A @ direction)
            curvature = (weights * image) @ image
            if not curvature > 0:
                break
            q = self._centred(q - v @ direction[chosen] / curvature * image)
        return best, False

    def _centred(self, values: Array) -> Array:
        return values - self._shares @ values if self._centre else values

    def _factor(
        self, A: Matrix, chosen: Mask, means: Array, diagonal: Array, control: Control
    ) -> Callable[[Array], Array]:
        """A preconditioner from the R of a damped QR factorisation, taken a band of rows at a time."""
        by_rows = A.tocsr() if sparse.issparse(A) else A
        height = max(16, min(4096, int(BAND_WORK / means.size**2)))

        def band(first: int) -> Array:
            control.check()
            rows = slice(first, first + height)
            return np.asarray((dense(by_rows[rows][:, chosen]) - means) * np.sqrt(self._weights[rows, None]))

        return qr_solver(DAMPING * diagonal, map(band, range(0, A.shape[0], height)))
