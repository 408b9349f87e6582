"""A safe estimate of a largest eigenvalue, from products alone."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import norm
from scipy.sparse.linalg import LinearOperator, eigsh

from proxserve.arrays import Array

LARGEST_EXPLICIT_SIZE = 20
LANCZOS_TOLERANCE = 1e-3


def largest_eigenvalue(product: Callable[[Array], Array], size: int) -> float:
    """Of a positive semidefinite matrix: exact when small, else rounded up by at most 0.3 %."""
    if size <= LARGEST_EXPLICIT_SIZE:
        return float(np.linalg.eigvalsh(np.array([product(unit) for unit in np.eye(size)]))[-1])
    start = np.random.default_rng(0).standard_normal(size)
    scale = float(norm(product(start)) / norm(start))
    if scale == 0:
        return 0.0
    # ARPACK's stopping test has an absolute floor, so it gets a matrix of about unit size.
    scaled = LinearOperator((size, size), lambda vector: product(vector) / scale, dtype=np.float64)
    (value,) = eigsh(scaled, k=1, which="LA", v0=start, tol=LANCZOS_TOLERANCE, return_eigenvectors=False)
    return float(value * scale * (1 + 3 * LANCZOS_TOLERANCE))
