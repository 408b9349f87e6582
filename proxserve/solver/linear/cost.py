"""What factoring a sparse matrix would cost, estimated without doing it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from proxserve.arrays import Mask, Matrix

ALWAYS_FULL_SIZE, LONG_ROW, FREE_PRODUCTS = 200, 50, 1e5


def factor_work(pattern: Matrix) -> float:
    """About the multiplications of an LDLᵀ factorisation of a matrix with this symmetric pattern, at most.

    It is the work inside the envelope after a bandwidth-reducing order, with the crowded rows last.
    The minimum-degree order that is really used does better, and much better on grids.
    """
    pattern = sparse.csr_array(pattern)
    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    if size <= ALWAYS_FULL_SIZE:
        return float(size**3 / 3)
    crowded = degrees > max(LONG_ROW, 2 * np.sqrt(size), 1.5 * np.median(degrees))
    last = int(crowded.sum())
    rest = pattern[~crowded][:, ~crowded] if last else pattern
    entries, first, place = rest.tocoo(), np.arange(size - last), np.empty(size - last, int)
    place[reverse_cuthill_mckee(rest, symmetric_mode=True)] = first
    np.minimum.at(first, place[entries.row], place[entries.col])
    widths = np.arange(size - last) - first + float(last)
    return float(widths @ widths + last**3 / 3)


def long_rows(rows: Matrix) -> Mask:
    """Those of a CSR matrix whose products with themselves would make its normal matrix dense."""
    lengths = np.diff(rows.indptr).astype(float)
    return np.asarray(lengths > (LONG_ROW if lengths @ lengths > 20 * rows.nnz + FREE_PRODUCTS else np.inf))
