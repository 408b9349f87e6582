"""Steps on a face by conjugate gradients, for working sets that have no Gram matrix."""

from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.coordinate_descent.face import descent_at, face_at, penalty_change
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Block
from proxserve.solver.kernels.coordinates import L2, SQUARE, add_columns, dot_columns

FEWEST_STEPS = 12
MOST_CLIPPINGS = 6


class _Columns:
    """Products with some columns of a block. A vector goes with its shift, as in the sweep kernel."""

    def __init__(self, block: Block, columns: Indices, rows: int) -> None:
        self._arrays = block.starts, block.rows, block.data, columns
        self._offsets, self._rows = block.offsets[columns], rows

    def combine(self, times: Array) -> tuple[Array, float]:
        out = np.zeros(self._rows)
        add_columns(*self._arrays, times, out)
        return out, float(self._offsets @ times)

    def correlate(self, vector: Array, shift: float) -> Array:
        out = np.empty(self._offsets.size)
        dot_columns(*self._arrays, vector, out)
        return out - shift * self._offsets


class _Momentum(NamedTuple):
    """What lets conjugate gradients go on where they stopped."""

    direction: Array
    energy: float


class _Trial(NamedTuple):
    x: Array
    image: Array
    shift: float
    change: float
    """Of the objective."""


class ConjugateSearch:
    """Works in pieces, so that the trace stays live; while the face holds, the pieces form one unbroken run."""

    def __init__(self, block: Block, terms: Array, most_steps: int, control: Control) -> None:
        self._block, self._terms, self._control = block, terms, control
        self._steps, self._most_steps = FEWEST_STEPS, max(most_steps, FEWEST_STEPS)
        self._momentum: _Momentum | None = None
        self.passes = 0
        self.converged = False

    @property
    def unbroken(self) -> bool:
        """Whether to call `step` again before anything else moves x."""
        return self._momentum is not None

    def restart(self) -> None:
        self._momentum = None

    def step(self, x: Array, residual: Array, shift: float, target: float) -> float:
        """Update x and the residual in place, unless no trial is better; returns the shift."""
        face = face_at(self._terms, x)
        free, momentum, self._momentum = np.flatnonzero(face.free), self._momentum, None
        if not free.size:
            return shift
        columns, terms = _Columns(self._block, free, residual.size), self._terms[free]
        start, floor, ceiling = x[free], face.floor[free], face.ceiling[free]
        correlation = columns.correlate(residual, shift)

        def trial_at(point: Array) -> _Trial:
            self._control.check()
            self.passes += 1
            point = np.clip(point, floor, ceiling)
            image, image_shift = columns.combine(point - start)
            loss_change = 0.5 * (image @ image - image_shift**2) - (point - start) @ correlation
            return _Trial(point, image, image_shift, float(loss_change + penalty_change(terms, start, point)))

        def inside(point: Array) -> Mask:
            return (floor < point) & (point < ceiling)

        descent = descent_at(terms, start, correlation)
        step, momentum = self._solve(columns, terms, descent, inside(start), target, momentum)
        trial = trial_at(start + step)
        if inside(trial.x).all():
            self._steps = min(2 * self._steps, self._most_steps)
            # Sweeps have work to do once the face is solved, unless the face is everything.
            if trial.change < 0 and (not self.converged or free.size == np.count_nonzero(self._terms[:, SQUARE])):
                self._momentum = momentum
        else:
            self._steps, self.converged = max(FEWEST_STEPS, self._steps // 2), False
            # Clipping upsets the stiff directions of correlated columns. Solving the smaller face restores them.
            for _ in range(MOST_CLIPPINGS):
                if trial.change < 0:
                    break
                descent = descent_at(terms, trial.x, correlation - columns.correlate(trial.image, trial.shift))
                trial = trial_at(trial.x + self._solve(columns, terms, descent, inside(trial.x), target, None)[0])
            to_bound = (np.where(step > 0, ceiling, floor) - start) / step
            unblocked = float(np.fmin.reduce(to_bound, where=step != 0, initial=1))
            for length in (*(length for length in (0.3, 0.05) if length > unblocked), unblocked):
                if trial.change < 0:
                    break
                trial = trial_at(start + length * step)
        if not trial.change < 0:
            return shift
        x[free] = trial.x
        residual -= trial.image
        return shift - trial.shift

    def _solve(
        self, columns: _Columns, terms: Array, descent: Array, moving: Mask, target: float, momentum: _Momentum | None
    ) -> tuple[Array, _Momentum | None]:
        """Some steps towards the Newton step of the `moving` coordinates, preconditioned by the diagonal."""
        diagonal, ridge, step = terms[:, SQUARE] + terms[:, L2], terms[:, L2], np.zeros(descent.size)
        inverse, self.converged = moving / diagonal, False
        for count in range(self._steps):
            self._control.check()
            scaled = descent * inverse
            energy = float(descent @ scaled)
            self.converged = count > 0 and bool((descent * scaled).max() <= (0.3 * target) ** 2)
            if self.converged:
                break
            direction = scaled + energy / momentum.energy * momentum.direction if momentum else scaled
            product = columns.correlate(*columns.combine(direction)) + ridge * direction
            curvature = direction @ product
            self.passes += 1
            if not (energy > 0 and curvature > 1e-14 * (direction * diagonal) @ direction):
                return step, None
            length = descent @ direction / curvature
            step += length * direction
            descent, momentum = descent - length * product, _Momentum(direction, energy)
        return step, momentum
