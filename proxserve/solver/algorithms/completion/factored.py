"""½‖observed − M‖² + λ‖M‖_*, by descent on M's factors (Burer and Monteiro, 2005), which finds the rank by itself.

Each round looks for singular values of the residual above λ, off the current singular vectors. It then sets the sizes
of the old and the new components together, which drops some, and refines the factors at that rank. A small λ
is approached in stages, since a residual far above it would be fitted by many false components.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from proxserve.arrays import Array, Matrix
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.completion.pattern import Pattern
from proxserve.solver.algorithms.completion.refinement import refine
from proxserve.solver.algorithms.coordinate_descent.working_set import Progress
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.kernels.coordinates import sweep_gram
from proxserve.solver.problems.low_rank import LowRank

FEWEST_CANDIDATES, KRYLOV_DEPTH = 12, 4
EAGERNESS = 0.25
"""A candidate joins if it exceeds λ by this share of what the best one does."""
CONTINUATION, SETTLED, ROUNDS_PER_STAGE, SMALLEST_STAGE = 0.15, 1.3, 20, 1e-12
FEWEST_STEPS, MOST_STEPS = 6, 200


class FactoredDescent:
    """The candidates carry over from round to round, and along a path."""

    def __init__(self, observed: Matrix, control: Control) -> None:
        self._shape, self._pattern = observed.shape, Pattern(observed, control)
        self._random = np.random.default_rng(0)
        self._candidates = np.empty((self._pattern.shape[1], 0))

    def states(self, strength: float, start: Array) -> Iterator[State]:
        pattern, progress, width, steps = self._pattern, Progress(), FEWEST_CANDIDATES, FEWEST_STEPS
        matrix = self._turned(LowRank.unpacked(start, self._shape))
        highest, working, patience = 0, np.inf, 0
        while True:
            residual = pattern.residual(matrix.U, matrix.V * matrix.s)
            loss, penalty = 0.5 * float(residual @ residual), strength * float(matrix.s.sum())
            state = State(self._turned(matrix).packed(), loss + penalty, metrics={"rank": matrix.s.size})
            with suppress(Interrupted):  # The driver will see it too, and can then keep this point.
                found, correlation, norm = self._survey(matrix, residual, width)
                shrink = strength / norm if norm > strength else 1.0
                state.suspected_gap = (1 - shrink) ** 2 * loss + abs(penalty - shrink * float(correlation @ matrix.s))
                progress.note(state.objective, state.suspected_gap, matrix.s.size)
                state.stalled = progress.is_stalled
            yield state
            if working > strength and (norm <= SETTLED * working or not patience):
                working, patience = max(strength, CONTINUATION * min(working, norm)), ROUNDS_PER_STAGE
                working = working if working > SMALLEST_STAGE * matrix.s.max(initial=0) else strength
            patience -= 1
            joining = found.above(working + EAGERNESS * (found.s.max(initial=working) - working))
            highest = max(highest, matrix.s.size)
            matrix = self._resized(matrix, joining, np.append(correlation, joining.s), working)
            width = max(FEWEST_CANDIDATES, min(2 * found.above(working).s.size, matrix.s.size))
            is_growing = matrix.s.size > highest + 1
            steps = FEWEST_STEPS if is_growing else min(int(1.5 * steps), MOST_STEPS)
            if matrix.s.size:
                matrix = refine(pattern, matrix, working, steps, 0.1 if is_growing else 0.01)

    def _turned(self, matrix: LowRank) -> LowRank:
        return matrix.transposed() if self._pattern.is_transposed else matrix

    def _survey(self, matrix: LowRank, residual: Array, width: int) -> tuple[LowRank, Array, float]:
        """The residual's leading singular triplets off the matrix's, its products with the matrix's, and its norm."""
        pattern, (U, _, V) = self._pattern, matrix
        known = pattern.times(residual, V)
        basis, gram = self._krylov(V, residual, width)
        self._candidates = basis @ np.linalg.eigh(gram)[1][:, : -width - 1 : -1]
        image = pattern.times(residual, self._candidates)
        across = known.T @ image
        together = np.block([[known.T @ known, across], [across.T, image.T @ image]])
        sizes = np.sqrt(np.einsum("ik,ik->k", image, image))
        found = LowRank(image / np.where(sizes > 0, sizes, 1), sizes, self._candidates)
        return found, np.einsum("ik,ik->k", U, known), float(np.sqrt(np.linalg.eigvalsh(together)[-1]))

    def _krylov(self, V: Array, residual: Array, width: int) -> tuple[Array, Array]:
        """An orthonormal basis, off V, from the last candidates and chance; and the residual's Gram matrix on it."""
        pattern, (size, rank) = self._pattern, V.shape
        kept = self._candidates[:, : width - 2]
        block = np.hstack([kept, self._random.standard_normal((size, width - kept.shape[1]))])
        basis, images = V, [np.empty((size, 0))]
        for _ in range(KRYLOV_DEPTH):
            block = _orthonormal_to(basis, block)
            if not block.size:
                break
            basis = np.hstack([basis, block])
            images.append(block := pattern.transposed_times(residual, pattern.times(residual, block)))
        return basis[:, rank:], basis[:, rank:].T @ np.hstack(images)

    def _resized(self, matrix: LowRank, joining: LowRank, correlation: Array, strength: float) -> LowRank:
        """The best sizes of the components, which is a small non-negative lasso."""
        U, V = np.hstack([matrix.U, joining.U]), np.hstack([matrix.V, joining.V])
        sizes = np.append(matrix.s, 0 * joining.s)
        if not sizes.size:
            return matrix
        gram = self._pattern.atom_gram(U, V)
        terms = np.column_stack([gram.diagonal(), np.tile([strength, 0, 0, np.inf], (sizes.size, 1))])
        sweep_gram(gram, terms, sizes, correlation, 0.0, 30.0 * sizes.size * (sizes.size + 20))
        return LowRank(U, sizes, V).above(0.0)


def _orthonormal_to(basis: Array, block: Array) -> Array:
    """What is new in the block. Twice, since one pass leaves rounding where little was new."""
    block = block / np.maximum(np.abs(block).max(axis=0), 1e-300)
    for least in 1e-9, 0.3:
        block = block - basis @ (basis.T @ block)
        values, vectors = np.linalg.eigh(block.T @ block)
        new = values > max(least**2, 1e-13 * values.max(initial=0))
        block = block @ (vectors[:, new] / np.sqrt(values[new]))
    return np.asarray(block)
