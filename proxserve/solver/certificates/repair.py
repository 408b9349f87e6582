"""Turning multipliers that almost balance into ones that do, Σ Kᵀy = 0. Only the test of the result is trusted."""

from collections.abc import Iterator

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.measurement import Measurement
from proxserve.solver.control import Control
from proxserve.solver.functions.quadratics import Linear, Quadratic, SquaredNorm
from proxserve.solver.linear.normal import Gram, NormalSystem
from proxserve.solver.operators.entrywise import collapsed
from proxserve.solver.terms import Duals, Term, pull_of

MOST_ABSORBERS = 4
REFINEMENTS, SHIFT, INNER_REDUCTION, INNER_STEPS = 6, 1e-13, 1e-8, 150


def absorptions(point: Measurement, duals: Duals) -> Iterator[Duals]:
    """The imbalance handed to terms whose operators can take it up directly, with each of a few going first."""
    takers = [term for term in duals if not isinstance(term.function, Linear)]
    takers = [term for term in takers if term.operator.scaling is not None or term.operator.is_orthogonal]
    takers.sort(key=lambda term: (not isinstance(term.function, SquaredNorm), isinstance(term.function, Quadratic)))
    imbalance = pull_of(duals, point.x.size) if takers else np.empty(0)
    for first in takers[:MOST_ABSORBERS]:
        changed, left = dict(duals), imbalance.copy()
        for term in first, *(other for other in takers if other is not first):
            share = term.operator.preimage(left)
            if share is not None and share.any():
                changed[term] = duals[term] - share
                left[... if (at := term.operator.reach[0]) is None else at] = 0.0
        if not left.any():
            yield changed


def projection(point: Measurement, duals: Duals, control: Control) -> Duals:
    """The least change, weighted by how freely each multiplier can move without widening the gap."""
    grams = {term: gram for term, y in duals.items() if (gram := _freedom(point, term, y))}
    return balanced(duals, grams, point.x.size, control)


def balanced(duals: Duals, grams: dict[Term, Gram], size: int, control: Control) -> Duals:
    """Each y moved by W·K·d, for the d that cancels Σ Kᵀy if there is one."""
    system, ones = NormalSystem(size, list(grams.values()), control), np.ones(len(grams))
    diagonal = system.diagonal(ones)
    solve = system.solver(ones, np.where(diagonal > 0, SHIFT * diagonal, 1.0), INNER_REDUCTION, INNER_STEPS)
    best, least = duals, np.inf
    for _ in range(REFINEMENTS):
        pull = pull_of(duals, size)
        miss = float(pull @ (pull / np.where(diagonal > 0, diagonal, np.inf)))
        best = duals if miss < least else best
        if not 0 < miss < 0.01 * least:
            break
        move, least = solve(pull), miss
        duals = duals | {term: duals[term] - gram.weigh(term.operator.apply(move)) for term, gram in grams.items()}
    return best


def _freedom(point: Measurement, term: Term, y: Array) -> Gram | None:
    function, z = term.weighted, point.inside[term]
    if isinstance(term.function, Linear):
        return None
    if isinstance(term.function, Quadratic):
        return Gram(term.operator, term.weight, term.function.hessian)
    if function.is_smooth or (term.is_barrier and function.separable):
        return Gram(term.operator, collapsed(function.curvature(z)))
    height, width = float(np.abs(y).max()), float(point.size_of(term).max()) or point.units.length
    if not height:
        return None
    if not function.separable:
        return Gram(term.operator, height / width)
    # At a kink the prox stays put when y is nudged either way, and there y moves for nothing.
    step, nudge = width / height, 1e-4 * height
    at_kink = function.prox(z + step * (y + nudge), step) == function.prox(z + step * (y - nudge), step)
    return Gram(term.operator, (1e4 * height * at_kink + 1e-2 * np.abs(y)) / width)
