"""A quadratic's matrix P: symmetric but for rounding, or one declared triangle of it."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from proxserve.arrays import (
    Array,
    Indices,
    Matrix,
    canonical_sparse,
    from_triplets,
    is_mostly_empty,
    occupied_part,
    triplets,
)
from proxserve.errors import refusal
from proxserve.schema.arrays.precision import precision_of

Triangle = Literal["upper", "lower"]

# Beside √(PᵢᵢPⱼⱼ), or the entries themselves, a difference this small is the rounding of whatever computed P.
ASYMMETRY = 1e-10
BAND_ENTRIES = 1 << 20


class Hessian(NamedTuple):
    P: Matrix
    asymmetry: float = 0.0
    """The most by which its triangles differ, if that is more than float64 explains."""


def whole_hessian(P: Matrix, triangle: Triangle | None) -> Hessian:
    """Raises `InvalidInput` if the two triangles differ by more than the rounding of P's entries."""
    if triangle is not None and (whole := _mirrored(P, triangle)) is not None:
        return Hessian(whole)
    asymmetry, precision = 0.0, None
    for rows, columns, entries, mirrored, scales in _pairs(P):
        differences, larger = np.abs(entries - mirrored), np.maximum(np.abs(entries), np.abs(mirrored))
        sizes = np.maximum(scales, larger)
        if not (differ := differences > ASYMMETRY * sizes).any():
            continue
        precision = precision or precision_of(P)
        # Both can be rounded, and then differ by one in the last place. But a zero may be a triangle left out.
        explained = precision.errors(larger, sizes) * np.where((entries != 0) & (mirrored != 0), 2.01, 1)
        if (unexplained := differ & (differences > explained)).any():
            i, j = (int(np.broadcast_to(index, differ.shape)[unexplained][0]) for index in (rows, columns))
            cause = f"P is not symmetric: P[{i}, {j}] is {P[i, j]:.12g} but P[{j}, {i}] is {P[j, i]:.12g}"
            if triangle is None:
                raise refusal(f'{cause}; if it holds one triangle, say so with "triangle": "upper" or "lower"', "P")
            raise refusal(f"{cause}, and it has entries outside its {triangle} triangle", "P")
        asymmetry = max(asymmetry, float(differences.max()))
    return Hessian(P, asymmetry)


def _mirrored(P: Matrix, triangle: Triangle) -> Matrix | None:
    """None if P has entries outside its triangle."""
    if not sparse.issparse(P):
        upper = P if triangle == "upper" else P.T
        return None if np.tril(upper, -1).any() else upper + np.triu(upper, 1).T
    rows, columns, values = triplets(P)
    if values[rows > columns if triangle == "upper" else rows < columns].any():
        return None
    kept, twice = values != 0, (values != 0) & (rows != columns)
    pairs = (rows, columns), (columns, rows), (values, values)
    i, j, entries = (np.concatenate([first[kept], second[twice]]) for first, second in pairs)
    return canonical_sparse(from_triplets(i, j, entries, P.shape))


def _pairs(P: Matrix) -> Iterator[tuple[Indices, Indices, Array, Array, Array]]:
    """In batches that leave out no mismatch: i, j, Pᵢⱼ, Pⱼᵢ and √(PᵢᵢPⱼⱼ)."""
    if is_mostly_empty(P):
        used, part = occupied_part(P)
        for i, j, entries, mirrored, scales in _pairs(part):
            yield used[i], used[j], entries, mirrored, scales
        return
    if sparse.issparse(P):
        rows = P.tocsr()
        if all(np.array_equal(getattr(P, part), getattr(rows, part)) for part in ("indptr", "indices", "data")):
            return
        root, (i, j) = np.sqrt(np.abs(P.diagonal())), (P - P.T).tocoo().coords
        if i.size:
            yield i, j, rows[i, j], rows[j, i], root[i] * root[j]
        return
    height = max(1, BAND_ENTRIES // len(P))
    for first in range(0, len(P), height):
        band = slice(first, first + height)
        if (P[band, first:] != P[first:, band].T).any():
            root, index = np.sqrt(np.abs(P.diagonal())), np.arange(len(P))
            i, j = index[band, None], index[first:]
            yield i, j, P[band, first:], P[first:, band].T, root[i] * root[j]
