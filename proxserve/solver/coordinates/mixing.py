"""Taking from each nearly dependent column the part that other columns explain.

Timestamps beside an intercept, or raw powers of years, differ from each other only in their last digits. The
subtraction is compensated, so those digits become all of the new column. Other columns are left as they are.
"""

from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from proxserve.arrays import EPSILON, Array, Indices, Matrix, canonical_sparse
from proxserve.solver.control import Control
from proxserve.solver.linear import compensated
from proxserve.solver.linear.compensated import DoubleDouble, is_rounded, is_typed
from proxserve.solver.linear.gram import dense

NEAR = 1e-3
"""A column within this angle of others is replaced."""
VISIBLE = 1e-12
"""From this angle, float64 can tell that a column is not a combination of the others."""
TIE, EXACT = 4 * EPSILON, 1e-24
MOST_COMPENSATED_WORK, BAND_ENTRIES = 1e8, 1 << 20


class Mixing:
    """Builds a unit triangular T, up to the order of its columns, for which A·T is well conditioned."""

    def __init__(self, A: Matrix, extra: Array, row_scales: Array, control: Control) -> None:
        """The `extra` columns are numbered after those of A, which is never copied whole."""
        self._A, self._extra, self._row_scales, self._control = A, extra, row_scales, control
        self._members, self._work = np.empty(0, np.int64), 0.0
        self._Q, self._C = np.empty((A.shape[0], 0)), np.empty((0, 0))
        """An orthonormal basis of the members' scaled columns, and the combinations of them that give it."""
        self._replaced: list[tuple[Indices, Indices, Array]] = []
        self.tied: int | None = None
        """A column that is a combination of others to within the rounding of their entries."""
        self.lost: int | None = None
        """One that is not, but differs from such a combination by too little to be used."""

    @property
    def T(self) -> Matrix | None:
        """None for the identity."""
        if not self._replaced:
            return None
        every = np.arange(self._A.shape[1] + self._extra.shape[1])
        parts = [(np.ones(every.size), every, every)]
        for members, columns, multiples in self._replaced:
            parts.append((multiples.ravel(), np.repeat(members, columns.size), np.tile(columns, members.size)))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csc_array((values[values != 0], (rows[values != 0], columns[values != 0])), 2 * (every.size,))

    def add(self, columns: Indices) -> None:
        """These may be replaced, and may be taken from later columns."""
        if not columns.size or self._Q.shape[1] == self._A.shape[0]:
            return None
        block, norms = self._unit_columns(columns)
        rest, shares = self._projected(block)
        # These go first, or other columns could fill the space and hide that they are near the earlier ones.
        if (is_near := np.linalg.norm(rest, axis=0) < NEAR).any():
            is_present = is_near & block.any(axis=0)
            self._separate(columns[is_present], rest[:, is_present], norms[is_present])
            return self.add(columns[~is_near])
        R, order, rank, _ = linalg.lapack.dpstrf(rest.T @ rest, tol=NEAR**2)
        clear, near = order[:rank] - 1, order[rank:] - 1
        inverse = linalg.solve_triangular(R[:rank, :rank], np.eye(rank))
        taken = -self._C @ shares[:, clear] @ inverse
        self._extend(columns[clear], rest[:, clear] @ inverse, taken, inverse / norms[clear, None])
        return self._separate(columns[near], rest[:, near], norms[near])

    def follow(self, columns: Indices) -> None:
        """These may be replaced, but are taken from no other. One that the members explain wholly is left alone."""
        if not 0 < self._members.size < self._A.shape[0]:
            return
        weighted, width = self._Q.T * self._row_scales, max(1, BAND_ENTRIES // self._A.shape[0])
        findings = self.tied, self.lost
        for band in np.array_split(columns, 1 + (0 if sparse.issparse(self._A) else columns.size // width)):
            A = self._taken(band)
            shares, squares = weighted @ A, self._row_scales**2 @ (A * A)
            near = band[(shares**2).sum(axis=0) > (1 - NEAR**2) * squares]
            block, norms = self._unit_columns(near)
            rest, shares = self._projected(block)
            is_new = np.linalg.norm(rest, axis=0) >= VISIBLE
            for at in (~is_new).nonzero()[0]:
                is_new[at] = self._work < MOST_COMPENSATED_WORK and self._remainder(near[[at]], np.ones(1)) is not None
            if is_new.any():
                self._replaced.append((self._members, near[is_new], -self._C @ (shares * norms)[:, is_new]))
        self.tied, self.lost = findings  # A penalty or a bound makes a follower's dependence harmless.

    def _taken(self, columns: Indices) -> Matrix:
        is_extra = columns >= self._A.shape[1]
        if not is_extra.any():
            return self._A[:, columns]
        block = np.empty((self._A.shape[0], columns.size))
        block[:, ~is_extra] = dense(self._A[:, columns[~is_extra]])
        block[:, is_extra] = self._extra[:, columns[is_extra] - self._A.shape[1]]
        return block

    def _unit_columns(self, columns: Indices) -> tuple[Array, Array]:
        block = dense(self._taken(columns)) * self._row_scales[:, None]
        norms = np.sqrt(np.einsum("ij,ij->j", block, block))
        norms[norms == 0] = 1.0
        return block / norms, norms

    def _projected(self, block: Array) -> tuple[Array, Array]:
        """What the basis leaves of it, and its shares in the basis. The second pass mends the rounding of the first."""
        shares = self._Q.T @ block
        block = block - self._Q @ shares
        more = self._Q.T @ block
        return block - self._Q @ more, shares + more

    def _extend(self, columns: Indices, Q: Array, of_members: Array, of_own: Array) -> None:
        self._members, self._Q = np.append(self._members, columns), np.hstack([self._Q, Q])
        self._C = np.block([[self._C, of_members], [np.zeros(of_members.T.shape), of_own]])

    def _separate(self, columns: Indices, rest: Array, norms: Array) -> None:
        """One at a time, the most independent first."""
        is_probed = False
        while columns.size and self._Q.shape[1] < self._A.shape[0] and self._work < MOST_COMPENSATED_WORK:
            self._control.check()
            angles = np.linalg.norm(rest := self._projected(rest)[0], axis=0)
            if angles.max() < VISIBLE and columns.size > 1 and not is_probed:
                # Dummies and copies are exactly dependent, and then so is a random sum of them.
                is_probed, weights = True, np.random.default_rng(0).uniform(1, 2, columns.size) / norms
                if self._remainder(columns, weights) is None:
                    return
            is_other = np.arange(columns.size) != angles.argmax()
            self._replace(columns[~is_other])
            columns, rest, norms = columns[is_other], rest[:, is_other], norms[is_other]

    def _remainder(self, columns: Indices, weights: Array) -> tuple[Array, Array] | None:
        """Multiples of the members that explain this sum of columns, and what they leave. None if that is nothing."""
        A = self._taken(np.append(self._members, columns))
        multiples, left = np.zeros(self._members.size), (self._taken(columns) @ weights) * self._row_scales
        for _ in range(2):
            multiples = multiples - self._C @ self._projected(left)[1]
            left = compensated.product(A, DoubleDouble.of(np.append(multiples, weights))).high * self._row_scales
        self._work += 2 * A.size
        rest, sizes = np.linalg.norm(self._projected(left)[0]), np.abs(np.append(multiples, weights))
        if rest <= EXACT * np.linalg.norm(self._row_scales * (abs(A) @ sizes)):
            return None
        if rest <= TIE * np.linalg.norm(self._row_scales * (abs(A) @ sizes)):
            shares = sizes * np.sqrt((A * A).sum(axis=0))
            if is_rounded(involved := dense(A[:, shares > VISIBLE * shares.max()])):
                # Only among short decimals that do not cancel is such a relation exact in the numbers as written.
                if is_typed(involved) and not self._replaced:
                    self.tied = int(columns.max())
                else:
                    self.lost = int(columns.max())
                return None
        return multiples, left

    def _replace(self, column: Indices) -> None:
        if (found := self._remainder(column, np.ones(1))) is None:
            return
        multiples, left = found
        rest, shares = self._projected(left)
        if (length := np.linalg.norm(rest)) < NEAR * np.linalg.norm(left):
            self.lost = int(column[0])
            return
        self._replaced.append((self._members, column, multiples[:, None]))
        of_members = (multiples - self._C @ shares)[:, None] / length
        self._extend(column, rest[:, None] / length, of_members, np.array([[1 / length]]))


def _combinations(A: Matrix, T: Matrix) -> Array:
    """A·T, dense, a column at a time."""
    result = np.empty((A.shape[0], T.shape[1]), order="F")
    for column, (start, end) in enumerate(pairwise(T.indptr)):
        result[:, column] = compensated.product(A[:, T.indices[start:end]], DoubleDouble.of(T.data[start:end])).high
    return result


def transformed(A: Matrix, T: Matrix) -> Matrix:
    """A·T, each entry right to one rounding. It is sparse if A is."""
    (changed,) = (np.diff(T.indptr) > 1).nonzero()
    own = T.diagonal()
    own[changed] = 0.0
    if not sparse.issparse(A):
        result = A * own
        if changed.size:
            result[:, changed] = _combinations(A, T[:, changed])
        return result
    result = sparse.csc_array(A) @ sparse.diags_array(own)
    if changed.size:
        places = sparse.csc_array((np.ones(changed.size), (np.arange(changed.size), changed)), (changed.size, own.size))
        result = result + sparse.csc_array(_combinations(sparse.csc_array(A), T[:, changed])) @ places
    return canonical_sparse(result)
