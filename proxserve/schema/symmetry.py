"""A quadratic's matrix P: symmetric as given, or one declared triangle of it."""

from typing import Literal

import numpy as np
from scipy import sparse

from proxserve.arrays import Matrix, canonical_sparse
from proxserve.errors import refusal

Triangle = Literal["upper", "lower"]

# Beside √(PᵢᵢPⱼⱼ), or the entries themselves, a difference this small is the rounding of whatever computed P.
ASYMMETRY = 1e-10
BAND_ENTRIES = 1 << 20


def symmetric_matrix(P: Matrix, triangle: Triangle | None) -> Matrix:
    """The whole of P. Raises `InvalidInput` if its two triangles disagree."""
    if triangle is not None:
        library, upper = sparse if sparse.issparse(P) else np, P if triangle == "upper" else P.T
        if abs(library.tril(upper, -1)).max() == 0:
            whole = upper + library.triu(upper, 1).T
            return canonical_sparse(whole) if sparse.issparse(P) else whole
    if (mismatch := _mismatch(P)) is None:
        return P
    i, j = mismatch
    cause = f"P is not symmetric: P[{i}, {j}] is {P[i, j]:.12g} but P[{j}, {i}] is {P[j, i]:.12g}"
    if triangle is None:
        raise refusal(f'{cause}; if it holds one triangle, say so with "triangle": "upper" or "lower"', "P")
    raise refusal(f"{cause}, and it has entries outside its {triangle} triangle", "P")


def _mismatch(P: Matrix) -> tuple[int, int] | None:
    if sparse.issparse(P):
        rows = P.tocsr()
        if all(np.array_equal(getattr(P, part), getattr(rows, part)) for part in ("indptr", "indices", "data")):
            return None
        root, difference = np.sqrt(np.abs(P.diagonal())), (P - P.T).tocoo()
        i, j = difference.coords
        sizes = np.maximum(root[i] * root[j], np.abs(rows[i, j])) if i.size else 0.0
        far = np.flatnonzero(np.abs(difference.data) > ASYMMETRY * sizes)
        return (int(i[far[0]]), int(j[far[0]])) if far.size else None
    root, height = np.sqrt(np.abs(P.diagonal())), max(1, BAND_ENTRIES // len(P))
    for first in range(0, len(P), height):
        band = slice(first, first + height)
        sizes = np.maximum(np.outer(root[band], root), np.abs(P[band]))
        if (at := np.argwhere(np.abs(P[band] - P[:, band].T) > ASYMMETRY * sizes)).size:
            return first + int(at[0, 0]), int(at[0, 1])
    return None
