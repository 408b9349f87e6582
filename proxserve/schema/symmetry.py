"""A quadratic's matrix P: symmetric as given, or one declared triangle of it."""

from typing import Literal

import numpy as np
from scipy import sparse

from proxserve.arrays import Matrix, canonical_sparse
from proxserve.errors import refusal

Triangle = Literal["upper", "lower"]

# Beside the largest entry, a difference this small is the rounding of whatever computed P.
ASYMMETRY = 1e-10
BAND_ENTRIES = 1 << 20


def symmetric_matrix(P: Matrix, triangle: Triangle | None) -> Matrix:
    """The whole of P. Raises `InvalidInput` if its two triangles disagree."""
    library = sparse if sparse.issparse(P) else np
    mismatch = _mismatch(P)
    if mismatch is None:
        return P
    i, j = mismatch
    if triangle is None:
        raise refusal(
            f"P is not symmetric: P[{i}, {j}] is {P[i, j]:g} but P[{j}, {i}] is {P[j, i]:g}; "
            'if it holds one triangle, say so with "triangle": "upper" or "lower"',
            "P",
        )
    upper = P if triangle == "upper" else P.T
    if abs(library.tril(upper, -1)).max() > 0:
        raise refusal(f"P is not symmetric, and has entries outside its {triangle} triangle", "P")
    whole = upper + library.triu(upper, 1).T
    return canonical_sparse(whole) if sparse.issparse(P) else whole


def _mismatch(P: Matrix) -> tuple[int, int] | None:
    if sparse.issparse(P):
        rows = P.tocsr()
        if all(np.array_equal(getattr(P, part), getattr(rows, part)) for part in ("indptr", "indices", "data")):
            return None
        difference = (P - P.T).tocoo()
        far = np.flatnonzero(np.abs(difference.data) > ASYMMETRY * np.abs(P.data).max())
        return (int(difference.row[far[0]]), int(difference.col[far[0]])) if far.size else None
    allowed, height = ASYMMETRY * max(P.max(), -P.min()), max(1, BAND_ENTRIES // len(P))
    for first in range(0, len(P), height):
        at = np.argwhere(np.abs(P[first : first + height] - P[:, first : first + height].T) > allowed)
        if at.size:
            return first + int(at[0, 0]), int(at[0, 1])
    return None
