"""Matrix completions with planted answers.

For orthonormal uₖ and vₖ on disjoint blocks and a semidefinite C, M = Σ Cₖₗ uₖvₗᵀ is dense. Yet its nuclear norm has
the subgradient Σ uₖvₖᵀ, which is zero off the blocks. So M is optimal for any observed set that covers them.
"""

from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from tests.honesty.changes import OFFSETS, SENTINELS, powers
from tests.honesty.exact import filled, floats, integers, pick, product, rationals
from tests.honesty.judge import Truth
from tests.honesty.model import HALF

CHANGES = ["none", "units", "shift", "sentinel"]
MIRROR = np.array([[1, -1], [-1, 1]], dtype=object)


def _directions(rng, blocks):
    """Two sets of columns: the unit vectors, and others at right angles to them, or zero."""
    pairs = np.array([[1, 1], [1, -1], [1, 1], [1, -1]], dtype=object) * HALF
    parts = [pairs * (2 * integers(rng, 0, 1, (4, 1)) - 1) for _ in range(blocks)]
    parts = [part if rng.random() < 0.7 else np.array([[1, 0]], dtype=object) for part in parts]
    return [block_diag(*(part[:, [column]] for part in parts)) for column in (0, 1)]


def _planted(rng):
    """M, its nuclear norm, a subgradient of that, and which entries are observed."""
    blocks = int(rng.integers(2, 5))
    (U, other_U), (V, other_V) = _directions(rng, blocks), _directions(rng, blocks)
    is_active = rng.random(blocks) < 0.7
    root = integers(rng, -4, 4, (blocks, blocks)) * is_active[:, None]
    core = root @ root.T
    shares = np.where(is_active, 1, integers(rng, -3, 3, blocks) * Fraction(1, 4))
    subgradient = (U * shares) @ V.T + (other_U * integers(rng, -3, 3, blocks) * Fraction(1, 4)) @ other_V.T
    observed = (abs(U) @ abs(V).T != 0) | (rng.random(subgradient.shape) < rng.uniform(0.4, 1))
    return U @ core @ V.T, core.trace(), subgradient, observed


def completion(rng, change, level):
    """The problem and the truth."""
    M, nuclear_norm, subgradient, observed = _planted(rng)
    strength, scale, effects = pick(rng, [HALF, 1, 4]), 1, 0
    Y = M + strength * subgradient
    if change == "shift":
        # Mirrored, every row and column sums to zero, so centring removes exactly the effects that are added.
        Y, M, observed = np.kron(Y, MIRROR), np.kron(M, MIRROR), np.kron(observed, np.ones((2, 2), dtype=bool))
        strength, nuclear_norm = 2 * strength, 2 * nuclear_norm
        effects = OFFSETS[min(level, 5)] + integers(rng, -9, 9, (len(Y), 1)) + integers(rng, -9, 9, Y.shape[1])
    optimum = easy_optimum = HALF * np.sum((Y - M)[observed] ** 2) + strength * nuclear_norm
    if change == "sentinel":
        # One more block, of a single entry.
        Y, observed = block_diag(Y, filled((1, 1), SENTINELS[level])), block_diag(observed, [[True]])
        optimum += strength * (SENTINELS[level] - HALF * strength)
    if change == "units":
        (factor,) = powers(rng, min(level, 4), 1)
        Y, strength, scale = factor * Y, factor * strength, factor**2
    Y = Y + effects

    def objective(answer):
        fitted = product(rationals(answer.U) * rationals(answer.s), rationals(answer.Vt))
        # Singular values are well conditioned, so float64 has their sum to a few roundings.
        penalty = strength * Fraction(np.linalg.norm(fitted.astype(float), "nuc"))
        if answer.mean is not None:
            fitted = fitted + Fraction(answer.mean) + rationals(answer.row_effects)[:, None]
            fitted = fitted + rationals(answer.col_effects)
        return HALF * np.sum((fitted - Y)[observed] ** 2) + penalty

    entries = np.where(observed, floats(Y), np.nan)
    if rng.random() < 0.5:
        entries = sparse.coo_array((entries[observed], np.nonzero(observed)), shape=Y.shape)
    problem = {
        "kind": "matrix_completion",
        "observed": entries,
        "lambda": floats(strength),
        "center": change == "shift",
    }
    rounding = Fraction(1, 2**46) * scale * optimum
    return problem, Truth("optimal", scale * optimum, scale, easy_optimum, objective, rounding_cost=lambda: rounding)
