"""What factoring would cost, for operators that are far larger than the numbers that describe them.

`factor_work` needs the matrix written out. Here a stencil counts by its band, a matrix by the rows and columns that
it uses, and anything else as a dense block.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import matmul

import numpy as np
from scipy import sparse

from proxserve.arrays import Indices, Matrix, triplets
from proxserve.solver.linear.cost import factor_work, long_rows
from proxserve.solver.linear.gram import Gram
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import Diagonal, Select
from proxserve.solver.operators.linear_map import LinearMap
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.operators.stencils import Convolution, Difference

# Writing out is fine up to this many entries, which can take 40 MB, and this many more for each number that was given.
FREE_ENTRIES, ENTRIES_PER_NUMBER = 2e5, 8
ENTRIES_PER_MATRIX = 500
"""Making a sparse matrix at all takes as long as writing this many."""
# In a sketch: enough for the longest difference behind `indices`.
SKETCHED_PER_NUMBER, MOST_SKETCHED = 25, 2e7

Stencil = Difference | Convolution
Pattern = tuple[Indices, Indices]
"""The rows and the columns of the entries."""


def is_cheap_to_write(grams: Sequence[Gram], size: int) -> bool:
    written = size + sum(ENTRIES_PER_MATRIX + gram.operator.shape[0] + _written(gram) for gram in grams)
    return written <= FREE_ENTRIES + ENTRIES_PER_NUMBER * sum(map(_given, grams))


class Sketch:
    """The sparsity pattern of Σ KᵀWK, in outline."""

    def __init__(self, grams: Sequence[Gram], size: int) -> None:
        self._size, self._stencils, self._stencil_rows = size, list[list[Stencil]](), 0
        listed, blocks, is_all_dense = list[Gram](), list[Indices](), False
        for gram in grams:
            factors = [factor for factor in _factors(gram.operator) if not isinstance(factor, Diagonal)]
            stencils = [factor for factor in factors if isinstance(factor, Stencil)]
            if gram.middle is None and stencils and stencils == factors:
                self._stencils.append(stencils)
                self._stencil_rows += gram.operator.shape[0]
            elif _written(gram) <= SKETCHED_PER_NUMBER * _given(gram):
                listed.append(gram)
            elif factors and isinstance(factors[-1], Select | MatrixMap):
                blocks.append(_pattern(factors[-1])[1])
            else:
                is_all_dense = True
        self._dense = size if is_all_dense else np.unique(_joined(blocks)).size
        self._list(listed)

    def _list(self, grams: list[Gram]) -> None:
        """Stacks their operators, and their middles on a diagonal, with only the rows and columns that are used."""
        all_rows, all_columns, middles, start = [], [], [], 0
        self._lone_rows = 0
        for gram in grams:
            if gram.middle and self._size > FREE_ENTRIES and _core(gram.operator) == ([], []):
                # P acts on x itself, so the entries that it leaves alone need only be counted.
                at_rows = at_columns = np.union1d(*_pattern(gram.middle))
                self._lone_rows += self._size - at_rows.size
            else:
                at_rows, at_columns = _pattern(gram.operator)
            all_rows.append(at_rows + start)
            all_columns.append(at_columns)
            middles += [] if gram.middle is None else [np.add(_pattern(gram.middle), start)]
            start += gram.operator.shape[0]
        rows, row_of = np.unique(_joined(all_rows), return_inverse=True)
        self._columns, column_of = np.unique(_joined(all_columns), return_inverse=True)
        self._rows = _ones(row_of, column_of, (rows.size, self._columns.size))
        pairs = np.concatenate([np.empty((2, 0), np.int64), *middles], axis=1)
        pairs = np.searchsorted(rows, pairs[:, np.isin(pairs, rows).all(axis=0)])
        self._middle = _ones(pairs[0], pairs[1], (rows.size, rows.size))

    def normal_work(self) -> float:
        """For Σ KᵀWK, with the long rows as a border."""
        is_plain = np.diff(self._middle.indptr) == 0
        long = long_rows(self._rows, self._lone_rows) & is_plain
        middle, lengths = self._middle + sparse.diags_array(1.0 * (is_plain & ~long)), np.diff(self._rows.indptr)
        if lengths @ (middle @ lengths) + self._lone_rows > MOST_SKETCHED:
            return np.inf
        normal, border = self._rows.T @ middle @ self._rows, self._dense + int(long.sum())
        if not self._stencils:
            count = self._size if self._lone_rows else self._columns.size
            return _with_border(factor_work(normal, count - self._columns.size), count, border)
        return _with_border(self._size * self._band(normal) ** 2, self._size - self._dense, border)

    def augmented_work(self) -> float:
        """For the matrix with K below the diagonal and Kᵀ above it."""
        if self._stencils or self._dense:
            growth: float = 1 + (self._stencil_rows + self._rows.shape[0]) / self._size
            return self.normal_work() * max(1, growth**3 / 4)  # Fitted to `factor_work` on lines and grids.
        return factor_work(sparse.block_array([[None, self._rows.T], [self._rows, None]]))

    def _band(self, normal: Matrix) -> float:
        """With x by rows or by columns. A variable that is tied to one beyond the band widens it by one."""
        grids = {stencil.grid for chain in self._stencils for stencil in chain}
        grid = grids.pop() if len(grids) == 1 else ()
        orders = [(self._columns, max(sum(_span(each, 1) for each in chain) for chain in self._stencils))]
        if len(grid) == 2:
            turned = np.ravel_multi_index(np.unravel_index(self._columns, grid), grid, order="F")
            orders.append((turned, max(sum(_span(each, -1) for each in chain) for chain in self._stencils)))
        ties, widths = sparse.coo_array(normal), []
        for places, span in orders:
            reaches = np.zeros(places.size, np.int64)
            np.maximum.at(reaches, ties.row, places[ties.row] - places[ties.col])
            bands = np.append(np.sort(reaches[reaches > span])[::-1], span)
            widths.append(float((bands + np.arange(bands.size)).min()))
        # Across a grid, the order of `factor_work` starts and ends in a corner.
        is_across = len(grid) == 2 and min(span for _, span in orders) >= min(grid)
        return min(widths) * math.sqrt(1 - min(grid) / (2 * max(grid)) if is_across else 1)


def _span(stencil: Stencil, order: int) -> int:
    """How far apart the entries of one row are, with x by rows (1) or by columns (-1)."""
    extent, grid = stencil.extent[::order], stencil.grid[::order]
    return extent[0] if len(grid) == 1 else extent[0] * grid[1] + extent[1]


def _with_border(work: float, count: int, border: int) -> float:
    return count * (math.sqrt(work / max(count, 1)) + border) ** 2 + border**3 / 3


def _factors(operator: LinearMap) -> list[LinearMap]:
    return operator.factors if isinstance(operator, Chain) else [operator]


def _core(operator: LinearMap) -> tuple[list[LinearMap], list[Select]]:
    """What is left without its scalings, and the selections that act on x before that."""
    core, picks = [factor for factor in _factors(operator) if not isinstance(factor, Diagonal)], list[Select]()
    while core and isinstance(last := core[-1], Select):
        picks.insert(0, last)
        core.pop()
    return core, picks


def _given(gram: Gram) -> int:
    factors = [*_factors(gram.operator), *([] if gram.middle is None else [gram.middle])]
    return sum(factor.entries for factor in factors if isinstance(factor, MatrixMap | Select))


def _written(gram: Gram) -> float:
    """At most about this many entries are in K or, with a middle, in KᵀPK."""
    operator, (core, _) = gram.operator, _core(gram.operator)
    if len(core) <= 1 and gram.middle is None:
        return operator.entries
    longest = math.prod(map(_longest_row, core))
    entries = operator.entries if len(core) <= 1 else operator.shape[0] * min(longest, core[-1].shape[1])
    return entries if gram.middle is None else min(gram.middle.entries * longest**2, entries**2)


def _longest_row(factor: LinearMap) -> float:
    if isinstance(factor, MatrixMap) and sparse.issparse(factor.values):
        return float(np.unique_counts(triplets(factor.values)[0]).counts.max(initial=0))
    return factor.entries / factor.shape[0]


def _pattern(operator: LinearMap) -> Pattern:
    core, picks = _core(operator)
    if core:
        # A dense factor would make a product with a wide sparse one dense.
        matrices = (factor.matrix() if len(core) == 1 else sparse.csr_array(factor.matrix()) for factor in core)
        rows, columns, _ = triplets(reduce(matmul, matrices))
    else:
        rows = columns = np.arange(operator.shape[0])
    for pick in picks:
        columns = pick.indices[columns]
    return rows, columns


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([np.empty(0, np.int64), *parts])


def _ones(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Matrix:
    return sparse.csr_array((np.ones(rows.size), (rows, columns)), shape)
