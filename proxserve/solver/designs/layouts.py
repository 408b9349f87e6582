"""The `Design` that suits a matrix."""

import numpy as np

from proxserve.arrays import Array, Matrix
from proxserve.solver.control import Control
from proxserve.solver.designs.dense import DenseDesign
from proxserve.solver.designs.design import Design
from proxserve.solver.designs.sparse import SparseDesign


def design_of(
    A: Matrix, weights: Array, centre: bool, b: Array | None = None, control: Control | None = None
) -> Design:
    return (DenseDesign if isinstance(A, np.ndarray) else SparseDesign)(A, weights, centre, b, control)
