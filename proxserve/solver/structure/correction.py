"""Least-squares corrections with the matrix H = Σ KᵀWK, in a metric W that says how freely each row may move.

None is trusted: whoever asks for one measures what it achieved.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import qdldl

from proxserve.arrays import EPSILON, Array, Mask, from_triplets, triplets
from proxserve.solver.control import Control
from proxserve.solver.linear.cost import factor_work
from proxserve.solver.linear.factors import MOST_SPARSE_WORK, Solver, interruptibly, thin_svd
from proxserve.solver.linear.gram import Gram, dense, diagonal_of
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.problems.terms import Duals, Term, adjoint_sum_of

REFINEMENTS, SHIFT, INNER_REDUCTION, INNER_STEPS = 8, 1e-14, 1e-8, 150
QUICK_SVD_WORK, MOST_SVD_WORK, MOST_SVD_ENTRIES = 3e4, 5e8, 1e7
SPARSE, QUICK_ENTRIES, MOST_SPARSE_ENTRIES = 0.1, 30_000, 5e6
SINGULAR = 8 * EPSILON
"""A singular value below this share of the largest is lost in rounding."""


class Corrector(ABC):
    """Solves Hd = r, with iterative refinement."""

    is_direct = True
    """False if H is too large to factor."""

    def __init__(self, grams: dict[Term, Gram], frozen: Mask, diagonal: Array) -> None:
        """The `frozen` entries of d stay zero, and their imbalance is left alone."""
        self.grams, self._size = grams, frozen.size
        self._diagonal = np.where((diagonal > 0) & ~frozen, diagonal, np.inf)

    @abstractmethod
    def _step(self, imbalance: Array) -> tuple[Array, Duals]:
        """d = H⁺r, and each term's WKd."""

    def balance(self, imbalance: Array) -> tuple[Array, Duals, Array]:
        """d, the changes WKd of the multipliers that would have this imbalance, and what they leave of it."""
        total, changes, left = np.zeros(self._size), {term: np.zeros(term.size) for term in self.grams}, imbalance
        first = before = float(left @ (left / self._diagonal))
        for _ in range(REFINEMENTS if first else 0):
            step, more = self._step(left)
            remains = left - adjoint_sum_of(more, self._size)
            if not (after := float(remains @ (remains / self._diagonal))) < 100 * before:
                break
            total, changes, left = total + step, {term: changes[term] + more[term] for term in more}, remains
            if not 1e-26 * first < after < (0.5 if self.is_direct else 0.01) * before:
                break
            before = after
        return total, changes, left

    def fit(self, targets: Duals) -> Array:
        """The shortest d for which each Kd is nearest its target, or zero where there is none."""
        weighted = {term: self.grams[term].weigh(z) for term, z in targets.items()}
        return self.balance(adjoint_sum_of(weighted, self._size))[0]


class _Normal(Corrector):
    """By a factor of H, or conjugate gradients. It sees condition numbers up to about 1e7."""

    def __init__(self, grams: dict[Term, Gram], frozen: Mask, control: Control) -> None:
        system, ones = NormalSystem(frozen.size, list(grams.values()), control), np.ones(len(grams))
        super().__init__(grams, frozen, diagonal := system.diagonal(ones))
        shift = np.where(diagonal > 0, diagonal, 1.0) * np.where(frozen, SHIFT**-2, SHIFT)
        self._solve = system.solver(ones, shift, INNER_REDUCTION, INNER_STEPS)
        self.is_direct = system.backend != "iterative"

    def _step(self, imbalance: Array) -> tuple[Array, Duals]:
        step = self._solve(imbalance * (moving := self._diagonal < np.inf)) * moving
        return step, {term: gram.weigh(term.operator.apply(step)) for term, gram in self.grams.items()}


class _Augmented(Corrector):
    """By a sparse factor of [[P, Bᵀ], [B, −I]] with B = √W·K, which has far less fill than one of H."""

    def __init__(self, grams: dict[Term, Gram], frozen: Mask, control: Control) -> None:
        super().__init__(grams, frozen, diagonal_of(grams.values(), size := frozen.size))
        self._scales, self._places, self._width = self._diagonal**-0.5, dict[Term, slice](), size
        parts = []
        for term, gram in grams.items():
            K = term.operator.matrix()
            if gram.middle is None:
                rows, columns, values = triplets(K)
                values = values * np.sqrt(gram.row_weights[rows]) * self._scales[columns]
                parts.append((columns, rows + self._width, values))
                self._places[term] = slice(self._width, self._width + term.size)
                self._width += term.size
            else:
                P = gram.middle.matrix()
                rows, columns, values = triplets(K.T @ P @ K if term.operator.factors else P)
                values = gram.weights * values * self._scales[rows] * self._scales[columns]
                parts.append((rows, columns, values * (rows <= columns)))
        every = np.arange(self._width)
        parts.append((every, every, np.where(every < size, SHIFT, -1.0)))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        kept = values != 0
        self._upper = from_triplets(rows[kept], columns[kept], values[kept], (self._width, self._width))
        self._control = control

    @property
    def is_affordable(self) -> bool:
        is_quick = self._upper.nnz - self._width <= QUICK_ENTRIES
        return is_quick or factor_work(self._upper + self._upper.T) <= MOST_SPARSE_WORK

    @cached_property
    def _solve(self) -> Solver:
        try:
            factor = partial(qdldl.Solver, self._upper, upper=True)
            solve: Solver = interruptibly(factor, self._upper.nnz // 20, self._control).solve
        except RuntimeError:  # A pivot cancelled to zero.
            return np.zeros_like
        return solve

    def _step(self, imbalance: Array) -> tuple[Array, Duals]:
        right = np.zeros(self._width)
        right[: self._size] = imbalance * self._scales
        solution = self._solve(right)
        step = solution[: self._size] * self._scales
        changes = {t: np.sqrt(self.grams[t].row_weights) * solution[at] for t, at in self._places.items()}
        return step, {t: changes[t] if t in changes else g.weigh(t.operator.apply(step)) for t, g in self.grams.items()}


class _Orthogonal(Corrector):
    """By the SVD of √W·K, which does not square the condition number."""

    def __init__(self, grams: dict[Term, Gram], frozen: Mask, control: Control) -> None:
        size = frozen.size
        self._roots = {term: _root(gram) for term, gram in grams.items()}
        blocks = [self._rooted(term, dense(term.operator.matrix())) for term in grams]
        stacked, ends = np.vstack([np.zeros((1, size)), *blocks]), np.cumsum([1, *map(len, blocks)])
        super().__init__(grams, frozen, np.nan_to_num(np.einsum("ij,ij->j", stacked, stacked)))
        norms = np.sqrt(self._diagonal)
        U, values, Vt = interruptibly(lambda: thin_svd(np.nan_to_num(stacked / norms)), 4 * size, control)
        rank = int(np.count_nonzero(values > SINGULAR * values[0]))
        self._inverse = Vt[:rank] / values[:rank, None] / norms
        self._bases = {term: U[ends[index] : ends[index + 1], :rank] for index, term in enumerate(grams)}

    def _rooted(self, term: Term, values: Array) -> Array:
        root = self._roots[term]
        return np.asarray(root @ values if root.ndim == 2 else (root * values.T).T)

    def _step(self, imbalance: Array) -> tuple[Array, Duals]:
        half = self._inverse @ imbalance
        images = {term: basis @ half for term, basis in self._bases.items()}
        changes = {t: images[t] @ root if root.ndim == 2 else images[t] * root for t, root in self._roots.items()}
        return half @ self._inverse, changes

    def fit(self, targets: Duals) -> Array:
        halves = (self._rooted(term, z) @ self._bases[term] for term, z in targets.items())
        return np.asarray(sum(halves, np.zeros(len(self._inverse))) @ self._inverse)


def _root(gram: Gram) -> Array:
    """R with RᵀR = W: a matrix, or its diagonal."""
    if gram.middle is None or gram.middle.is_entrywise:
        return np.asarray(np.sqrt(np.abs(gram.row_weights)))
    scales = np.sqrt(np.where(gram.row_weights > 0, gram.row_weights, 1.0))
    values, vectors = np.linalg.eigh(gram.weights * dense(gram.middle.matrix()) / scales / scales[:, None])
    kept = values > EPSILON * values[-1]
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * scales)


def correctors(grams: dict[Term, Gram], frozen: Mask, control: Control) -> Iterator[Corrector]:
    """Those that are affordable, the cheaper one first."""
    size, rows, entries = frozen.size, sum(term.size for term in grams), sum(gram.entries for gram in grams.values())
    work = max([rows * size * min(rows, size), *(t.size**3 for t, gram in grams.items() if gram.middle is not None)])
    is_explicit = all(term.operator.is_explicit for term in grams)
    is_small = is_explicit and rows * size <= MOST_SVD_ENTRIES and work <= MOST_SVD_WORK
    if work > QUICK_SVD_WORK or not is_small:
        is_sparse = is_explicit and entries <= min(MOST_SPARSE_ENTRIES, SPARSE * rows * size)
        couples = not all(gram.is_diagonal for gram in grams.values())
        if is_sparse and couples and (augmented := _Augmented(grams, frozen, control)).is_affordable:
            yield augmented
        else:
            yield _Normal(grams, frozen, control)
    if is_small:
        control.check()
        yield _Orthogonal(grams, frozen, control)
