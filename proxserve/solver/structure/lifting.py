"""Writing piecewise linear and quadratic terms as one quadratic program, with extra variables beside x."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Entries, Matrix, from_triplets, triplets
from proxserve.solver.functions.losses.huber import Huber
from proxserve.solver.functions.losses.piecewise_linear import PiecewiseLinear
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.functions.norms import MaximumNorm
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.functions.sets import Box, L1Ball, Simplex
from proxserve.solver.operators.entrywise import diagonal_matrix
from proxserve.solver.problems.terms import Term
from proxserve.solver.structure.program import Program

_LIFTABLE = Linear | Squared | Quadratic | PiecewiseLinear | Huber | MaximumNorm | Box | Simplex | L1Ball


def is_liftable(term: Term) -> bool:
    return isinstance(term.function, _LIFTABLE) and term.function.convex


@dataclass
class _Extension:
    """Extra variables e for one term, with least ≤ z − Σ signs·e ≤ most. Those rows' multipliers are its y."""

    least: Entries = 0.0
    most: Entries = 0.0
    signs: list[float] = field(default_factory=list)
    """One for each vector of extra variables, of z's size. The next three likewise."""
    costs: list[Entries] = field(default_factory=list)
    floors: list[float] = field(default_factory=list)
    hessian: Matrix | None = None
    """Of the first vector."""
    total: tuple[float, float] | None = None
    """Bounds on the sum of all the extra variables."""
    peak_cost: float | None = None
    """That of one more variable, which bounds the vectors' sum at every entry."""


def _extension(term: Term) -> _Extension:
    function, weight = term.function, term.weight
    match function:
        case Box():
            return _Extension(function.lower, function.upper)
        case PiecewiseLinear():
            costs = [weight * function.high, -weight * function.low]
            return _Extension(function.b, function.b, [1, -1], costs, [0, 0])
        case Huber():
            costs, curved = [0.0, *2 * [weight * function.high]], diagonal_matrix(np.full(term.size, weight))
            return _Extension(signs=[1, 1, -1], costs=costs, floors=[-np.inf, 0, 0], hessian=curved)
        case Squared():
            curved = diagonal_matrix(np.full(term.size, weight))
            return _Extension(signs=[1], costs=[0.0], floors=[-np.inf], hessian=curved)
        case Quadratic():
            return _Extension(signs=[1], costs=[weight * function.q], floors=[-np.inf], hessian=weight * function.P)
        case Simplex():
            return _Extension(signs=[1], costs=[0.0], floors=[0], total=(function.total, function.total))
        case L1Ball():
            return _Extension(signs=[1, -1], costs=[0.0, 0.0], floors=[0, 0], total=(-np.inf, function.radius))
        case MaximumNorm():
            return _Extension(signs=[1, -1], costs=[0.0, 0.0], floors=[0, 0], peak_cost=weight)
    raise NotImplementedError(f"{term.label} is not part of a quadratic program")


class Lifting:
    """`program` has x first among its variables, and `rows` tells which of its rows belong to each term."""

    def __init__(self, terms: list[Term], size: int) -> None:
        self.rows: dict[Term, slice] = {}
        self._size, self._height, self._width, self._constant = size, 0, size, 0.0
        self._hessians: list[tuple[int, int, Matrix]] = []
        self._blocks: list[tuple[int, int, Matrix]] = []
        self._costs, self._floors = [np.zeros(size)], [np.full(size, -np.inf)]
        self._ranges: list[tuple[Array, Array]] = [(np.empty(0), np.empty(0))]
        for term in terms:
            is_plain = isinstance(term.function, Squared | Quadratic) and term.operator.is_entrywise
            (self._add_directly if is_plain or isinstance(term.function, Linear) else self._extend)(term)
        lower, upper = (np.concatenate(side) for side in zip(*self._ranges, strict=True))
        P = _assembled(self._hessians, (self._width, self._width))
        A = _assembled(self._blocks, (self._height, self._width))
        q, floors = np.concatenate(self._costs), np.concatenate(self._floors)
        self.program = Program(P, q, self._constant, A, lower, upper, floors, np.full(self._width, np.inf))

    def _add_directly(self, term: Term) -> None:
        at_origin, function = np.full(term.size, -term.offset), term.function
        self._constant += term.weighted.value(at_origin)
        term.operator.add_adjoint(term.weighted.subgradient(at_origin), self._costs[0])
        if not isinstance(function, Linear):
            P = sparse.csc_array(function.P) if isinstance(function, Quadratic) else diagonal_matrix(np.ones(term.size))
            if term.operator.factors:
                P = (K := term.operator.matrix()).T @ P @ K
            self._hessians.append((0, 0, P if term.weight == 1 else term.weight * P))

    def _extend(self, term: Term) -> None:
        extension, count, first = _extension(term), term.size, self._width
        self.rows[term] = self._add_rows(count, extension.least + term.offset, extension.most + term.offset)
        self._blocks.append((self.rows[term].start, 0, term.operator.matrix()))
        for sign, cost, floor in zip(extension.signs, extension.costs, extension.floors, strict=True):
            column = self._add_variables(count, cost, floor)
            self._blocks.append((self.rows[term].start, column, diagonal_matrix(np.full(count, -float(sign)))))
        if extension.hessian is not None:
            self._hessians.append((first, first, extension.hessian))
        if isinstance(term.function, Quadratic):
            self._constant += term.weight * term.function.r
        if extension.total is not None:
            self._blocks.append((self._add_rows(1, *extension.total).start, first, np.ones((1, self._width - first))))
        if extension.peak_cost is not None:
            row, unit = self._add_rows(count, -np.inf, 0.0).start, diagonal_matrix(np.ones(count))
            peak = self._add_variables(1, extension.peak_cost, -np.inf)
            self._blocks += [(row, first, unit), (row, first + count, unit), (row, peak, -np.ones((count, 1)))]

    def _add_rows(self, count: int, least: Entries, most: Entries) -> slice:
        self._ranges.append((np.full(count, least), np.full(count, most)))
        self._height += count
        return slice(self._height - count, self._height)

    def _add_variables(self, count: int, cost: Entries, floor: float) -> int:
        self._costs.append(np.full(count, cost))
        self._floors.append(np.full(count, float(floor)))
        self._width += count
        return self._width - count


def _assembled(blocks: list[tuple[int, int, Matrix]], shape: tuple[int, int]) -> Matrix:
    """The sum of the blocks, each with its top left corner at a row and a column."""
    if len(blocks) == 1 and blocks[0][2].shape == shape:
        return sparse.csc_array(blocks[0][2])
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for row, column, block in blocks:
        rows, columns, values = triplets(block)
        parts.append((rows + row, columns + column, values))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return from_triplets(rows, columns, values, shape)
