"""At a fixed rank: conjugate gradients on ½‖Y − LRᵀ‖² + (λ/2)(‖L‖² + ‖R‖²), whose minimum is the convex problem's."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.completion.pattern import Pattern
from proxserve.solver.problems.low_rank import LowRank

FLAT = 1e-14


def refine(pattern: Pattern, matrix: LowRank, strength: float, steps: int, reduction: float) -> LowRank:
    """Ends early once the gradient has shrunk by `reduction`."""
    height = pattern.shape[0]
    both = np.vstack([matrix.U, matrix.V]) * np.sqrt(matrix.s)
    left, right = both[:height], both[height:]
    residual, line = pattern.residual(left, right), np.ones((2, pattern.values.size))
    # In the basis of the singular vectors, the Hessian's diagonal is a good preconditioner.
    inverse = np.full(both.shape, strength + FLAT * matrix.s.max())
    pattern.times(line[0], right * right, inverse[:height])
    pattern.transposed_times(line[0], left * left, inverse[height:])
    np.reciprocal(inverse, out=inverse)
    descent, scaled, direction = np.empty(both.shape), np.zeros(both.shape), np.zeros(both.shape)
    energy = first = np.inf
    for _ in range(steps):
        np.multiply(both, -strength, out=descent)
        pattern.times(residual, right, descent[:height])
        pattern.transposed_times(residual, left, descent[height:])
        overlap, previous = float(np.vdot(descent, scaled)), energy
        energy = float(np.vdot(descent, np.multiply(descent, inverse, out=scaled)))
        first = energy if first == np.inf else first
        if not energy > reduction**2 * first:
            break
        direction *= max((energy - overlap) / previous, 0.0)  # Polak and Ribière's rule.
        direction += scaled
        pattern.line(left, right, direction[:height], direction[height:], line)
        ridge = strength * float(np.vdot(direction, direction))
        length = _best_length(float(np.vdot(descent, direction)), ridge - 2 * float(residual @ line[1]), line @ line.T)
        residual -= np.array([length, length**2]) @ line
        both += np.multiply(direction, length, out=descent)
    return _decomposed(left, right)


def _best_length(slope: float, bend: float, products: Array) -> float:
    """Along the line the objective is a quartic."""
    size = products[0, 0] + abs(bend)
    if not (size > 0 and np.isfinite(products).all()):
        return 0.0
    quartic = np.array([products[1, 1] / 2, products[0, 1], (products[0, 0] + bend) / 2, -slope, 0.0]) / size
    derivative = quartic[:-1] * [4, 3, 2, 1]
    if abs(derivative[0]) + abs(derivative[1]) < 1e-8 * derivative[2]:
        return float(-derivative[3] / derivative[2])
    lengths = np.append(np.roots(derivative).real, 0.0)
    return float(lengths[np.polyval(quartic, lengths).argmin()])


def _decomposed(left: Array, right: Array) -> LowRank:
    """The singular value decomposition of left·rightᵀ, through small Gram matrices."""
    (to_left, from_left), (to_right, from_right) = _whitening(left), _whitening(right)
    core = LowRank.of(from_left @ from_right.T)
    core = core.above(FLAT * core.s.max(initial=0))
    return LowRank(left @ (to_left @ core.U), core.s, right @ (to_right @ core.V))


def _whitening(factor: Array) -> tuple[Array, Array]:
    """T and its inverse, such that factor·T is orthonormal."""
    gram = factor.T @ factor
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
    roots, vectors = np.sqrt(values[values > 1e-12]), vectors[:, values > 1e-12]
    return vectors / roots / norms[:, None], (vectors * roots).T * norms
