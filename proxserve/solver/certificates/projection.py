"""Making a residual orthogonal to some columns of A, as far as float64 can tell."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import linalg, sparse

from proxserve.arrays import Array, Mask, Matrix
from proxserve.solver.control import Control
from proxserve.solver.regression import Regression

# A cosine this small counts as zero: the dual point is then exact for columns within this relative distance
# of those given, which is a few dozen roundings.
ORTHOGONAL = 1e-14
LARGEST_FACTORISATION = 3072
BAND_ENTRIES = 1 << 18


class OutOfReach(Exception):
    """The projection has already moved too far for the gap to be small."""


class Projector:
    """Preconditioned conjugate gradients for least squares. Only the test of the result has to be trusted."""

    def __init__(self, problem: Regression) -> None:
        self._A, self._weights, self._centre = problem.A, problem.weights, problem.fit_intercept
        self._shares = problem.weights / problem.weights.sum()
        if sparse.issparse(self._A):
            squares = self._weights @ self._A.power(2)
        else:
            squares = np.einsum("i,ij,ij->j", self._weights, self._A, self._A)
        self.norms: Array = np.sqrt(squares)
        self._factored: tuple[Mask, Callable[[Array], Array]] | None = None

    def project(self, q: Array, held: Mask, reach: float, control: Control) -> Array:
        """q less its weighted fit by the `held` columns; zero, which is always feasible, if that fails."""
        count, entries = int(held.sum()), self._A.size
        # Slicing copies, so it is only for a small share of the columns.
        A, chosen = (self._A[:, held], np.ones(count, bool)) if 4 * count < held.size else (self._A, held)
        norms = self.norms[held]
        means = (self._shares @ A)[chosen] if self._centre else np.zeros(count)
        diagonal = np.maximum(norms**2 - self._weights.sum() * means**2, 1e-14 * norms**2) + (norms == 0)
        iterate = partial(self._iterate, A, chosen, norms, q, reach, control)

        can_factor = count <= min(LARGEST_FACTORISATION, max(1200, np.sqrt(entries / 2)))
        if self._factored is None or not np.array_equal(self._factored[0], held):
            steps = 10 + count // 20 if can_factor else 1000 + 10 * count
            projected = iterate(lambda v: v / diagonal, steps)
            if projected is not None or not can_factor:
                return np.zeros(q.size) if projected is None else projected
            self._factored = held.copy(), self._factor(A, chosen, means, diagonal, control)
        projected = iterate(self._factored[1], 200 + count)
        return np.zeros(q.size) if projected is None else projected

    def _iterate(
        self,
        A: Matrix,
        chosen: Mask,
        norms: Array,
        start: Array,
        reach: float,
        control: Control,
        precondition: Callable[[Array], Array],
        steps: int,
    ) -> Array | None:
        weights, q, direction, energy = self._weights, start, np.zeros(chosen.size), np.inf
        start_length = np.sqrt((weights * q) @ q)
        for _ in range(steps):
            v, length = ((weights * q) @ A)[chosen], np.sqrt((weights * q) @ q)
            if (np.abs(v) <= ORTHOGONAL * length * norms).all():
                return q
            if length <= ORTHOGONAL * start_length:
                return np.zeros(q.size)
            if 0.5 * (weights * (q - start)) @ (q - start) > reach:
                raise OutOfReach
            control.check()
            scaled = precondition(v)
            previous, energy = energy, v @ scaled
            direction[chosen] = scaled + energy / previous * direction[chosen]
            image = self._centred(A @ direction)
            curvature = (weights * image) @ image
            if not curvature > 0:
                return None
            q = self._centred(q - (weights * image) @ q / curvature * image)
        return None

    def _centred(self, values: Array) -> Array:
        return values - self._shares @ values if self._centre else values

    def _factor(
        self, A: Matrix, chosen: Mask, means: Array, diagonal: Array, control: Control
    ) -> Callable[[Array], Array]:
        gram = np.zeros((means.size, means.size), order="F")
        for band, weights in self._bands(A, chosen):
            control.check()
            if sparse.issparse(band):
                gram += (band.T @ (band * weights[:, None])).toarray()
            else:
                scaled = (band - means) * np.sqrt(weights)[:, None]
                gram = linalg.blas.dsyrk(1.0, scaled, 1.0, gram, trans=1, overwrite_c=1)
        if sparse.issparse(A):
            gram -= self._weights.sum() * np.outer(means, means)
        diagonal, damping = np.maximum(gram.diagonal(), 1e-6 * diagonal), 1e-13
        while True:
            control.check()
            np.fill_diagonal(gram, diagonal * (1 + damping))
            factor, failed = linalg.lapack.dpotrf(gram)
            if not failed:
                return partial(linalg.cho_solve, (factor, False), check_finite=False)
            damping *= 100

    def _bands(self, A: Matrix, chosen: Mask) -> Iterator[tuple[Matrix, Array]]:
        if sparse.issparse(A):
            A, chosen = A[:, chosen].tocsr(), np.ones(int(chosen.sum()), bool)
        height = max(256, int(BAND_ENTRIES * A.shape[0] / (1 + A.size)))
        for first in range(0, A.shape[0], height):
            yield A[first : first + height][:, chosen], self._weights[first : first + height]
