"""A regression as a sum of terms, for the methods that have no path of their own for it."""

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Matrix
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design
from proxserve.solver.functions.losses.old import Kinked
from proxserve.solver.functions.quadratics import SquaredNorm
from proxserve.solver.functions.sets import Box
from proxserve.solver.kinds.regression.lasso_split import Model
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import Diagonal, collapsed
from proxserve.solver.operators.linear_map import MOST_WRITTEN_ENTRIES, LinearMap
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.problems.terms import Term


class _Centred(MatrixMap):
    """A sparse design with its means taken off implicitly. Its scales are those of the matrix as stored."""

    is_explicit = False

    def __init__(self, design: Design, control: Control) -> None:
        super().__init__(design.A, control)
        self._design = design

    def apply(self, x: Array) -> Array:
        return self._design.apply(np.ascontiguousarray(x))

    def adjoint(self, y: Array) -> Array:
        return self._design.adjoint(y)


def terms_of(model: Model, control: Control) -> list[Term]:
    problem, design, size = model.regression, model.design, model.design.shape[1]
    terms = [Term("the loss", SquaredNorm(), Chain(size, *_factors(design, control)), design.transform(problem.b))]
    if problem.l2.any():
        terms.append(Term("the ridge", SquaredNorm(), Chain(size, Diagonal(np.sqrt(problem.l2), size))))
    if problem.l1.any():
        terms.append(Term("the L1 penalty", Kinked.l1(collapsed(problem.l1)), Chain(size)))
    if np.isfinite([problem.lower, problem.upper]).any():
        terms.append(Term("the bounds", Box(problem.lower, problem.upper), Chain(size)))
    return terms


def _factors(design: Design, control: Control) -> list[LinearMap]:
    A: Matrix = design.A
    if design.centre:
        if sparse.issparse(A) and A.shape[0] * A.shape[1] > MOST_WRITTEN_ENTRIES:
            return [_Centred(design, control)]
        A = ((A.toarray() if sparse.issparse(A) else A) - design.means) * (design.squares > 0)
    return [Diagonal(design.root_weights, A.shape[0]), MatrixMap(A, control)]
