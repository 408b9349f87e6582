"""What a sum of terms is, as far as the choice of a method goes. Each fact is worked out when first asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Matrix, canonical_sparse
from proxserve.solver.control import Control
from proxserve.solver.functions.losses.piecewise_linear import PiecewiseLinear
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.functions.norms import PairNorm
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.functions.sets import Box
from proxserve.solver.linear.cost import factor_work
from proxserve.solver.linear.gram import Gram
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.linear.sketch import Sketch, is_cheap_to_write
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.entrywise import collapsed
from proxserve.solver.operators.matrices import MatrixMap, stacked
from proxserve.solver.operators.stencils import Difference
from proxserve.solver.problems.regression import Regression
from proxserve.solver.problems.terms import Term
from proxserve.solver.structure.cells import Cells
from proxserve.solver.structure.curvature import curvature_bound, is_quadratic
from proxserve.solver.structure.lifting import is_liftable
from proxserve.solver.structure.splitting import Splitting, ends_of, split

# What one interior-point iteration may cost for `auto` to use it: entries of the system, and multiplications to
# factor it. Each is a second or two. Below the last figure it is quick whatever the size of the data.
INTERIOR_ENTRIES, INTERIOR_WORK, QUICK_WORK = 4e6, 3e9, 1e7


class ImageVariation(NamedTuple):
    """weight · TV(x) of an image, within one pair of bounds."""

    term: Term
    grid: tuple[int, ...]
    weight: float
    isotropic: bool
    box: Term | None
    lower: float
    upper: float


@dataclass(frozen=True)
class Structure:
    """Terms on an x of `size` entries."""

    terms: list[Term]
    size: int
    listed: list[Term] | None = None
    """The terms that lay out a solution's `dual`, which include any whose weights are all zero."""

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.terms, self.size)

    @cached_property
    def convex(self) -> bool:
        return all(term.function.convex for term in self.terms)

    @cached_property
    def smooth(self) -> list[Term]:
        return [term for term in self.terms if term.function.is_smooth]

    @cached_property
    def nonsmooth(self) -> list[Term]:
        return [term for term in self.terms if not term.function.is_smooth]

    @cached_property
    def whole(self) -> Splitting:
        """The rules, applied to all the terms."""
        return split(self.terms, self.size)

    @cached_property
    def simple(self) -> Splitting:
        """The rules, applied to the terms that are not smooth."""
        return split(self.nonsmooth, self.size)

    @cached_property
    def admm_parts(self) -> tuple[list[Term], Splitting]:
        """The terms of the linear system, which takes a bound on those not convex; and the rules on the others.

        A wide tight frame gets a block of its own, since the system can scale its rows and a prox cannot.
        """
        solved = [term for term in self.smooth if is_quadratic(term) or not term.function.convex]
        in_system = set(solved)
        others = [term for term in self.terms if term not in in_system]
        frames = [term for term in others if term.operator.frame]
        wide = {term for term in frames if not (term.operator.is_entrywise or term.operator.local.is_orthogonal)}
        rules = split([term for term in others if term not in wide], self.size)
        rules.rest += [term for term in others if term in wide]
        return solved, rules

    @cached_property
    def has_closed_form(self) -> bool:
        return not self.whole.rest and bool(self._cells.curvature(self.whole.additions).all())

    @cached_property
    def is_quadratic(self) -> bool:
        return all(map(is_quadratic, self.terms))

    @cached_property
    def is_polyhedral(self) -> bool:
        """Whether it can be written as a quadratic program."""
        return all(is_liftable(term) and term.operator.is_explicit for term in self.terms)

    @cached_property
    def is_factorable(self) -> bool:
        """Whether the linear system of ADMM could be factored."""
        terms = [t for t in (*self.admm_parts[0], *self.admm_parts[1].rest) if not isinstance(t.function, Linear)]
        grams = [curvature_bound(term) if is_quadratic(term) else Gram(term.operator, 1.0) for term in terms]
        return NormalSystem(self.size, grams, Control()).backend != "iterative"

    @cached_property
    def interior_work(self) -> float:
        """The multiplications in one interior-point iteration, for each entry of the data; infinite if too many."""
        curved = [(term.function.hessian, term.operator) for term in self.terms if isinstance(term.function, Quadratic)]
        operators = [term.operator for term in self.terms if not isinstance(term.function, Linear)]
        entries = sum(hessian.entries for hessian, _ in curved) + sum(each.entries for each in operators)
        longest = max([self.size, *(each.shape[0] for each in operators)])
        if not self.is_polyhedral or max(entries, longest) > INTERIOR_ENTRIES:
            return np.inf
        coupling = [Chain(self.size, P, *K.factors) for P, K in curved if not P.is_entrywise]
        coupling += [each for each in operators if not each.is_entrywise]
        rows = sum(each.shape[0] for each in coupling)
        work = float(rows * self.size * min(rows, self.size))
        if work > QUICK_WORK and entries < 0.5 * rows * self.size:
            if is_cheap_to_write(grams := [Gram(each, 1.0) for each in coupling], self.size):
                K = stacked(coupling, self.size)
                work = min(work, factor_work(sparse.block_array([[None, K.T], [K, None]])))
            else:
                work = min(work, Sketch(grams, self.size).augmented_work())
        return np.inf if work > INTERIOR_WORK else 0.0 if work <= QUICK_WORK else work / entries

    @cached_property
    def image_variation(self) -> ImageVariation | None:
        """If that is all that the terms which are not smooth come to."""
        others = [term for term in self.nonsmooth if not isinstance(term.function, Box)]
        boxes = [term for term in self.nonsmooth if isinstance(term.function, Box)]
        if len(others) != 1 or len(boxes) > 1 or others[0].has_offset:
            return None
        term, box = others[0], boxes[0] if boxes else None
        ends = (-np.inf, np.inf) if box is None else ends_of(box)
        if ends is None or (box is not None and box.size < self.size):
            return None
        match term.operator.factors, collapsed(ends[0]), collapsed(ends[1]):
            case [Difference(padded=True, grid=grid)], float(lower), float(upper):
                if (isotropic := isinstance(term.function, PairNorm)) or isinstance(term.function, PiecewiseLinear):
                    return ImageVariation(term, grid, term.weight, isotropic, box, lower, upper)
        return None

    @cached_property
    def is_denoising(self) -> bool:
        """Total variation of an image, plus the distance to one."""
        if self.image_variation is None:
            return False
        if not all(is_quadratic(term) and curvature_bound(term).is_diagonal for term in self.smooth):
            return False
        curvature = collapsed(self._cells.curvature(self.smooth))
        return isinstance(curvature, float) and curvature > 0

    @property
    def is_regression(self) -> bool:
        return self._lasso is not None

    @cached_property
    def regression(self) -> Regression | None:
        """The terms as a lasso: one least-squares fit, with l1 penalties, ridges and bounds on entries of x."""
        if self._lasso is None:
            return None
        term, A, by_cell = self._lasso
        A, (l1, l2, lower, upper) = canonical_sparse(A) if sparse.issparse(A) else A, map(self._cells.spread, by_cell)
        b, weights = np.full(term.size, term.offset), np.full(term.size, term.weight)
        return Regression(A, b, weights, False, l1, l2, lower, upper)

    @cached_property
    def _lasso(self) -> tuple[Term, Matrix, Array] | None:
        """The fit, its matrix, and for each cell l1, l2 and the bounds."""
        l1, l2, lower, upper = by_cell = np.repeat([[0], [0], [-np.inf], [np.inf]], self._cells.count, axis=1)
        fit: tuple[Term, Matrix] | None = None
        for term in self.terms:
            function, scale, at = term.function, term.operator.scaling, self._cells.of(term)
            match function, term.operator.factors:
                case Squared(), [MatrixMap(values=A)] if fit is None:
                    fit = term, A
                case Squared(), _ if scale is not None and not term.has_offset:
                    l2[at] += term.weight * scale**2
                case PiecewiseLinear(even=True, high=weights), _ if scale is not None and not term.has_offset:
                    l1[at] += term.weight * weights * np.abs(scale)
                case Box(), _ if ends := ends_of(term):
                    lower[at], upper[at] = np.maximum(lower[at], ends[0]), np.minimum(upper[at], ends[1])
                case _:
                    return None
        return None if fit is None or (lower > upper).any() else (*fit, by_cell)


def is_finite_at(barrier: Term, x: Array | None) -> bool:
    """None stands for zeros, which are not written out."""
    if x is None and not np.ndim(barrier.offset):
        # A matrix whose entries are all alike is singular, unless it has only one.
        is_entrywise = barrier.function.separable or barrier.size == 1
        return is_entrywise and bool(np.isfinite(barrier.function.value(np.array([-barrier.offset]))))
    image = -np.asarray(barrier.offset) if x is None else barrier.image(x)
    return bool(np.isfinite(barrier.function.value(image)))
