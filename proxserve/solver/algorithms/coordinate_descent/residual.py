"""Working sets too large or too sparse for a Gram matrix: steps update the residual."""

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.face import descent_at, face_at, penalty_change
from proxserve.solver.algorithms.coordinate_descent.subproblem import Subproblem
from proxserve.solver.control import Control
from proxserve.solver.kernels.coordinates import L2, SQUARE, add_columns, dot_columns, sweep_columns
from proxserve.solver.operators.design import Block, Design

WORK_PER_ITERATION = 1e8
CALL_COST = 5e3
SWEEPS_PER_ROUND = 4
FEWEST_CONJUGATE_STEPS = 8


class ResidualSubproblem(Subproblem):
    def __init__(self, design: Design, terms: Array, control: Control) -> None:
        self._design, self._all_terms, self._control = design, terms, control
        self._block: Block | None = None
        self._conjugate_steps = FEWEST_CONJUGATE_STEPS
        self._pass_cost = CALL_COST
        self.columns = np.empty(0, np.int64)
        self.work = 0.0
        """Entries read so far, with an allowance for the calls."""

    def cover(self, needed: Indices, new: Indices) -> None:
        columns = np.sort(np.concatenate([needed, new]))
        if new.size or not np.isin(columns, self.columns, assume_unique=True, kind="table").all():
            self._block = None  # Frees the old copy before the new one is made.
            self._block, self.columns = self._design.block(columns, self._control), columns

    def minimise(self, x: Array, residual: Array, pull: Array, target: float, finishing: bool) -> Array:
        block, terms, x = self._block, self._all_terms[self.columns], x[self.columns]
        assert block is not None
        residual, shift, previous = residual.copy(), 0.0, np.inf
        self._pass_cost = block.data.size + CALL_COST
        # Short at first, so that the outer loop can move to a Gram matrix if sweeps prove slow.
        budget = self.work + min(WORK_PER_ITERATION, 40 * self._pass_cost + self.work)
        while self.work < budget:
            for _ in range(SWEEPS_PER_ROUND):
                self._control.check()
                largest, shift = sweep_columns(*block, terms, x, residual, shift)
                self.work += self._pass_cost
                if not largest > target:
                    return x
            if largest > 0.2 * previous:
                shift = self._conjugate_step(block, terms, x, residual, shift, target)
            previous = largest
        return x

    def _conjugate_step(
        self, block: Block, terms: Array, x: Array, residual: Array, shift: float, target: float
    ) -> float:
        """Conjugate gradients on the face, then a projected search. Updates x and the residual; returns the shift."""
        face = face_at(terms, x)
        free = np.flatnonzero(face.free)
        if not free.size:
            return shift
        columns = _FaceColumns(block, free, residual.size)
        terms, start, floor, ceiling = terms[free], x[free], face.floor[free], face.ceiling[free]
        pull = columns.correlate(residual, shift)
        step = self._conjugate_gradients(columns, terms, descent_at(terms, start, pull), target)
        unblocked = float(
            np.fmin.reduce((np.where(step > 0, ceiling, floor) - start) / step, where=step != 0, initial=1)
        )
        self._conjugate_steps = max(FEWEST_CONJUGATE_STEPS, self._conjugate_steps // 2)
        for length in (*(trial for trial in (1, 0.5, 0.2, 0.05) if trial > unblocked), unblocked):
            self._control.check()
            moved = np.clip(start + length * step, floor, ceiling)
            image, image_shift = columns.combine(moved - start)
            self.work += self._pass_cost
            loss_change = 0.5 * (image @ image - image_shift**2) - (moved - start) @ pull
            if loss_change + penalty_change(terms, start, moved) < 0:
                if length == 1:
                    self._conjugate_steps = min(4 * self._conjugate_steps, 10 * free.size)
                x[free] = moved
                residual -= image
                return shift - image_shift
        return shift

    def _conjugate_gradients(self, columns: "_FaceColumns", terms: Array, descent: Array, target: float) -> Array:
        diagonal, ridge = terms[:, SQUARE] + terms[:, L2], terms[:, L2]
        step, direction = np.zeros(descent.size), descent / diagonal
        energy = descent @ direction
        for _ in range(self._conjugate_steps):
            self._control.check()
            product = columns.correlate(*columns.combine(direction)) + ridge * direction
            curvature = direction @ product
            self.work += self._pass_cost
            if not curvature > 1e-14 * (direction * diagonal) @ direction:
                break
            step += energy / curvature * direction
            descent = descent - energy / curvature * product
            scaled = descent / diagonal
            if (descent * scaled).max() <= (0.3 * target) ** 2:
                break
            previous, energy = energy, descent @ scaled
            direction = scaled + energy / previous * direction
        return step


class _FaceColumns:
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
