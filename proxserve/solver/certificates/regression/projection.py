"""Moving a loss's slopes as little as possible, to give them set products with the intercept and some columns."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Mask
from proxserve.solver.control import Control
from proxserve.solver.coordinates.columns import Columns
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.losses.loss import Loss
from proxserve.solver.linear.factors import Solver, dense_solver, qr_solver
from proxserve.solver.linear.gram import dense
from proxserve.solver.linear.normal import sparsely_factored
from proxserve.solver.operators.matrices import MatrixMap

ORTHOGONAL = 1e-14
"""A cosine that counts as zero. On well-conditioned columns, removing it would move the gap by far less than 1e-9."""
MOST_ROUNDS, MOST_STEPS, MOST_IDLE_STEPS = 10, 300, 20
MOST_FACTORED_ENTRIES, MOST_QR_WORK, BAND_WORK = 1e7, 2e9, 1e9
GRAM_DAMPING, SPARSE_DAMPING, QR_DAMPING = 1e-13, 1e-14, 1e-20
COLLAPSE = 1e-9
"""Slopes that have shrunk to this share of their length are only rounding."""


class OutOfReach(Exception):
    """The projection has already moved too far for the gap to be small."""


class Projector:
    """Newton steps by preconditioned conjugate gradients, each followed by a return to the conjugate's domain.

    Only the final test has to be trusted. Arrays have one row per task.
    """

    def __init__(self, columns: Columns, held: Mask) -> None:
        """`held` has a row for each column, and a column for each task."""
        self._centre, self._weights = columns.fit_intercept, columns.weights
        self._divisors = np.where(self._weights > 0, self._weights, 1.0)
        used = held.any(axis=1)
        self._chosen = used if 2 * used.sum() < used.size else slice(None)  # Slicing copies.
        self._held, self._norms = held[self._chosen].T, columns.norms[self._chosen]
        self._map = MatrixMap(columns.A[:, used] if self._chosen is used and used.any() else columns.A)
        self._factors: dict[tuple[object, bool], Solver] = {}

    def project(
        self, loss: Loss, y: Array, aim: Array, control: Control, scale: float = 0.0, reach: float = np.inf
    ) -> Array | None:
        """Slopes for which θ = −w·y has Aᵀθ = aim on the held entries, and sums to zero if there is an intercept.

        None if none but zero is found, which the certificates try anyway. `scale` is what the gap is relative to.
        """
        weights, self._aim, self._control, self._reach = self._weights, aim[self._chosen].T, control, reach
        if not (self._centre or self._held.size):
            return y
        self._origin = origin = theta = -weights * y
        for attempt in range(MOST_ROUNDS):
            metric = loss.dual_metric(y)
            theta = self._balanced(metric, theta)
            if self._held.size:
                self._factors = self._factors if loss.is_quadratic else {}
                precondition, steps = self._preconditioner(metric, attempt, loss.is_quadratic)
                allowed = self._allowed(loss, metric, origin if loss.is_quadratic else theta, scale)
                theta = self._solve(metric, theta, allowed / 4, precondition, steps)
            theta = -weights * (y := loss.dual_point(-theta / self._divisors))
            slack = ORTHOGONAL * self._length(theta)
            is_level = not self._centre or (np.abs(theta.sum(axis=1)) <= slack * np.sqrt(weights.sum())).all()
            if is_level and self._held.size and not loss.is_quadratic:
                allowed = self._allowed(loss, metric, theta, scale)
            if is_level and (not self._held.size or (np.abs(self._miss(theta)) <= allowed).all()):
                return y
            if not COLLAPSE * ORTHOGONAL * self._length(origin) < slack < np.inf:
                break
        return None

    def _length(self, theta: Array) -> float:
        return float(np.sqrt(np.vdot(theta, theta / self._divisors)))

    def _balanced(self, metric: LossHessian, theta: Array) -> Array:
        return metric.balanced(theta) if self._centre else theta

    def _miss(self, theta: Array) -> Array:
        return np.asarray((theta @ self._map.values - self._aim) * self._held)

    def _allowed(self, loss: Loss, metric: LossHessian, theta: Array, scale: float) -> Array:
        """A share of what each product sums. So a row excuses nothing if its slope has vanished, or if it is huge
        and the column has no entry there."""
        sizes, freedom = np.abs(theta), np.array([metric.of_task(task) for task in range(len(theta))])
        usual = sizes.sum() / self._weights.sum() / (freedom / self._divisors).max()
        usual = np.sqrt(2 * scale / self._weights.sum()) if loss.is_quadratic else usual
        return ORTHOGONAL * np.array([self._map.magnitudes.adjoint(row) for row in sizes + usual * freedom])

    def _solve(self, metric: LossHessian, theta: Array, allowed: Array, precondition: Solver, steps: int) -> Array:
        """The point that missed least."""
        best, least, idle, direction, energy = theta, np.inf, 0, np.zeros(self._held.shape), np.inf
        for _ in range(steps):
            if (np.abs(miss := self._miss(theta)) <= allowed).all():
                return theta
            self._control.check()
            if self._reach < np.inf and 0.5 * self._length(theta - self._origin) ** 2 > self._reach:
                raise OutOfReach
            scaled = precondition(miss)
            previous, energy = energy, float(np.vdot(miss, scaled))
            best, least, idle = (theta, energy, 0) if energy < least else (best, least, idle + 1)
            direction = scaled + energy / previous * direction
            change = np.asarray(self._map.values @ direction.T).T
            image = self._balanced(metric, metric.times(change))
            curvature = np.vdot(change, image)
            if not (curvature > 0 and energy > 0) or idle > MOST_IDLE_STEPS + steps // 20:
                break
            theta = theta - np.vdot(miss, direction) / curvature * image
        return best

    def _preconditioner(self, metric: LossHessian, attempt: int, is_fixed: bool) -> tuple[Solver, int]:
        """Each task by itself, and how many steps to take with it.

        The diagonal goes first, for about as long as factoring would take. Then comes a Cholesky factor; then QR,
        which does not square the condition number; then the diagonal again, which clears the factors' rounding.
        """
        keys = [held.tobytes() if metric.probabilities is None else task for task, held in enumerate(self._held)]
        count, entries = int(self._held.sum(axis=1).max()), self._map.entries
        work = self._weights.size * count**2
        can_factor = len(set(keys)) * count**2 <= max(MOST_FACTORED_ENTRIES, entries)
        stage, steps = (attempt + (bool(self._factors) or not is_fixed)) % 3, MOST_STEPS
        if not can_factor:
            steps += 5 * count * is_fixed
        elif stage == 0:
            steps = 50 if attempt else 10 + work // (15 * entries + 10**5)
        by_qr, factors = stage == 2 and (is_fixed or work <= MOST_QR_WORK), can_factor and stage > 0
        solvers: dict[object, Solver] = {}
        for task, (key, held) in enumerate(zip(keys, self._held, strict=True)):
            if key not in solvers and held.any():
                solvers[key] = self._task_solver(metric.of_task(task), held, key, by_qr, factors)

        def precondition(miss: Array) -> Array:
            scaled = np.zeros(miss.shape)
            for task, (key, held) in enumerate(zip(keys, self._held, strict=True)):
                if key in solvers:
                    scaled[task, held] = solvers[key](miss[task, held])
            return scaled

        return precondition, steps

    def _task_solver(self, weights: Array, held: Mask, key: object, by_qr: bool, factors: bool) -> Solver:
        if factors and (key, by_qr) in self._factors:
            return self._factors[key, by_qr]
        A, total = self._map.values, weights.sum() or 1.0
        squares = (self._norms**2 if weights is self._weights else self._map.squared.adjoint(weights))[held]
        squares[squares == 0], means = 1.0, (weights @ A)[held] / total * self._centre
        if held.all() and not (self._centre or by_qr) and (system := sparsely_factored(A, weights, self._control)):
            solver = system.solver([1.0], SPARSE_DAMPING * squares, 0.0, 0)
        elif not factors:
            diagonal = squares - total * means**2
            diagonal[diagonal <= ORTHOGONAL * squares] = np.inf  # A constant column misses only by rounding.
            return lambda miss: miss / diagonal
        elif by_qr:
            solver = qr_solver(QR_DAMPING * squares, self._bands(weights, held, means))
        else:
            if sparse.issparse(A):
                gram = dense(A[:, held].T @ (A[:, held] * weights[:, None])) - total * np.outer(means, means)
            else:
                gram = sum(band.T @ band for band in self._bands(weights, held, means))
            np.fill_diagonal(gram, np.maximum(gram.diagonal(), 0) + GRAM_DAMPING * squares)
            solver = dense_solver(gram, self._control)
        return self._factors.setdefault((key, by_qr), solver)

    def _bands(self, weights: Array, held: Mask, means: Array) -> Iterator[Array]:
        A = self._map.values
        by_rows, height = A.tocsr() if sparse.issparse(A) else A, max(64, min(4096, int(BAND_WORK / means.size**2)))
        for first in range(0, A.shape[0], height):
            self._control.check()
            rows = slice(first, first + height)
            yield (dense(by_rows[rows][:, held]) - means) * np.sqrt(weights[rows, None])
