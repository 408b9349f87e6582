"""A lasso as a sum of terms, for the methods that have no path of their own for it."""

import numpy as np
from scipy import sparse

from proxserve.arrays import Array
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.functions.penalties.l1 import L1
from proxserve.solver.functions.sets import Box
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import Diagonal, collapsed
from proxserve.solver.operators.linear_map import LinearMap
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.problems.regression import Regression
from proxserve.solver.problems.terms import Term


def smooth_terms(fit: Term, ridge: Array) -> list[Term]:
    roots = Diagonal(np.sqrt(ridge), ridge.size)
    return [fit, Term("the ridge", Squared(), Chain(ridge.size, roots))] if ridge.any() else [fit]


def terms_of(problem: Regression, design: Design, control: Control) -> list[Term]:
    size = design.shape[1]
    fit = Term("the loss", Squared(), Chain(size, *_factors(design, control)), design.target)
    terms = smooth_terms(fit, problem.l2)
    if problem.l1.any():
        terms.append(Term("the L1 penalty", L1(collapsed(problem.l1)), Chain(size)))
    if np.isfinite([problem.lower, problem.upper]).any():
        terms.append(Term("the bounds", Box(problem.lower, problem.upper), Chain(size)))
    return terms


def _factors(design: Design, control: Control) -> list[LinearMap]:
    """Written out, so that it can be factored, unless centring would fill a sparse matrix in."""
    if design.centre and sparse.issparse(design.A):
        return [design]
    A = (design.A - design.means) * (design.squares > 0) if design.centre else design.A
    return [Diagonal(design.root_weights, A.shape[0]), MatrixMap(A, control)]
