"""An upper bound on the spectral norm of a sparse matrix."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg, sparse

from proxserve.arrays import Array, Matrix
from proxserve.solver.control import Control

LARGEST_WRITTEN, MOST_WRITING_WORK = 1000, 2e8
BAND_ENTRIES, DENSE_ADVANTAGE = 1 << 21, 200
FAILURE_CHANCE = 1e-9
MOST_STEPS, STEPS_BETWEEN_BOUNDS = 5000, 10


def spectral_norm_bound(matrix: Matrix, U: Array, V: Array, accuracy: float, enough: float, control: Control) -> float:
    """U and V are orthonormal, and near the leading singular vectors; they only make the bound quick to find.

    The search ends within `accuracy` of the norm, relatively, or at a bound below `enough`.
    """
    if not (unit := float(np.abs(matrix.data).max(initial=0))):
        return 0.0
    tall, known = (matrix / unit, V) if matrix.shape[0] >= matrix.shape[1] else (matrix.T / unit, U)
    if (gram := _gram(tall, control)) is not None:
        return unit * math.sqrt(linalg.eigvalsh(gram, subset_by_index=2 * [len(gram) - 1])[0] * (1 + 1e-14))
    transposed = tall.T
    image = transposed @ (tall @ known)
    within = known.T @ image
    inside = float(np.linalg.eigvalsh(within).max(initial=0))
    across = float(np.linalg.norm(image - known @ within, 2)) if known.size else 0.0

    def whole(outside: float) -> float:
        """The Gram matrix, in blocks on and off the known vectors, is below the 2 × 2 matrix of their norms."""
        return unit * math.sqrt(((inside + outside) / 2 + math.hypot((inside - outside) / 2, across)) * (1 + 1e-14))

    def product(vector: Array) -> Array:
        control.check()
        return np.asarray(transposed @ (tall @ vector))

    for low, high in _lanczos_bounds(product, known):
        if whole(high) <= max(enough, (1 + accuracy) * whole(low)):
            break
    return whole(high)


def _gram(tall: Matrix, control: Control) -> Array | None:
    """If it is cheap."""
    if tall.shape[1] > LARGEST_WRITTEN:
        return None
    rows, size = tall.tocsr(), tall.shape[1]
    sparse_work = float(np.square(np.diff(rows.indptr), dtype=np.float64).sum())
    dense_work = rows.shape[0] * size**2 / DENSE_ADVANTAGE
    if min(sparse_work, dense_work) > MOST_WRITING_WORK:
        return None
    gram = np.zeros((size, size))
    height = max(1, BAND_ENTRIES // size if dense_work < sparse_work else rows.shape[0] // 4)
    for first in range(0, rows.shape[0], height):
        if first:
            control.check()
        band = rows[first : first + height]
        band = band.toarray() if dense_work < sparse_work else band
        square = band.T @ band
        gram += square.toarray() if sparse.issparse(square) else square
    return gram


def _lanczos_bounds(product: Callable[[Array], Array], known: Array) -> Iterator[tuple[float, float]]:
    """Ever tighter bounds on the largest eigenvalue, off the `known` vectors, of a semidefinite matrix.

    Lanczos's polynomial p has ‖p(A)v‖ = 1, so p(λ_max) ≤ 1/|γ|, where γ is the start's share of that eigenvector.
    A random start has |γ| below FAILURE_CHANCE/√size with a chance below FAILURE_CHANCE.
    """
    vector = np.random.default_rng(0).standard_normal(len(known))
    vector -= known @ (vector @ known)
    if known.shape[1] == len(known):
        yield 0.0, 0.0
        return
    vector, previous, diagonal, sides = vector / np.linalg.norm(vector), 0 * vector, list[float](), [0.0]
    for count in range(1, MOST_STEPS + 1):
        image = product(vector) - sides[-1] * previous
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        image -= known @ (image @ known)
        sides.append(max(float(np.linalg.norm(image)), 1e-300))
        is_spent = sides[-1] <= max(1e-15 * max(diagonal), 1e-300)
        if is_spent or count % (STEPS_BETWEEN_BOUNDS * (1 + count // 200)) == 0:
            roots = linalg.eigvalsh_tridiagonal(np.array(diagonal), np.array(sides[1:-1]))
            level = float(np.log(sides[1:]).sum()) + math.log(math.sqrt(len(known)) / FAILURE_CHANCE)
            yield float(roots[-1]), float(roots[-1]) + _distance_to_level(roots[-1] - roots, level)
        if is_spent:
            return
        previous, vector = vector, image / sides[-1]


def _distance_to_level(below: Array, level: float) -> float:
    """The d > 0 at which Σ log(d + below) reaches the level, from above."""
    low, high = -700.0, level / below.size
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if np.log(math.exp(middle) + below).sum() < level else (low, middle)
    return math.exp(high)
