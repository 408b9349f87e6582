"""From the terms of a request to functions and operators."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from proxserve.arrays import Array, Entries, Indices, Shape
from proxserve.errors import refusal, within
from proxserve.schema.arrays.operands import Operand, bound_values
from proxserve.schema.arrays.symmetry import Hessian
from proxserve.schema.kinds.composites import Composite, Prox
from proxserve.schema.kinds.programs import QuadraticProgram
from proxserve.schema.terms import functions as spec
from proxserve.schema.terms import operators
from proxserve.solver.control import Control
from proxserve.solver.functions import groups, nonconvex, norms, quadratics, sets, spectral
from proxserve.solver.functions.barrier import LogBarrier
from proxserve.solver.functions.convexity import repaired
from proxserve.solver.functions.function import Function
from proxserve.solver.functions.losses import old as losses
from proxserve.solver.functions.rules.of_norm import OfNorm
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.cosine import Cosine
from proxserve.solver.operators.entrywise import Diagonal, Select, collapsed
from proxserve.solver.operators.linear_map import LinearMap
from proxserve.solver.operators.matrices import MatrixMap, factors_of
from proxserve.solver.operators.stencils import Convolution, Difference
from proxserve.solver.problems.terms import Term

ROWS, BOUNDS = "l ≤ Ax ≤ u", "lower ≤ x ≤ upper"


@dataclass(frozen=True)
class Translator:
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
            terms.append(Term("the distance to the point", quadratics.SquaredNorm(), identity, point, 1 / problem.step))
        return terms or [Term("zero", quadratics.Linear(np.zeros(identity.shape[0])), identity)]

    def _program(self, program: QuadraticProgram) -> Iterator[Term]:
        (size,) = program.variable_shape
        hessian, q, r = program.hessian, _entries(program.q, 0.0), program.constant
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
            box = _box(program.l, program.u, program.rows)
            if program.l is None and program.u is None:
                self.warn("A has neither l nor u, so it constrains nothing")
            yield Term(ROWS, box, Chain(size, MatrixMap(program.A.values, self.control)))
        if program.lower is not None or program.upper is not None:
            yield Term(BOUNDS, _box(program.lower, program.upper, size), Chain(size))

    def _parts(self, term: spec.AnyTerm, variable: Shape, label: str) -> Iterator[Term]:
        """One term, or none or two where its function is a norm behind a map of its own."""
        shape, size = term.image_shape(variable), math.prod(variable)
        factors = [*self._factors(term.A, term.input_shape(variable))]
        if term.indices is not None:
            factors.append(Select(term.indices.vector.astype(np.int64), size))
        offset = _entries(term.b, 0.0)

        def behind(function: Function, outer: LinearMap | None = None) -> Term:
            if outer is None:
                return Term(label, function, Chain(size, *factors), offset, term.weight)
            vanishes = not np.any(offset) or (isinstance(outer, Difference) and not np.ndim(offset))
            moved = 0.0 if vanishes else outer.apply(np.broadcast_to(offset, math.prod(shape)))
            return Term(label, function, Chain(size, outer, *factors), moved, term.weight)

        if isinstance(term, spec.TotalVariation):
            if len(shape) == 2 and min(shape) > 1:
                norm = groups.PairNorm() if term.isotropic else losses.Kinked.l1(1.0)
                yield behind(norm, Difference(shape, [0, 1], padded=True))
            elif math.prod(shape) > 1:
                yield behind(losses.Kinked.l1(1.0), Difference((math.prod(shape),), [0]))
        elif isinstance(term, spec.GroupL2 | spec.SparseGroup):
            yield from _group_terms(term, math.prod(shape), behind)
        else:
            yield behind(self._function(term, shape))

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
                return [Diagonal(_entries(A.values, 1.0), math.prod(shape))]

    def _function(self, term: spec.AnyTerm, shape: Shape) -> Function:
        size = math.prod(shape)
        match term:
            case spec.SumSquares():
                return quadratics.SquaredNorm()
            case spec.Linear():
                return quadratics.Linear(_spread(term.c, size))
            case spec.Quadratic():
                return self._quadratic(term.hessian, _spread(term.q, size), term.r)
            case spec.Huber():
                return losses.Huber(_entries(term.delta, 1.0))
            case spec.Logistic():
                return losses.Logistic(_entries(term.labels, 1.0))
            case spec.Hinge():
                return losses.Kinked.hinge(_entries(term.labels, 1.0))
            case spec.Pinball():
                return losses.Kinked.pinball(term.quantile)
            case spec.L1():
                return losses.Kinked.l1(_entries(term.weights, 1.0))
            case spec.L2():
                return norms.EuclideanNorm()
            case spec.Linf():
                return norms.MaximumNorm()
            case spec.Slope():
                return norms.SortedL1(_spread(term.weights, size))
            case spec.Nuclear():
                return spectral.NuclearNorm(shape)
            case spec.LogBarrier():
                return LogBarrier()
            case spec.NegLogDet():
                return spectral.NegativeLogDeterminant(shape[0])
            case spec.OfNorm():
                return self._of_norm(term.inner)
            case spec.Box():
                return _box(term.lower, term.upper, size)
            case spec.Nonnegative():
                return sets.Box(0.0, np.inf)
            case spec.Nonpositive():
                return sets.Box(-np.inf, 0.0)
            case spec.EqualZero():
                return sets.Box(0.0, 0.0)
            case spec.Simplex():
                return sets.Simplex(term.total)
            case spec.L1Ball():
                return sets.L1Ball(term.radius)
            case spec.L2Ball():
                return sets.L2Ball(term.radius)
            case spec.NuclearBall():
                return spectral.NuclearBall(shape, term.radius)
            case spec.SecondOrderCone():
                return sets.SecondOrderCone()
            case spec.PsdCone():
                return spectral.SemidefiniteCone(shape[0])
            case spec.Cauchy():
                return nonconvex.Cauchy(term.scale)
            case spec.L0():
                return nonconvex.NonzeroCount()
            case spec.Mcp():
                return nonconvex.minimax_concave(term.scale, term.gamma)
            case spec.Scad():
                return nonconvex.clipped_absolute_deviation(term.scale, term.gamma)
            case spec.Cardinality():
                return nonconvex.Cardinality(term.k)
            case spec.Rank():
                return nonconvex.Rank(shape, term.k)
        raise AssertionError(f"{term.type} is a norm behind a map")

    def _quadratic(self, hessian: Hessian | None, q: Array, r: float) -> Function:
        if hessian is None or not (hessian.P if isinstance(hessian.P, np.ndarray) else hessian.P.data).any():
            return quadratics.Linear(q, r)
        P, convex = repaired(hessian, self.control, self.warn, self.quickly)
        return quadratics.Quadratic(P, q, r, convex, self.control)

    def _of_norm(self, inner: spec.AnyTerm) -> Function:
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


def _weighs_nothing(term: spec.AnyTerm) -> bool:
    if not isinstance(term, spec.L1 | spec.Slope | spec.GroupL2 | spec.SparseGroup) or term.weights is None:
        return False
    return not (term.weights.vector.any() or (isinstance(term, spec.SparseGroup) and term.alpha))


def _group_terms(
    term: spec.GroupL2 | spec.SparseGroup, size: int, behind: Callable[[Function, LinearMap | None], Term]
) -> Iterator[Term]:
    alpha = term.alpha if isinstance(term, spec.SparseGroup) else 0.0
    count, members = len(term.groups), np.array(term.members())
    weights = (1 - alpha) * np.broadcast_to(_entries(term.weights, 1.0), count)
    group_of = np.repeat(np.arange(count), [len(group) for group in term.groups])
    copies = Select(members, size)
    if copies.frame is None:  # The groups overlap, so each gets its own copy of its entries.
        yield behind(groups.GroupNorm(group_of, weights), copies)
        l1 = behind(losses.Kinked.l1(1.0), None)
        yield replace(l1, weight=alpha * l1.weight)
    elif members.size < size and not alpha:
        yield behind(groups.GroupNorm(group_of, weights), copies)
    else:

        def everywhere() -> Indices:
            all_groups = np.full(size, count)
            all_groups[members] = group_of
            return all_groups

        yield behind(groups.GroupNorm(everywhere, np.append(weights, 0.0), alpha), None)


def _entries(operand: Operand | None, default: float) -> Entries:
    return default if operand is None else collapsed(operand.vector)


def _spread(operand: Operand | None, size: int) -> Array:
    return np.broadcast_to(_entries(operand, 0.0), size)


def _box(lower: Operand | None, upper: Operand | None, size: int) -> Function:
    def side(bound: Operand | None, absent: float) -> Entries:
        return collapsed(bound_values(bound, size if bound is not None and bound.shape else 1, absent))

    return sets.Box(side(lower, -np.inf), side(upper, np.inf))
