"""The array types that all parts exchange, and the test that their values can be computed with."""

import mmap
from collections.abc import Iterator
from copy import copy
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Indices32: TypeAlias = NDArray[np.int32]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any
"""An `Array`, or a `scipy.sparse.csc_array` as `canonical_sparse` makes it."""
Shape: TypeAlias = tuple[int, ...]
Entries: TypeAlias = Array | float
"""One number per entry, or one for all."""

# Squares of the data, and sums of those, must neither overflow nor vanish in float64.
LARGEST_MAGNITUDE = 1e120
SMALLEST_MAGNITUDE = 1e-120
EPSILON = float(np.finfo(np.float64).eps)
LARGEST_EXACT_INTEGER = 2**53
MOST_SPARSE_ENTRIES = 2**31 - 1
REAL_KINDS = "biuf"
SCAN_ENTRIES = 1 << 20
SMALL_ENTRIES = 2000
MISSING = "is missing"


class Flaw(NamedTuple):
    position: tuple[int, ...]
    cause: str


def as_array(value: Any) -> NDArray[Any]:
    """`np.asarray`, but boolean and nullable columns do not turn a pandas frame's numbers into objects."""
    if hasattr(value, "iloc") and value.ndim == 2 and all(dtype.kind in REAL_KINDS for dtype in value.dtypes):
        is_uniform = len(dtypes := set(value.dtypes)) == 1 and isinstance(dtypes.pop(), np.dtype)
        value = value if is_uniform else value.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.asarray(value)


def canonical_sparse(matrix: Any) -> Matrix:
    """Compressed columns with float64 values, sorted int32 indices and no duplicates; copies only if needed.

    Raises ValueError if the structure is broken: the kernels trust every index.
    """
    if max(matrix.nnz, *matrix.shape) > MOST_SPARSE_ENTRIES:
        raise ValueError(f"a sparse array's size is above the limit of {MOST_SPARSE_ENTRIES:,}")
    if _is_canonical(matrix):
        return copy(matrix)  # The caller may go on to change the attributes of its own.
    if matrix.ndim == 1:
        matrix = matrix.reshape((-1, 1))
    if matrix.format in ("csr", "csc", "bsr"):
        # A new wrapper, because the check may rewrite the attributes of the caller's object.
        matrix = type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
        matrix.check_format(full_check=True)
        # SciPy tests this only if the last entry is positive, and by differences that can overflow.
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError("indptr must be a non-decreasing sequence")
    matrix = matrix.astype(np.float64, copy=False)
    if matrix.format in ("coo", "csr"):  # With 64-bit indices, a wide one's `indptr` would be made twice.
        matrix = type(matrix)(matrix)
        narrow = partial(np.asarray, dtype=np.int32)
        if matrix.format == "coo":
            matrix.coords = tuple(map(narrow, matrix.coords))
        else:
            matrix.indices, matrix.indptr = narrow(matrix.indices), narrow(matrix.indptr)
    columns = matrix if isinstance(matrix, sparse.csc_array) else sparse.csc_array(matrix)
    if not columns.has_canonical_format:
        columns = columns.copy()
        columns.sum_duplicates()
    columns.data = np.ascontiguousarray(columns.data)
    columns.indices = np.ascontiguousarray(columns.indices, dtype=np.int32)
    columns.indptr = np.ascontiguousarray(columns.indptr, dtype=np.int32)
    return columns


def _is_canonical(matrix: Any) -> bool:
    """SciPy's checks take as long as solving a small lasso does."""
    if not isinstance(matrix, sparse.csc_array):
        return False
    (rows, columns), starts, places = matrix.shape, matrix.indptr, matrix.indices
    forms = (starts, np.int32, columns + 1), (places, np.int32, matrix.nnz), (matrix.data, np.float64, matrix.nnz)
    if not all(
        part.dtype == dtype and part.shape == (size,) and part.flags.c_contiguous for part, dtype, size in forms
    ):
        return False
    if starts[0] != 0 or (starts[1:] < starts[:-1]).any() or places.view(np.uint32).max(initial=0) >= rows:
        return False
    is_falling = np.ones(places.size + 1, bool)
    np.less_equal(places[1:], places[:-1], out=is_falling[1:-1])
    is_falling[starts] = False
    return not is_falling.any()


def canonical_and_repeat(matrix: Any) -> tuple[Matrix, tuple[int, int] | None]:
    """`canonical_sparse`, and the position of an entry that was stored more than once."""
    if matrix.format == "coo":  # Converting integers would sum the repeats in place.
        matrix = sparse.coo_array((matrix.data.astype(np.float64, copy=False), matrix.coords), shape=matrix.shape)
    columns = canonical_sparse(matrix)
    if matrix.format not in ("coo", "csr", "csc") or columns.nnz >= matrix.nnz:
        return columns, None
    rows, cols = matrix.tocoo().reshape(columns.shape).coords
    places = np.sort(rows.astype(np.int64) * columns.shape[1] + cols)
    return columns, divmod(int(places[np.argmin(np.diff(places))]), columns.shape[1])


def triplets(matrix: Matrix) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values of its entries. SciPy's conversion would cost a small matrix ten times as much."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    if matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()
    if matrix.nnz < matrix.indptr.size // 8:  # Empty lines must cost nothing.
        lines = np.searchsorted(matrix.indptr, np.arange(matrix.nnz, dtype=matrix.indptr.dtype), side="right") - 1
    else:
        lines = np.repeat(np.arange(matrix.indptr.size - 1), np.diff(matrix.indptr))
    places = matrix.indices.astype(np.int64)
    return (lines, places, matrix.data) if matrix.format == "csr" else (places, lines, matrix.data)


def from_triplets(rows: Indices, columns: Indices, values: Array, shape: tuple[int, int]) -> Matrix:
    """Compressed columns, with repeated entries summed. For a small matrix it is quicker than SciPy's own way."""
    if max(values.size, shape[1]) > SMALL_ENTRIES:
        return sparse.csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
    order, starts = np.lexsort((rows, columns)), np.zeros(shape[1] + 1, np.int32)
    np.cumsum(np.bincount(columns, minlength=shape[1]), out=starts[1:])
    matrix = sparse.csc_array((values[order], rows[order].astype(np.int32), starts), shape)
    matrix.sum_duplicates()
    return matrix


def is_mostly_empty(matrix: Matrix) -> bool:
    """Whether a pass over its columns would cost far more than one over its entries."""
    return not isinstance(matrix, np.ndarray) and bool(8 * matrix.nnz < matrix.shape[1])


def occupied_part(square: Matrix) -> tuple[Indices, Matrix]:
    """Of a canonical sparse matrix: the indices whose row or column has an entry, and the matrix of only those."""
    used = np.union1d(*triplets(square)[:2])
    parts = square.data, np.searchsorted(used, square.indices), np.append(square.indptr[used], square.nnz)
    return used, sparse.csc_array(parts, (used.size, used.size))


def main_diagonal(square: Matrix) -> Array:
    """Zeros that are never written take no memory."""
    if not is_mostly_empty(square):
        return np.asarray(square.diagonal())
    (used, part), diagonal = occupied_part(square), np.zeros(square.shape[0])
    diagonal[used] = part.diagonal()
    return diagonal


def pieces_of(flat: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
    """Each with its start. A mapped file's pages are let go on the way, so that it is never in memory as a whole."""
    base: Any = flat
    while isinstance(base, np.ndarray):
        base = base.base
    is_file = flat.size > SCAN_ENTRIES and isinstance(base, mmap.mmap) and memoryview(base).readonly
    for start in range(0, flat.size, SCAN_ENTRIES):
        yield start, flat[start : start + SCAN_ENTRIES]
        if is_file:
            base.madvise(mmap.MADV_DONTNEED)


def find_flaw(values: Matrix) -> Flaw | None:
    """The first entry that is missing, infinite or too large; or a note that all are too small."""
    stored = values if isinstance(values, np.ndarray) else values.data
    order: Any = "F" if stored.flags.f_contiguous else "C"
    flat = stored.ravel(order=order)
    # Unlike @, vdot does not warn of an overflow.
    pieces = (flat,) if flat.size <= SCAN_ENTRIES else (piece for _, piece in pieces_of(flat))
    if flat.size * SMALLEST_MAGNITUDE**2 < sum(float(np.vdot(piece, piece)) for piece in pieces) < LARGEST_MAGNITUDE**2:
        return None
    largest = 0.0
    for start, piece in pieces_of(flat):
        magnitudes = np.abs(piece)
        bad = np.flatnonzero(~(magnitudes <= LARGEST_MAGNITUDE))
        if bad.size:
            index = start + int(bad[0])
            if sparse.issparse(values):
                position = values.indices[index], np.searchsorted(values.indptr, index, side="right") - 1
            else:
                position = np.unravel_index(index, values.shape, order=order)  # type: ignore[assignment]
            return Flaw(tuple(map(int, position)), _describe(flat[index]))
        largest = max(largest, magnitudes.max())
    if 0 < largest < SMALLEST_MAGNITUDE:
        return Flaw((), f"has no entry above {SMALLEST_MAGNITUDE:g} in magnitude; rescale it")
    return None


def _describe(value: float) -> str:
    if np.isnan(value):
        return MISSING
    if np.isinf(value):
        return "is not finite"
    return f"is {value:g}, above the limit of {LARGEST_MAGNITUDE:g} in magnitude; rescale the data"
