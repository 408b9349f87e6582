"""Nesting the rules that the planner found into functions that have a prox."""

from dataclasses import dataclass, replace

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.base.variation import LineVariation
from proxserve.solver.functions.function import Proximable
from proxserve.solver.functions.losses.piecewise_linear import PiecewiseLinear
from proxserve.solver.functions.rules.additions import AffineAddition, QuadraticAddition
from proxserve.solver.functions.rules.bounded import ClipAfter, ClipBefore
from proxserve.solver.functions.rules.maps import ScalarMap, TightFrame
from proxserve.solver.functions.rules.separable import SeparableSum
from proxserve.solver.functions.sets import Box
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import Diagonal, Select, collapsed
from proxserve.solver.problems.terms import Duals, Term, adjoint_sum_of
from proxserve.solver.structure.splitting import Piece, Splitting, bounds_of, entries_of


@dataclass(frozen=True)
class Block:
    """function(operator · x), which stands for some terms."""

    function: Proximable
    operator: Chain
    terms: list[Term]
    clips: int = 0
    """How many of the last terms are bounds, whose shares are given on the block's entries."""

    def duals(self, z: Array, y: Array) -> Duals:
        """The terms' own multipliers, from a subgradient y of the function at z."""
        duals = dict(zip(self.terms, self.function.split_subgradient(z, y), strict=True))
        for term in self.terms[len(self.terms) - self.clips :]:
            share = term.operator.preimage(self.operator.adjoint(duals[term]))
            assert share is not None  # Only bounds on scaled entries are ever clipped.
            duals[term] = share
        return duals

    def first_dual(self, x: Array, given: Duals) -> Array:
        """For a block of one term: the multipliers given, else its gradient at a warm start, else zeros."""
        (term,) = self.terms
        if term in given:
            return given[term]
        return term.subgradient_at(x) if term.function.is_smooth and x.any() else np.zeros(term.size)


def block_of(term: Term) -> Block:
    function = ScalarMap(term.weighted, 1.0, term.offset) if term.has_offset else term.weighted
    return Block(function, term.operator, [term])


def compact_block(splitting: Splitting) -> Block:
    """The pieces and their bounds, on just the entries of x that they touch."""
    touched = np.zeros(splitting.size, bool)
    for term in splitting.members:
        touched[entries_of(term)] = True
    return _block_on(touched, splitting)


def whole_block(splitting: Splitting) -> Block:
    """All that the rules cover, the additions too, as one function of x."""
    block = _block_on(np.ones(splitting.size, bool), splitting)
    return replace(block, function=_with_additions(block.function, splitting))


def _block_on(touched: Mask, splitting: Splitting) -> Block:
    covered, position = np.flatnonzero(touched), np.cumsum(touched) - 1
    function = _side_by_side([(position[piece.indices], _nested(piece)) for piece in splitting.pieces], covered.size)
    for rule, terms in (ClipBefore, splitting.clipped_before), (ClipAfter, splitting.clipped_after):
        for term in terms:
            ends = np.repeat([[-np.inf], [np.inf]], covered.size, axis=1)
            ends[:, position[entries_of(term)]] = bounds_of(term)
            function = rule(function, Box(collapsed(ends[0]), collapsed(ends[1])))
    chosen = [] if touched.all() else [Select(covered, splitting.size)]
    clips = len(splitting.members) - len(splitting.pieces)
    return Block(function, Chain(splitting.size, *chosen), splitting.members, clips)


def _with_additions(function: Proximable, splitting: Splitting) -> Proximable:
    if not splitting.additions:
        return function
    rho, last = splitting.curvature, splitting.additions[-1]
    # Measured from the last term's own centre, a lone distance term keeps its point exactly.
    centre = np.full(splitting.size, 0.0 if last.operator.factors else last.offset)
    gradient = adjoint_sum_of({term: term.subgradient_at(centre) for term in splitting.additions}, rho.size)
    centre -= gradient / np.where(rho > 0, rho, np.inf)
    c = np.where(rho > 0, 0.0, gradient)
    constant = sum(term.weighted.value(term.image(centre)) for term in splitting.additions) - float(c @ centre)
    function = AffineAddition(function, c if c.any() else 0.0, constant)
    return QuadraticAddition(function, collapsed(rho), centre) if rho.any() else function


def _nested(piece: Piece) -> Proximable:
    term, links = piece.term, piece.links
    function = block_of(term).function
    if links and links[0].rule == "first differences" and isinstance(term.function, PiecewiseLinear):
        function, links = LineVariation(term.weight * term.function.high, term.offset, term.size + 1), links[1:]
    for rule, operator in links:
        if rule == "a scalar map" and isinstance(operator, Diagonal):
            function = ScalarMap(function, operator.values)
        else:
            function = TightFrame(function, operator, operator.frame or 1.0)
    return function


def _side_by_side(blocks: list[tuple[Indices, Proximable]], size: int) -> Proximable:
    if len(blocks) == 1 and np.array_equal(blocks[0][0], np.arange(size)):
        return blocks[0][1]
    return SeparableSum(blocks)
