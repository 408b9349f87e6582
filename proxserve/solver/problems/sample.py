"""The rows that a regression is fitted to, and a square problem with the same squared loss."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from proxserve.arrays import Array, Mask, Matrix, canonical_sparse
from proxserve.schema.kinds.regressions import LinearProblem
from proxserve.solver.control import Control

BAND_ENTRIES, FEWEST_BAND_ROWS = 1 << 16, 1024


class Moments(NamedTuple):
    """The weighted Gram matrix of [A b 1], with A and b taken about an origin near their means."""

    gram: Array
    origin: Array
    lengths: Array
    """Of the columns that were multiplied. They bound the rounding, also once rows have been taken away again."""


class Reduced(NamedTuple):
    """R and c with ‖Rx − c‖ = ‖Ax − b‖, in the weights and with the best intercept, for each task."""

    R: Array
    targets: Array
    means: Array
    """Of the columns, then of the targets. Zero without an intercept."""
    lengths: Array
    """Those of the `Moments`."""


@dataclass
class Sample:
    """A matrix, with its targets and weights."""

    A: Matrix
    targets: Array
    """One row per task."""
    weights: Array
    complement: "tuple[Sample, Sample] | None" = None
    """A larger sample, and the rows of it that this one lacks."""
    _moments: Moments | None = field(default=None, init=False)

    @classmethod
    def of(cls, problem: LinearProblem) -> Self:
        return cls(problem.A.values, problem.targets(), problem.weights())

    def rows(self, chosen: Mask) -> "Sample":
        if chosen.all():
            return self
        if sparse.issparse(self.A):
            A = canonical_sparse(self.A[np.flatnonzero(chosen)])
        else:
            A = self.A.T.compress(chosen, axis=1).T if self.A.flags.f_contiguous else self.A[chosen]
        return Sample(A, self.targets.compress(chosen, axis=1), self.weights[chosen])

    def split(self, held: Mask) -> tuple["Sample", "Sample"]:
        """The other rows, and these."""
        training, test = self.rows(~held), self.rows(held)
        training.complement = self, test
        return training, test

    def moments(self, centre: bool, control: Control) -> Moments:
        """A fold's come from the whole sample's, at the cost of the held rows alone."""
        if self._moments is None and self.complement is not None:
            whole, held = self.complement[0].moments(centre, control), self.complement[1]
            self._moments = whole._replace(gram=whole.gram - held._gram(whole.origin, control))
        elif self._moments is None:
            # Sparse columns keep their zeros, so they are taken about 0.
            of_columns = np.zeros(self.A.shape[1]) if sparse.issparse(self.A) else self.weights @ self.A
            sums = np.concatenate([of_columns, self.targets @ self.weights])
            gram = self._gram(origin := sums * (centre / self.weights.sum()), control)
            self._moments = Moments(gram, origin, np.sqrt(gram.diagonal()[:-1]))
        return self._moments

    def _gram(self, origin: Array, control: Control) -> Array:
        (rows, width), roots = self.A.shape, None if (self.weights == 1).all() else np.sqrt(self.weights)
        others = np.concatenate([self.targets - origin[width:, None], np.ones((1, rows))])
        gram = np.zeros(2 * (origin.size + 1,))
        if sparse.issparse(self.A):
            weighted = self.A if roots is None else sparse.csc_array(self.A * self.weights[:, None])
            gram[:width, :width] = (self.A.T @ weighted).toarray()
            gram[width:] = np.hstack([others @ weighted, (others * self.weights) @ others.T])
            gram[:, width:] = gram[width:].T
            return gram
        height = min(max(FEWEST_BAND_ROWS, BAND_ENTRIES // len(gram)), rows)
        room = np.empty((height, len(gram)), order="F" if self.A.flags.f_contiguous else "C")
        for first in range(0, rows, height):
            control.check()
            some, band = slice(first, first + height), room[: rows - first]
            np.subtract(self.A[some], origin[:width], out=band[:, :width])
            band[:, width:] = others[:, some].T
            if roots is not None:
                band *= roots[some, None]
            gram += band.T @ band
        return gram

    def reduced(self, centre: bool, control: Control) -> Reduced:
        """By a Cholesky factor of the moments, pivoted, so that dependent columns do no harm."""
        (gram, origin, lengths), width = self.moments(centre, control), self.A.shape[1]
        sums, weight = gram[-1, :-1] * centre, gram[-1, -1]
        inverse = 1 / np.where(lengths > 0, lengths, np.inf)
        unit = (gram[:-1, :-1] - sums[:, None] / weight * sums) * inverse * inverse[:, None]
        factor, pivots, rank, _ = lapack.dpstrf(unit.T, overwrite_a=1)
        R = np.zeros((max(rank, 1), len(unit)), order="F")
        R[:rank, pivots - 1] = np.triu(factor[:rank])
        R *= lengths
        return Reduced(R[:, :width], np.ascontiguousarray(R[:, width:].T), origin + sums / weight, lengths)
