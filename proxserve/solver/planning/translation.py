"""From the terms of a request to functions and operators."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from proxserve.arrays import Array, Indices, Shape
from proxserve.errors import refusal, within
from proxserve.schema.arrays.operands import Operand
from proxserve.schema.arrays.symmetry import Hessian
from proxserve.schema.kinds.composites import Composite, Prox
from proxserve.schema.kinds.programs import QuadraticProgram
from proxserve.schema.terms import functions as request
from proxserve.schema.terms import operators
from proxserve.solver.control import Control
from proxserve.solver.functions.convexity import repaired
from proxserve.solver.functions.function import Function
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.functions.norms import PairNorm
from proxserve.solver.functions.penalties.groups import GroupNorm
from proxserve.solver.functions.penalties.l1 import L1
from proxserve.solver.functions.quadratics import Linear, Quadratic
from proxserve.solver.functions.registry import TERMS, entries, spread
from proxserve.solver.functions.rules.of_norm import OfNorm
from proxserve.solver.functions.sets import box_of
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.cosine import Cosine
from proxserve.solver.operators.entrywise import Diagonal, Select
from proxserve.solver.operators.linear_map import LinearMap
from proxserve.solver.operators.matrices import MatrixMap, factors_of
from proxserve.solver.operators.stencils import Convolution, Difference
from proxserve.solver.problems.terms import Term

ROWS, BOUNDS = "l ≤ Ax ≤ u", "lower ≤ x ≤ upper"


@dataclass(frozen=True)
class Translator:
    """Builds terms. Most functions come from the registry; those that need an operator or a test are here."""

    control: Control
    warn: Callable[[str], None]
    quickly: bool = False
    """Take a large P to be convex unless its diagonal says otherwise, as the API must."""
    listed: list[Term] = field(default_factory=list)
    """The request's terms so far, with those whose `weights` are all zero, which keep their place in a `dual`."""

    def terms(self, problem: Composite | Prox | QuadraticProgram) -> list[Term]:
        if isinstance(problem, QuadraticProgram):
            return list(self._program(problem))
        shape, terms = problem.variable_shape, list[Term]()
        for index, term in enumerate(problem.terms):
            with within("terms", index):
                parts = list(self._parts(term, shape, f"term {index} ({term.type})"))
            if term.weight == 0 and any(part.function.domain for part in parts):
                self.warn(f"term {index} has weight 0, so its constraint is switched off")
            self.listed.extend(weighted := [part for part in parts if part.weight > 0])
            terms += [] if _weighs_nothing(term) else weighted
        identity = Chain(math.prod(shape))
        if isinstance(problem, Prox):
            point = problem.point.vector
            terms.append(Term("the distance to the point", Squared(), identity, point, 1 / problem.step))
        return terms or [Term("zero", Linear(np.zeros(identity.shape[0])), identity)]

    def _program(self, program: QuadraticProgram) -> Iterator[Term]:
        (size,) = program.variable_shape
        hessian, q, r = program.hessian, entries(program.q, 0.0), program.constant
        if program.maximize:
            hessian, q, r = hessian and hessian._replace(P=-hessian.P), -q, -r
        objective = self._quadratic(hessian, np.broadcast_to(q, size), r)
        if not objective.convex:
            sign, mend = ("negative", "take a little from") if program.maximize else ("positive", "add a little to")
            raise refusal(
                f"P is not {sign} semidefinite, by more than the rounding of its entries explains, so the program is "
                f'not convex. If it is an estimate, {mend} its diagonal; a "composite" problem with a "quadratic" '
                "term finds a stationary point",
                "P" if program.model is None else "model",
            )
        yield Term("the objective", objective, Chain(size))
        if program.A is not None and program.rows:
            box = box_of(program.l, program.u, program.rows)
            if program.l is None and program.u is None:
                self.warn("A has neither l nor u, so it constrains nothing")
            yield Term(ROWS, box, Chain(size, MatrixMap(program.A.values, self.control)))
        if program.lower is not None or program.upper is not None:
            yield Term(BOUNDS, box_of(program.lower, program.upper, size), Chain(size))

    def _parts(self, term: request.AnyTerm, variable: Shape, label: str) -> Iterator[Term]:
        """One term, or none or two where its function is a norm behind a map of its own."""
        shape, size = term.image_shape(variable), math.prod(variable)
        factors = [*self._factors(term.A, term.input_shape(variable))]
        if term.indices is not None:
            factors.append(Select(term.indices.vector.astype(np.int64), size))
        offset = entries(term.b, 0.0)

        def behind(function: Function, outer: LinearMap | None = None) -> Term:
            if outer is None:
                return Term(label, function, Chain(size, *factors), offset, term.weight)
            vanishes = not np.any(offset) or (isinstance(outer, Difference) and not np.ndim(offset))
            moved = 0.0 if vanishes else outer.apply(np.broadcast_to(offset, math.prod(shape)))
            return Term(label, function, Chain(size, outer, *factors), moved, term.weight)

        if isinstance(term, request.TotalVariation):
            if len(shape) == 2 and min(shape) > 1:
                norm = PairNorm() if term.isotropic else L1()
                yield behind(norm, Difference(shape, [0, 1], padded=True))
            elif math.prod(shape) > 1:
                yield behind(L1(), Difference((math.prod(shape),), [0]))
        elif isinstance(term, request.GroupL2 | request.SparseGroup):
            yield from _group_terms(term, math.prod(shape), behind)
        elif isinstance(term, request.Quadratic):
            yield behind(self._quadratic(term.hessian, spread(term.q, shape), term.r))
        elif isinstance(term, request.OfNorm):
            yield behind(self._of_norm(term.inner))
        else:
            yield behind(TERMS[type(term)](term, shape))

    def _factors(self, A: Operand | operators.MatrixFree | None, shape: Shape) -> list[LinearMap]:
        match A:
            case None:
                return []
            case Operand(shape=()):
                return [Diagonal(float(A.values), math.prod(shape))]
            case Operand():
                return factors_of(A.values, self.control)
            case operators.Difference():
                return [Difference(shape, A.axes(shape), A.order)]
            case operators.Convolution():
                return [Convolution(shape, A.kernel.vector.reshape(A.kernel.shape if len(shape) == 2 else -1))]
            case operators.Dct():
                return [Cosine(shape)]
            case operators.Diagonal():
                return [Diagonal(entries(A.values, 1.0), math.prod(shape))]

    def _quadratic(self, hessian: Hessian | None, q: Array, r: float) -> Function:
        if hessian is None or not (hessian.P if isinstance(hessian.P, np.ndarray) else hessian.P.data).any():
            return Linear(q, r)
        P, convex = repaired(hessian, self.control, self.warn, self.quickly)
        return Quadratic(P, q, r, convex, self.control)

    def _of_norm(self, inner: request.AnyTerm) -> Function:
        (part,) = self._parts(inner, (1,), "inner")
        a, b = float(part.operator.apply(np.ones(1))[0]), float(np.ravel(part.offset)[0])
        if not (a and part.weight):
            raise refusal("the inner term is constant: its weight or its A is 0", "inner")
        if not part.function.convex:
            raise refusal(f"the inner term must be convex, and {inner.type} is not", "inner")
        function = OfNorm(part.weighted, a, b)
        if not function.is_valid:
            raise refusal("the inner term must be finite at 0 and non-decreasing from there on", "inner")
        return function


def _weighs_nothing(term: request.AnyTerm) -> bool:
    if not isinstance(term, request.L1 | request.Slope | request.GroupL2 | request.SparseGroup) or term.weights is None:
        return False
    return not (term.weights.vector.any() or (isinstance(term, request.SparseGroup) and term.alpha))


def _group_terms(
    term: request.GroupL2 | request.SparseGroup, size: int, behind: Callable[[Function, LinearMap | None], Term]
) -> Iterator[Term]:
    alpha = term.alpha if isinstance(term, request.SparseGroup) else 0.0
    count, members = len(term.groups), np.array(term.members())
    weights = (1 - alpha) * np.broadcast_to(entries(term.weights, 1.0), count)
    group_of = np.repeat(np.arange(count), [len(group) for group in term.groups])
    copies = Select(members, size)
    if copies.frame is None:  # The groups overlap, so each gets its own copy of its entries.
        yield behind(GroupNorm(group_of, weights), copies)
        l1 = behind(L1(), None)
        yield replace(l1, weight=alpha * l1.weight)
    elif members.size < size and not alpha:
        yield behind(GroupNorm(group_of, weights), copies)
    else:

        def everywhere() -> Indices:
            all_groups = np.full(size, count)
            all_groups[members] = group_of
            return all_groups

        yield behind(GroupNorm(everywhere, np.append(weights, 0.0), alpha), None)
