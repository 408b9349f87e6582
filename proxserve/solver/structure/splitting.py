"""Finding the terms whose sum has a prox by the rules alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from proxserve.arrays import Array, Entries, Indices, Mask
from proxserve.solver.functions.losses.piecewise_linear import PiecewiseLinear
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.functions.sets import Box
from proxserve.solver.operators.entrywise import Diagonal
from proxserve.solver.operators.linear_map import LinearMap
from proxserve.solver.operators.stencils import Difference
from proxserve.solver.problems.terms import Term, labels
from proxserve.solver.structure.cells import Cells, Where
from proxserve.solver.structure.curvature import added_curvature, curvature_bound, is_quadratic


class Link(NamedTuple):
    """A factor of a term's operator, and the rule that sees through it."""

    rule: Literal["a scalar map", "an orthogonal map", "a tight frame", "first differences"]
    operator: LinearMap


@dataclass(frozen=True)
class Piece:
    """A term with a prox of its own on some entries of x."""

    term: Term
    links: list[Link]
    """The factors of its operator, from the function inward."""

    @cached_property
    def indices(self) -> Indices:
        return entries_of(self.term)

    @property
    def _is_only_scaled(self) -> bool:
        return all(link.rule == "a scalar map" for link in self.links)

    @property
    def separable(self) -> bool:
        return self.term.function.separable and self._is_only_scaled

    @property
    def even(self) -> bool:
        return self.term.function.even and self._is_only_scaled and not self.term.has_offset


@dataclass
class Splitting:
    """`pieces` on disjoint entries, then bounds that clip them, then `additions`. No rule covers the `rest`."""

    size: int
    pieces: list[Piece] = field(default_factory=list)
    clipped_before: list[Term] = field(default_factory=list)
    clipped_after: list[Term] = field(default_factory=list)
    additions: list[Term] = field(default_factory=list)
    rest: list[Term] = field(default_factory=list)

    @property
    def members(self) -> list[Term]:
        """In the order of their `split_subgradient`."""
        return [*(piece.term for piece in self.pieces), *self.clipped_before, *self.clipped_after]

    @cached_property
    def curvature(self) -> Array:
        """The ρ of the quadratic additions."""
        return added_curvature(self.additions, self.size)

    def explain(self) -> Iterator[str]:
        """The rules that were applied, in words."""
        for piece in self.pieces[:5]:
            rules = list(dict.fromkeys(link.rule for link in piece.links))
            if "first differences" in rules:
                yield f"The prox of {piece.term.label} is that of 1-D total variation, exact and in linear time."
                rules.remove("first differences")
            if rules:
                yield f"The operator of {piece.term.label} is {' after '.join(rules)}, which keeps its prox simple."
        if len(self.pieces) > 1:
            yield f"Separable sum: {labels([piece.term for piece in self.pieces])} act on disjoint entries."
        if bounds := self.clipped_before + self.clipped_after:
            yield f"The bounds of {labels(bounds)} join the prox by clipping."
        for rule, flat in ("Affine", True), ("Quadratic", False):
            if added := [term for term in self.additions if isinstance(term.function, Linear) == flat]:
                yield f"{rule} addition: {labels(added)} can be folded into the prox."


def entries_of(term: Term) -> Indices:
    indices = term.operator.reach[0]
    return np.arange(term.operator.shape[1]) if indices is None else indices


def ends_of(term: Term) -> tuple[Entries, Entries] | None:
    """The bounds that the term's domain puts on its entries of x, if that is all it does."""
    box, scale = term.function.domain, term.operator.scaling
    if not isinstance(box, Box) or scale is None:
        return None
    first, second = ((end + term.offset) / scale for end in (box.lower, box.upper))
    return np.minimum(first, second), np.maximum(first, second)


def bounds_of(term: Term) -> tuple[Array, Array] | None:
    """The same, with one for each entry."""
    ends = ends_of(term)
    return ends and (np.full(term.size, ends[0]), np.full(term.size, ends[1]))


def piece_of(term: Term) -> Piece | None:
    function, links, separable = term.function, list[Link](), term.function.separable
    if isinstance(function, Quadratic) and not function.convex:
        return None
    for factor in term.operator.reach[1]:
        if isinstance(factor, Diagonal) and np.all(factor.values) and (separable or isinstance(factor.values, float)):
            links.append(Link("a scalar map", factor))
            continue
        is_line = isinstance(factor, Difference) and len(factor.grid) == factor.order == 1
        if is_line and not links and isinstance(function, PiecewiseLinear) and function.even:
            links.append(Link("first differences", factor))
        elif factor.frame is not None:
            links.append(Link("an orthogonal map" if factor.is_orthogonal else "a tight frame", factor))
        else:
            return None
        separable = False
    return Piece(term, links)


def split(terms: list[Term], size: int) -> Splitting:
    """Greedily. Non-convex terms and sets go first, since a term in the prox holds exactly at every iterate."""
    found, cells = Splitting(size), Cells(terms, size)
    ledger = _Ledger(cells)
    linear = [term for term in terms if isinstance(term.function, Linear)]
    quadratic = (term for term in terms if is_quadratic(term) and not isinstance(term.function, Linear))
    curved = [term for term in quadratic if curvature_bound(term).is_diagonal]
    bounds = {term: ends for term in terms if isinstance(term.function, Box) and (ends := ends_of(term))}
    for term, ends in bounds.items():
        ledger.expect(cells.of(term), *ends)

    def place(term: Term) -> None:
        piece = piece_of(term)
        if piece is not None and ledger.take(piece):
            found.pieces.append(piece)
        elif term in bounds and (when := ledger.clip(cells.of(term), *bounds[term])):
            (found.clipped_before if when == "before" else found.clipped_after).append(term)
        else:
            found.rest.append(term)

    def rank(term: Term) -> tuple[bool, ...]:
        function = term.function
        return function.is_smooth, term in bounds, function.convex, not function.is_set, term.is_barrier

    added = {*linear, *curved}
    for term in sorted((term for term in terms if term not in added), key=rank):
        place(term)
    if curved and not (ties := _Ties(cells, found.pieces)).admit(slice(None), cells.curvature(curved)):
        is_even = {term: ties.admit(*cells.curvature_of(term)) for term in curved}
        found.rest += [term for term in curved if not is_even[term]]
        curved = [term for term in curved if is_even[term]]
    found.additions = linear + curved
    return found


class _Ledger:
    """For each cell: whether a piece has it, and which bounds could still join that piece."""

    def __init__(self, cells: Cells) -> None:
        self._taken, self._not_after, self._not_before, self._signed, self._boxed = np.zeros((5, cells.count), bool)
        self._cells = cells

    @cached_property
    def _bounds(self) -> Array:
        return np.repeat([[-np.inf], [np.inf]], self._cells.count, axis=1)

    def expect(self, at: Where, lower: Entries, upper: Entries) -> None:
        bounded, signs = _kinds_of_bound(lower, upper)
        (self._signed if signs else self._boxed)[at] |= bounded

    def take(self, piece: Piece) -> bool:
        at, function = self._cells.of(piece.term), piece.term.function
        clippable = piece.separable and function.convex
        shuts_out_bounds = not clippable and (self._boxed[at].any() or (self._signed[at].any() and not piece.even))
        if self._taken[at].any() or (shuts_out_bounds and function.convex and not function.is_set):
            return False
        self._taken[at], self._not_after[at], self._not_before[at] = True, not clippable, not piece.even
        if ends := ends_of(piece.term):
            self._bounds[0, at], self._bounds[1, at] = ends
        return True

    def clip(self, at: Where, lower: Entries, upper: Entries) -> Literal["before", "after"] | None:
        bounded, signs = _kinds_of_bound(lower, upper)
        lower, upper = np.maximum(lower, self._bounds[0, at]), np.minimum(upper, self._bounds[1, at])
        after, before = not (self._not_after[at] & bounded).any(), signs and not (self._not_before[at] & bounded).any()
        if (lower > upper).any() or not (after or before):
            return None
        self._bounds[:, at], self._taken[at] = (lower, upper), True
        return "after" if after else "before"


class _Ties:
    """Entries that a piece ties together must share one step, and so one curvature."""

    def __init__(self, cells: Cells, pieces: list[Piece]) -> None:
        self._leaders = np.arange(cells.count)
        for at in (cells.of(piece.term) for piece in pieces if not piece.separable):
            self._leaders[at] = self._leaders[at][0]
        self._followings, self._scratch = np.bincount(self._leaders, minlength=cells.count), np.zeros(cells.count)

    def admit(self, at: Where, curvature: Entries) -> bool:
        """Whether each of these cells has its leader's, and no curved leader has a follower outside them."""
        self._scratch[at] = curvature
        own = self._scratch[at]
        is_even = (own == self._scratch[self._leaders[at]]).all()
        is_whole = self._followings[at][own != 0].sum() == np.count_nonzero(own)
        self._scratch[at] = 0
        return bool(is_even and is_whole)


def _kinds_of_bound(lower: Entries, upper: Entries) -> tuple[Mask, bool]:
    """Which entries are bounded, and whether only by signs."""
    ends = np.array([lower, upper])
    finite = np.isfinite(ends)
    return finite[0] | finite[1], not np.where(finite, ends, 0).any()
