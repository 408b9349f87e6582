"""What factoring a sparse matrix would cost, estimated without doing it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from proxserve.arrays import Mask, Matrix

ALWAYS_FULL_SIZE, LONG_ROW, FREE_PRODUCTS = 200, 50, 1e5


def factor_work(pattern: Matrix, lone: int = 0) -> float:
    """About the multiplications of an LDLᵀ factorisation of a matrix with this symmetric pattern, at most.

    It is the work inside the envelope after a bandwidth-reducing order, with the crowded rows last.
    The minimum-degree order that is really used does better, and much better on grids.
    `lone` counts further variables, left out of the pattern since they are tied to none.
    """
    pattern = sparse.csr_array(pattern)
    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    if size + lone <= ALWAYS_FULL_SIZE:
        return float((size + lone) ** 3 / 3)
    lone, degrees_used = lone + size - int(np.count_nonzero(degrees)), degrees[degrees > 0]
    median = np.median(np.append(degrees_used, np.ones(min(lone, size + 1))))
    crowded = degrees > max(LONG_ROW, 2 * np.sqrt(degrees_used.size + lone), 1.5 * median)
    # Empty rows would change how the ordering breaks ties, and with that the estimate.
    banded, last, size = (degrees > 0) & ~crowded, int(crowded.sum()), degrees_used.size
    rest = pattern if banded.all() else pattern[banded][:, banded]
    entries, first, place = rest.tocoo(), np.arange(size - last), np.empty(size - last, int)
    place[reverse_cuthill_mckee(rest, symmetric_mode=True) if last < size else first] = first
    np.minimum.at(first, place[entries.row], place[entries.col])
    widths = np.arange(size - last) - first + float(last)
    return float(widths @ widths + lone * last**2 + last**3 / 3)


def long_rows(rows: Matrix, lone: int = 0) -> Mask:
    """Those of a CSR matrix whose products with themselves would make its normal matrix dense.

    `lone` counts further rows, of one entry each.
    """
    lengths = np.diff(rows.indptr).astype(float)
    is_full = lengths @ lengths + lone > 20 * (rows.nnz + lone) + FREE_PRODUCTS
    return np.asarray(lengths > (LONG_ROW if is_full else np.inf))
