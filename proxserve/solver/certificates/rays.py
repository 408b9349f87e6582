"""Proofs that a problem has no solution. Each is cleaned of a method's noise, and then tested entry by entry."""

import numpy as np

from proxserve.arrays import Array, Mask
from proxserve.solver.certificates.measurement import TINY
from proxserve.solver.certificates.repair import Balancer
from proxserve.solver.control import Control
from proxserve.solver.functions.quadratics import Linear, Quadratic, SquaredNorm
from proxserve.solver.functions.sets import Box, Cone, L1Ball, Simplex
from proxserve.solver.linear.gram import Gram
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.terms import Duals, Term, pull_of

EXACTNESS, CURVED_EXACTNESS = 1e-13, 1e-10
"""A proof holds exactly for data within this relative distance of that given. The second is for curved sets."""
NOISE = 1e-8
"""Beside a ray's largest entry, one this small is tried as zero."""
HIDDEN_SLOPE = 1e-5
PLAUSIBLE, CLEANINGS, LARGEST_CONE = 0.02, 8, 900


def contradiction(terms: list[Term], candidate: Duals, size: int, control: Control) -> Duals | None:
    """Farkas multipliers: Σ Kᵀy = 0 and Σ support(y) + bᵀy < 0, over the terms that have a convex domain."""
    domains = {term: domain for term in terms if (domain := term.function.domain) is not None and domain.convex}
    duals = {term: candidate.get(term, np.zeros(term.size)) for term in domains}
    exactness = _exactness(terms)
    for cleaning in range(CLEANINGS):
        duals = {term: domains[term].dual_point(y) for term, y in duals.items()}
        weights = {term: _sizes(term, y) * _row_sizes(term) for term, y in duals.items()}
        largest = max((float(weight.max()) for weight in weights.values()), default=0.0)
        if not 0 < largest < np.inf:
            return None
        if cleaning:
            duals = {term: y * (weights[term] > NOISE * largest) for term, y in duals.items()}
        gross = sum((term.operator.magnitudes.adjoint(_sizes(term, y)) for term, y in duals.items()), np.zeros(size))
        pull = np.abs(pull_of(duals, size))
        supports = np.array([[domains[term].conjugate(y), np.sum(y * term.offset)] for term, y in duals.items()])
        # A barrier's domain is open, so its multiplier makes the contradiction strict by itself.
        is_strict = any(term.is_barrier and weight.max() > 1e-3 * largest for term, weight in weights.items())
        if not (supports.sum() < 0 or (is_strict and supports.sum() < np.inf)) or pull.max() > PLAUSIBLE * gross.max():
            return None
        miss = float((pull / (gross + TINY)).max())
        at_stake = sum(float(np.abs(y) @ _bounds_met(term, y)) for term, y in duals.items()) + np.abs(supports).sum()
        if miss <= exactness and (
            -supports.sum() > (100 * miss + 1e-13) * at_stake or (is_strict and supports.sum() <= 0)
        ):
            longest = max(float(np.abs(y).max()) for y in duals.values())
            return {term: y / longest for term, y in duals.items()}
        grams = {term: _in_proportion(term, y / largest) for term, y in duals.items()}
        duals, _ = Balancer(grams, size, control).balance(duals)
    return None


def _in_proportion(term: Term, y: Array) -> Gram:
    """Changes in proportion to y, so that it keeps its signs and its zeros, or its rank in a cone."""
    if isinstance(cone := term.function.domain, Cone) and term.size <= LARGEST_CONE:
        return Gram(term.operator, float(np.abs(y).max()), MatrixMap(cone.metric(y)))
    return Gram(term.operator, _sizes(term, y) ** 2)


def _exactness(terms: list[Term]) -> float:
    """Projections clean a ray to rounding only where the sets are polyhedra."""
    is_curved = any(
        term.function.domain and not isinstance(term.function.domain, Box | Simplex | L1Ball) for term in terms
    )
    return CURVED_EXACTNESS if is_curved else EXACTNESS


def _row_sizes(term: Term) -> Array:
    sums = term.operator.row_sums
    return np.where(sums > 0, sums, sums.max() or 1.0)


def _bounds_met(term: Term, y: Array) -> Array:
    """The magnitudes of the bounds and offsets that y presses on."""
    assert term.function.domain is not None
    return np.asarray(np.abs(term.function.domain.prox(np.zeros(y.size), 1.0)) + np.abs(term.offset))


def _sizes(term: Term, v: Array) -> Array:
    """Entries that a function ties together count as alike."""
    return np.abs(v) if term.function.separable else np.full(v.size, np.abs(v).max())


def descent(terms: list[Term], direction: Array, control: Control) -> Array | None:
    """A d along which no set is left and the objective falls without bound, from any feasible point."""
    held, exactness = {term: np.zeros(term.size, bool) for term in terms}, _exactness(terms)
    concave = any(isinstance(term.function, Quadratic) and not term.function.convex for term in terms)
    for cleaning in range(CLEANINGS):
        longest = float(np.abs(direction).max())
        if not 0 < longest < np.inf:
            return None
        d = direction / longest
        d = d * (np.abs(d) > NOISE) if cleaning else d
        images = {term: term.operator.apply(d) for term in terms}
        sizes = {term: term.operator.magnitudes.apply(np.abs(d)) for term in terms}
        bends_down = concave and _bends_down(images, sizes)
        miss = 0.0
        for term, image in images.items():
            curved = isinstance(term.function, Quadratic | SquaredNorm)
            if (bends_down and curved) or (blocked := term.function.obstruction(image)) is None:
                continue
            gross = (
                term.function.hessian.magnitudes.apply(sizes[term])
                if isinstance(term.function, Quadratic)
                else sizes[term]
            )
            gross = gross if curved else _sizes(term, gross)
            longest_row = term.operator.row_sums.max()
            if isinstance(term.function, Quadratic):
                longest_row *= term.function.hessian.row_sums.max()
            if np.abs(blocked).max() > PLAUSIBLE * longest_row:
                return None
            miss = max(miss, float((np.abs(blocked) / (gross + TINY)).max()))
            held[term] |= _to_hold(term, image, blocked)
        if not (bends_down or _slopes_down(images, sizes, miss if miss <= exactness else 0.0)):
            return None
        if miss <= exactness:
            return d
        direction = _flattened(d, held, control)
    return None


def _to_hold(term: Term, image: Array, blocked: Array) -> Mask:
    """The rows to bring to zero. On a cone's curved side there are none."""
    if term.function.separable and not isinstance(term.function, Quadratic):
        return np.asarray(blocked != 0)
    return np.full(image.size, isinstance(term.function, Quadratic) or np.allclose(blocked, image, rtol=1e-6, atol=0))


def _bends_down(images: dict[Term, Array], sizes: dict[Term, Array]) -> bool:
    """Negative curvature outgrows every slope."""
    total = gross = 0.0
    for term, image in images.items():
        if isinstance(function := term.function, Quadratic):
            total += term.weight * float(image @ function.hessian.apply(image))
            gross += term.weight * float(sizes[term] @ function.hessian.magnitudes.apply(sizes[term]))
        elif isinstance(function, SquaredNorm):
            total, gross = total + term.weight * float(image @ image), gross + term.weight * float(image @ image)
    return total < -CURVED_EXACTNESS * gross


def _slopes_down(images: dict[Term, Array], sizes: dict[Term, Array], miss: float) -> bool:
    """A negative slope; or none at all, while a barrier's argument grows and its logarithm with it."""
    total = gross = doubt = 0.0
    for term, image in images.items():
        total += term.weighted.slope(image)
        if isinstance(term.function, Quadratic):
            # If P = AᵀA and q = −Aᵀb, a curvature lost in rounding can hide a slope as large as its root.
            curved = term.function.hessian.magnitudes.apply(sizes[term]) > 0
            doubt += HIDDEN_SLOPE * term.weight * float(np.abs(term.function.q) @ (sizes[term] * curved))
        if isinstance(function := term.function, Linear | Quadratic):
            gross += term.weight * float(
                np.abs(function.c if isinstance(function, Linear) else function.q) @ sizes[term]
            )
        else:
            gross += abs(term.weighted.slope(sizes[term])) + abs(term.weighted.slope(-sizes[term]))
    grows = any(term.is_barrier and np.abs(image).max() > 1e-3 * sizes[term].max() for term, image in images.items())
    return total < -(100 * miss + 1e-13) * gross - doubt or (grows and total <= 1e-14 * gross)


def _flattened(d: Array, held: dict[Term, Mask], control: Control) -> Array:
    """The direction nearest d with the held rows at zero, and with zeros where d has them."""
    grams = []
    for term, rows in held.items():
        if isinstance(function := term.function, Quadratic) and function.convex and rows.any():
            grams.append(Gram(term.operator, 1 / float(function.diagonal.max()), function.hessian))
        elif rows.any():
            grams.append(Gram(term.operator, rows / np.maximum(term.operator.row_sums, 1e-150) ** 2))
    system, ones = NormalSystem(d.size, grams, control), np.ones(len(grams))
    diagonal = system.diagonal(ones)
    solve = system.solver(ones, np.where(diagonal > 0, diagonal, 1.0) * np.where(d != 0, 1e-8, 1e12), 1e-10, 300)
    for _ in range(4):
        d = d - solve(system.times(ones, d)) * (d != 0)
    return d
