"""The derivatives of smooth terms: exact gradients of polynomials, and Hessians as parts of a normal matrix."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble
from proxserve.solver.linear.gram import Gram, diagonal_of
from proxserve.solver.operators.entrywise import collapsed
from proxserve.solver.problems.terms import Term


def curvature_bound(term: Term) -> Gram:
    """The Hessian of a convex quadratic term; for any other smooth one, a bound on it."""
    function = term.function
    if isinstance(function, Quadratic) and function.convex:
        if function.separable:
            weights = np.zeros(function.diagonal.size)  # Zeros that are never written take no memory.
            np.multiply(term.weight, function.diagonal, out=weights, where=function.diagonal > 0)
            return Gram(term.operator, collapsed(weights))
        return Gram(term.operator, term.weight, function.hessian)
    return Gram(term.operator, term.weight * function.hessian_bound)


def is_quadratic(term: Term) -> bool:
    return isinstance(term.function, Linear | Squared | Quadratic) and term.function.convex


def added_curvature(additions: list[Term], size: int) -> Array:
    curved = (term for term in additions if not isinstance(term.function, Linear))
    return diagonal_of(map(curvature_bound, curved), size)


def exact_gradient(term: Term, z: DoubleDouble) -> DoubleDouble:
    """Of a linear or quadratic term, with its weight."""
    if isinstance(function := term.function, Quadratic):
        return (compensated.apply(function.hessian, z) + function.q) * term.weight
    assert isinstance(function, Linear)
    return DoubleDouble.of(function.q) * term.weight
