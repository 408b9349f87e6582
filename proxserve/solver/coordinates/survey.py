"""Choosing coordinates for a sum of terms, from all their rows as one matrix."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from proxserve.arrays import Array, Indices, Mask, Matrix
from proxserve.solver.control import Control
from proxserve.solver.coordinates.change import Change
from proxserve.solver.coordinates.mixing import Mixing, transformed
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.functions.sets import Box
from proxserve.solver.linear.gram import dense
from proxserve.solver.linear.scaling import geometric_scales, power_of_two
from proxserve.solver.problems.terms import Term

MOST_MIXED_COLUMNS, MOST_DENSE_ENTRIES, MOST_ENTRIES = 200, 2e6, 3e6
UNEVEN, FAR = 1e4, 1e3
"""Columns are rescaled if their sizes differ this much. x is shifted if the data is this much nearer some centre."""
CENTRING_PASSES = 8


class _Rows(NamedTuple):
    """Rows that are drawn towards an interval: a box's bounds, a fit's targets, or a quadratic's least point."""

    matrix: Matrix
    lower: Array
    upper: Array
    groups: Indices
    """Rows with one number share a scale. A box's rows are each on their own."""


def good_coordinates(terms: list[Term], size: int, control: Control, centre: Array | None = None) -> Change | None:
    """None if those given will do. With a `centre`, there is always a change."""
    terms = [term for term in terms if not isinstance(term.function, Linear)]
    entries = sum(term.operator.entries for term in terms)
    entries += sum(term.function.hessian.entries for term in terms if isinstance(term.function, Quadratic))
    if not terms or entries > MOST_ENTRIES or not all(term.operator.is_explicit for term in terms):
        return None
    rows = _stacked([_rows_of(term) for term in terms])
    K, table = rows.matrix, rows.matrix.tocoo()
    if not K.nnz:
        return None
    lengths = np.bincount(table.row, minlength=K.shape[0])
    is_bound = (lengths == 1) & (np.bincount(rows.groups)[rows.groups] == 1)
    row_scales, scales = _scales(K, rows.groups, is_bound)
    is_held, is_tied = _held_entries(terms, size)
    is_held[table.col[is_bound[table.row]]] = True
    is_convex = all(term.function.convex or term.function.is_smooth for term in terms)
    T = _mixing(K, row_scales, lengths > 1, is_held, is_convex, control)
    if T is not None:  # The rows' true sizes show only once the common part of the columns is gone.
        row_scales = _scales(transformed(K, T), rows.groups, is_bound)[0]
        T = _mixing(K, row_scales, lengths > 1, is_held, is_convex, control)
    is_mixed = T is not None
    T = sparse.eye_array(size, format="csc") if T is None else T
    B = sparse.diags_array(row_scales) @ (transformed(K, T) if is_mixed else K)
    if is_mixed:
        coupled = B[~is_bound]
        norms = np.sqrt((coupled * coupled).sum(axis=0))
        scales = power_of_two(1 / np.where(norms > 0, norms, np.inf))
    elif is_tied.any():
        scales[is_tied] = np.quantile(scales[is_tied], 0.5, method="lower")
    is_uneven = scales.max() > UNEVEN * scales.min()
    scales = scales if is_uneven or is_mixed else np.ones(size)
    T, B = T @ sparse.diags_array(scales), B @ sparse.diags_array(scales)
    if centre is None and (u := _centre(B, rows.lower * row_scales, rows.upper * row_scales)) is not None:
        centre = T @ u
    if centre is None and not (is_mixed or is_uneven):
        return None
    return Change(np.zeros(size) if centre is None else centre, sparse.csc_array(T))


def _scales(K: Matrix, groups: Indices, is_bound: Mask) -> tuple[Array, Array]:
    """Of the rows and of the columns. A bound can follow any scale of its column, so it does not set one."""
    table = K.tocoo()
    rows, columns, sizes = table.row, table.col, np.abs(table.data)
    at = ~is_bound[rows] & (sizes > 0)
    scales = geometric_scales(groups[rows[at]], columns[at], sizes[at], K.shape)[1]
    largest = np.zeros(K.shape[0])
    np.maximum.at(largest, groups[rows], sizes * scales[columns])
    return np.reciprocal(power_of_two(largest))[groups], scales


def _rows_of(term: Term) -> _Rows:
    K, function = sparse.csr_array(term.operator.matrix()), term.function
    offset = np.broadcast_to(term.offset, term.size)
    if isinstance(function, Box):
        return _Rows(K, function.lower + offset, function.upper + offset, np.arange(term.size))
    if isinstance(function, Quadratic):
        root, target = _root(function)
        K, offset = root @ K, target + root @ offset
    return _Rows(K, offset, offset, np.zeros(K.shape[0], np.int64))


def _root(function: Quadratic) -> tuple[Matrix, Array]:
    """R and b for which the function is about ½‖Rz − b‖². A large one is taken to be diagonal."""
    roots = np.sqrt(np.abs(function.diagonal))
    inverse = 1 / np.where(roots > 0, roots, np.inf)
    if function.separable or not function.convex or roots.size > MOST_MIXED_COLUMNS:
        target = -function.q * inverse if function.separable and function.convex else np.full(roots.size, np.nan)
        return sparse.diags_array(roots).tocsr(), target
    factor, order, rank, _ = linalg.lapack.dpstrf(dense(function.P) * inverse * inverse[:, None])
    R = np.zeros((rank, roots.size))
    R[:, order - 1] = np.triu(factor[:rank])
    return sparse.csr_array(R * roots), np.asarray(np.linalg.lstsq(R.T, -function.q * inverse)[0], np.float64)


def _stacked(parts: list[_Rows]) -> _Rows:
    firsts = np.cumsum([0, *(part.groups.size for part in parts)])
    matrix = sparse.vstack([part.matrix for part in parts], format="csr").tocsc()
    matrix.eliminate_zeros()
    lower, upper = (np.concatenate(side) for side in zip(*((part.lower, part.upper) for part in parts), strict=True))
    groups = np.concatenate([part.groups + first for part, first in zip(parts, firsts, strict=False)])
    return _Rows(matrix, np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper), groups)


def _held_entries(terms: list[Term], size: int) -> tuple[Mask, Mask]:
    """The entries of x on which a term that is not smooth acts directly, and those that one ties together."""
    is_held, is_tied = np.zeros((2, size), bool)
    for term in terms:
        if not term.function.is_smooth and (term.operator.is_entrywise or term.operator.local.is_orthogonal):
            is_held[term.operator.where] = True
            is_tied[term.operator.where] |= not (term.function.separable and term.operator.is_entrywise)
    return is_held, is_tied


def _mixing(
    K: Matrix, row_scales: Array, couples: Mask, is_held: Mask, may_mix_held: bool, control: Control
) -> Matrix | None:
    """Among the longest columns. Free entries go first, so that held ones keep their bounds if they can."""
    K, row_scales = K[couples], row_scales[couples]
    lengths = np.diff(K.indptr)
    most = int(min(MOST_MIXED_COLUMNS, MOST_DENSE_ENTRIES / max(K.shape[0], 1)))
    longest = np.argsort(-lengths, kind="stable")[:most]
    longest = np.sort(longest[lengths[longest] > 1])
    mixing = Mixing(K, np.empty((K.shape[0], 0)), row_scales, control)
    mixing.add(longest[~is_held[longest]])
    (mixing.add if may_mix_held else mixing.follow)(longest[is_held[longest]])
    return mixing.T


def _centre(B: Matrix, lower: Array, upper: Array) -> Array | None:
    """A point that the rows draw u to, if they lie much nearer to it than to the origin. Outlying rows count little."""
    u, counted = np.zeros(B.shape[1]), np.zeros(B.shape[0], bool)
    if B.shape[1] > MOST_MIXED_COLUMNS or B.shape[0] * B.shape[1] > MOST_DENSE_ENTRIES:
        return None
    B = dense(B)
    for attempt in range(CENTRING_PASSES):
        miss = np.clip(z := B @ u, lower, upper) - z
        if not miss.any():
            break
        counted |= (miss != 0) | (lower == upper)
        usual = np.median(np.abs(miss[miss != 0]))
        weights = (counted / np.sqrt(usual**2 + miss**2)) if attempt else counted / np.maximum(np.abs(miss), usual)
        u = u + np.linalg.lstsq(B * weights[:, None], miss * weights, rcond=1e-9)[0]
    z, sizes = B @ u, np.abs(B) @ np.abs(u)
    distances = np.minimum(np.abs(z - lower), np.abs(z - upper)) / np.where(sizes > 0, sizes, np.nan)
    # The fit itself brings as many rows to zero as there are variables, so those tell nothing.
    distances = np.sort(distances[distances < np.inf])[u.size :]
    distances = distances[distances > 1e-15]
    return u if distances.size and FAR * np.quantile(distances, 0.25) < 1 else None
