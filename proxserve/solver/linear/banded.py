"""Sparse least squares whose normal matrix has a sparse factor, as with smoothers and meshes."""

from scipy import sparse

from proxserve.arrays import Entries, Matrix
from proxserve.solver.control import Control
from proxserve.solver.linear.gram import Gram
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.operators.matrices import MatrixMap

FEWEST_COLUMNS, MOST_ENTRIES_PER_ROW, MOST_ENTRIES = 1200, 20, 1e7


def sparsely_factored(A: Matrix, weights: Entries, control: Control) -> NormalSystem | None:
    """The system of AᵀWA, if A is too wide for a dense factor and a sparse one is cheap."""
    rows, columns = A.shape
    if not sparse.issparse(A) or columns <= FEWEST_COLUMNS or A.nnz > min(MOST_ENTRIES_PER_ROW * rows, MOST_ENTRIES):
        return None
    system = NormalSystem(columns, [Gram(MatrixMap(A), weights)], control)
    return system if system.backend == "sparse" else None
