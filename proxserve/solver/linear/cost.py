"""What factoring a sparse matrix would cost, estimated without doing it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from proxserve.arrays import Matrix


def factor_work(pattern: Matrix) -> float:
    """About the multiplications of an LDLᵀ factorisation of a matrix with this symmetric pattern, at most.

    It is the work inside the envelope after a bandwidth-reducing order, with the crowded rows last.
    The minimum-degree order that is really used does better, and much better on grids.
    """
    pattern = sparse.csr_array(pattern)
    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    if size <= 200:
        return float(size**3 / 3)
    crowded = degrees > max(50, 2 * np.sqrt(size), 1.5 * np.median(degrees))
    last = int(crowded.sum())
    rest = pattern[~crowded][:, ~crowded] if last else pattern
    entries, first, place = rest.tocoo(), np.arange(size - last), np.empty(size - last, int)
    place[reverse_cuthill_mckee(rest, symmetric_mode=True)] = first
    np.minimum.at(first, place[entries.row], place[entries.col])
    widths = np.arange(size - last) - first + float(last)
    return float(widths @ widths + last**3 / 3)
