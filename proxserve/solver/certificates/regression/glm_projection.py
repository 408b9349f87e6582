"""Moving a loss's slopes as little as possible to give them set products with the intercept and some columns."""

from collections.abc import Callable

import numpy as np

from proxserve.arrays import Array, Mask
from proxserve.solver.certificates.regression.projection import ORTHOGONAL
from proxserve.solver.control import Control
from proxserve.solver.coordinates.columns import Columns
from proxserve.solver.functions.losses.base import Loss
from proxserve.solver.functions.losses.hessian import Curvature
from proxserve.solver.linear.factors import dense_solver, qr_solver
from proxserve.solver.linear.gram import dense

MOST_ROUNDS, MOST_STEPS = 10, 300
MOST_FACTORED_ENTRIES, MOST_QR_WORK = 1e7, 2e9
DAMPING, QR_DAMPING, COLLAPSE = 1e-13, 1e-20, 1e-9


class SlopeProjector:
    """Newton steps, each followed by a return to the conjugate's domain. Only the final test has to be trusted."""

    def __init__(self, loss: Loss, given: Columns, held: Mask, aim: Array, control: Control) -> None:
        self._loss, self._centre, self._control = loss, given.fit_intercept, control
        held = held.reshape(-1, loss.tasks)
        columns = np.flatnonzero(held.any(axis=1))
        self._is_careful = False
        self._held, self._aim = held[columns].T, (aim.reshape(held.shape)[columns] * held[columns]).T
        if columns.size:
            self._A = given.A if columns.size == len(held) else given.A[:, columns]
            self._squares, self._magnitudes = self._A * self._A, abs(self._A)

    def project(self, y: Array) -> Array | None:
        """Slopes for which θ = −w·y has Aᵀθ = aim on the held entries, and sums to zero if there is an intercept."""
        weights = self._loss.weights
        if not (self._centre or self._held.size):
            return y
        first = self._length(weights * y)
        for attempt in range(MOST_ROUNDS):
            self._is_careful = attempt % 2 == 1
            room = self._loss.room(y)
            theta = self._balanced(room, -weights * y)
            y = self._loss.nearest(-(self._solve(room, theta) if self._held.size else theta) / weights)
            theta = -weights * y
            slack = ORTHOGONAL * self._length(theta)
            is_level = not self._centre or (np.abs(theta.sum(axis=1)) <= slack * np.sqrt(weights.sum())).all()
            if is_level and (not self._held.size or (np.abs(self._miss(theta)) <= self._allowed(room, theta)).all()):
                return y
            if not COLLAPSE * ORTHOGONAL * first < slack < np.inf:
                break  # Nothing but zero is left, which the certificate tries anyway.
        return None

    def _length(self, theta: Array) -> float:
        return float(np.sqrt(np.vdot(theta, theta / self._loss.weights)))

    def _allowed(self, room: Curvature, theta: Array) -> Array:
        """A share of what each product sums. A row whose slope has vanished adds nothing, however long it is."""
        freedom = np.array([room.of_task(task) for task in range(len(theta))]) / self._loss.weights
        usual = self._loss.weights * np.abs(theta).sum() / self._loss.weights.sum() * freedom / freedom.max()
        return np.asarray(ORTHOGONAL * ((np.abs(theta) + usual) @ self._magnitudes))

    def _balanced(self, room: Curvature, theta: Array) -> Array:
        return room.balanced(theta) if self._centre else theta

    def _miss(self, theta: Array) -> Array:
        return np.asarray((theta @ self._A - self._aim) * self._held)

    def _solve(self, room: Curvature, theta: Array) -> Array:
        """Preconditioned conjugate gradients. Returns the point that missed least."""
        precondition, direction, energy = self._preconditioner(room), np.zeros(self._held.shape), np.inf
        best, least, idle, allowed = theta, np.inf, 0, self._allowed(room, theta) / 4
        for _ in range(MOST_STEPS):
            miss = self._miss(theta)
            if (np.abs(miss) <= allowed).all():
                return theta
            self._control.check()
            scaled = precondition(miss)
            previous, energy = energy, float(np.vdot(miss, scaled))
            best, least, idle = (theta, energy, 0) if energy < least else (best, least, idle + 1)
            direction = scaled + energy / previous * direction
            change = np.asarray(self._A @ direction.T).T
            image = self._balanced(room, room.times(change))
            curvature = np.vdot(change, image)
            if not (curvature > 0 and energy > 0) or idle > 20:
                break
            theta = theta - np.vdot(miss, direction) / curvature * image
        return best

    def _preconditioner(self, room: Curvature) -> Callable[[Array], Array]:
        """Each task by itself."""
        solvers: dict[object, Callable[[Array], Array]] = {}
        keys = [held.tobytes() if room.probabilities is None else task for task, held in enumerate(self._held)]
        can_factor = len(set(keys)) * self._held.shape[1] ** 2 <= MOST_FACTORED_ENTRIES
        for task, (key, held) in enumerate(zip(keys, self._held, strict=True)):
            if key not in solvers and held.any():
                solvers[key] = self._task_solver(room.of_task(task), held, can_factor)

        def precondition(miss: Array) -> Array:
            scaled = np.zeros(miss.shape)
            for task, (key, held) in enumerate(zip(keys, self._held, strict=True)):
                if key in solvers:
                    scaled[task, held] = solvers[key](miss[task, held])
            return scaled

        return precondition

    def _task_solver(self, weights: Array, held: Mask, can_factor: bool) -> Callable[[Array], Array]:
        self._control.check()
        diagonal = (weights @ self._squares)[held]
        diagonal[diagonal == 0] = 1.0
        if not can_factor:
            return lambda miss: miss / diagonal
        weighted = (self._A if held.all() else self._A[:, held]) * np.sqrt(weights)[:, None]
        if self._is_careful and weighted.shape[0] * weighted.shape[1] ** 2 <= MOST_QR_WORK:
            # The Gram matrix squares the condition number, which nearly equal columns cannot afford.
            roots = np.sqrt(weights / max(weights.sum(), 1e-300)) * self._centre
            rows = dense(weighted)
            return qr_solver(QR_DAMPING * diagonal, [rows - np.outer(roots, roots @ rows)])
        gram = weighted.T @ weighted
        gram = dense(gram)
        if self._centre and weights.any():
            offsets = np.sqrt(weights / weights.sum()) @ weighted
            gram -= np.outer(offsets, offsets)
        np.fill_diagonal(gram, np.maximum(gram.diagonal(), 0) + DAMPING * diagonal)
        return dense_solver(gram, self._control)
