"""A tall least-squares problem as a square one with the same objective."""

import numpy as np
from scipy.linalg import blas, lapack

from proxserve.arrays import Array
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design


def reduced(design: Design, targets: Array, control: Control) -> tuple[Array, Array]:
    """R and c with ‖Rx − c‖ = ‖Bx − b‖ for each row b of the targets, to half the digits where that is small.

    They are the Cholesky factor of the Gram matrix of [B b], pivoted, so that dependent columns do no harm.
    """
    columns, b = design.shape[1], np.array([design.transform(row) for row in targets])
    gram, across = np.zeros((columns, columns), order="F"), np.zeros((columns, len(b)))
    for rows, band in design.bands(np.arange(columns)):
        control.check()
        gram = blas.dsyrk(1.0, band.T, 1.0, gram, trans=1, overwrite_c=1)
        across += band @ b[:, rows].T
    whole = np.zeros(2 * (columns + len(b),), order="F")
    whole[:columns, :columns], whole[:columns, columns:], whole[columns:, columns:] = gram, across, b @ b.T
    norms = np.sqrt(whole.diagonal()) * np.append(design.squares > 0, np.ones(len(b)))
    inverse = 1 / np.where(norms > 0, norms, np.inf)
    whole *= inverse
    whole *= inverse[:, None]
    factor, pivots, rank, _ = lapack.dpstrf(whole, overwrite_a=1)
    R = np.zeros((max(rank, 1), len(whole)), order="F")
    R[:rank, pivots - 1] = np.triu(factor[:rank])
    R *= norms
    return R[:, :columns], np.ascontiguousarray(R[:, columns:].T)
