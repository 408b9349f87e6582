"""The alternating direction method of multipliers, for a smooth part plus blocks h(Kx), in Douglas–Rachford form.

It converges if all are convex (Eckstein and Bertsekas, 1992); otherwise it is a heuristic.
The state is s = z + y/ρ for all blocks. One iteration takes z = prox_{h/ρ}(s), moves x by one linear solve, and adds
the disagreement Kx − z to s. The solve is for a correction, so its errors slow the method but do not move its limit.
"""

from collections.abc import Iterator
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.algorithms.base.anderson import Anderson
from proxserve.solver.algorithms.base.assembly import Block
from proxserve.solver.algorithms.base.objective import SmoothSum
from proxserve.solver.algorithms.base.state import Stall, State
from proxserve.solver.algorithms.splitting.equilibration import equilibrate
from proxserve.solver.algorithms.splitting.penalty_rules import Balancing, PenaltyRule, Stiffening
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.functions.sets import Box
from proxserve.solver.linear.factors import Solver
from proxserve.solver.linear.gram import Gram, diagonal_of
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.operators.entrywise import collapsed
from proxserve.solver.problems.terms import Duals, Hints, adjoint_sum_of
from proxserve.solver.problems.units import Units

RELAXATION, EQUALITY_BOOST = 1.6, 1000.0
SHIFT = 1e-10
"""Of the system's diagonal, so that it can be factored whatever its rank."""
DRIFT, ANCHORED_DRIFT = 1e7, 1e4
"""How far ρ may rise from its first value. It may fall much further, which costs y no digits."""
INNER_REDUCTION, INNER_STEPS = 0.01, 200


class Iterate(NamedTuple):
    """A point, its copies z and their multipliers y."""

    x: Array
    z: Array
    y: Array
    objective: float
    """With each block valued at its own z, which is always in its domain."""
    error: float
    """The relative change of the state, which is zero just at a solution."""
    distance: float
    """With an anchor: about how far x is from the minimiser."""
    primal: float
    """‖Kx − z‖, relative."""
    dual: float
    """How far z moved, in the units of y and relative to it."""


class Admm:
    """`simple` is a block whose z is entries of x itself. Those are returned, so that its sets hold exactly."""

    def __init__(self, smooth: SmoothSum, simple: Block | None, others: list[Block], control: Control) -> None:
        self._smooth, self._simple, size = smooth, simple, smooth.size
        self._blocks = [simple, *others] if simple else others
        ends = list(accumulate((block.operator.shape[0] for block in self._blocks), initial=0))
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        self._units = Units([*smooth.terms, *(term for block in self._blocks for term in block.terms)], size)
        self._convex = all(term.function.convex for term in self._units.terms)
        self._columns, rows = equilibrate(self._blocks, size, smooth.diagonal)
        self._couplings = [Gram(b.operator, _boosted(b, each)) for b, each in zip(self._blocks, rows, strict=True)]
        self._system = NormalSystem(size, [*smooth.grams, *self._couplings], control)
        self._anderson = Anderson(ends[-1])
        self._prox_weight, self._anchor = 0.0, np.zeros(size)
        self._solve: Solver | None = None

    def set_anchor(self, anchor: Array, prox_weight: float) -> None:
        """Add (prox_weight/2)‖x − anchor‖² to the objective, in place of the last such term."""
        if prox_weight != self._prox_weight:
            self._solve = None
        self._anchor, self._prox_weight = anchor, prox_weight
        self._anderson.reset()

    def start(self, x: Array, duals: Duals) -> None:
        self._point, self._images = self._smooth.at(x), self._apply(x)
        y, first = self._first_duals(x, duals), self._first_penalty()
        self._set_penalties(np.full(len(self._blocks), first), self._images, y)
        drift, self._z = ANCHORED_DRIFT if self._prox_weight else DRIFT, self._images
        self._rule: PenaltyRule = Stiffening(self._z, y)
        if self._convex:
            self._rule = Balancing(self._parts, self._z, y, (first / drift**3, first * drift))

    def _first_duals(self, x: Array, duals: Duals) -> Array:
        """Those given; else gradients; else, for the simple block at a warm start, what would balance the rest."""
        y = np.zeros(self._images.size)
        gradient = self._smooth.gradient(self._point) + self._prox_weight * (x - self._anchor)
        for index, block in reversed(list(enumerate(self._blocks))):
            part = self._parts[index]
            if index or not self._simple:
                y[part] = block.first_dual(x, duals)
                block.operator.add_adjoint(y[part], gradient)
            elif given := {term: duals[term] for term in block.terms if term in duals}:
                y[part] = block.operator.apply(adjoint_sum_of(given, x.size))
            elif x.any():
                y[part] = -block.operator.apply(gradient)
        return y

    def _first_penalty(self) -> float:
        """As stiff as the smooth part; or, with no curvature, as the slopes make it."""
        curvature = float((self._smooth.diagonal + self._prox_weight) @ self._columns)
        curvature = curvature or self._columns.size * self._units.stiffness(self._columns)
        coupling = float(diagonal_of(self._couplings, self._columns.size) @ self._columns) or 1.0
        return curvature / coupling * (1 if self._convex else 10)

    def _set_penalties(self, multiples: Array, z: Array, y: Array) -> None:
        self._multiples, self._solve = multiples, None
        self._steps = [1 / (m * gram.weights) for m, gram in zip(multiples.tolist(), self._couplings, strict=True)]
        self._rho = _stack([m * gram.row_weights for m, gram in zip(multiples, self._couplings, strict=True)])
        self._root, self._s = np.sqrt(self._rho), z + y / self._rho
        self._anderson.reset()

    def _factor(self) -> Solver:
        multiples = np.concatenate([np.ones(len(self._smooth.grams)), self._multiples])
        diagonal = self._system.diagonal(multiples)
        self._stiffest = float(diagonal.max()) or 1.0
        self._reach = (self._prox_weight or np.inf) ** -0.5 + (float(diagonal.mean()) or np.inf) ** -0.5
        shift = self._prox_weight + SHIFT * np.where(diagonal > 0, diagonal, diagonal.mean() or 1.0)
        return self._system.solver(multiples, shift, INNER_REDUCTION, INNER_STEPS)

    def _apply(self, x: Array) -> Array:
        return _stack([block.operator.apply(x) for block in self._blocks])

    def advance(self) -> Iterate:
        s, root, each = self._s, self._root, list(zip(self._blocks, self._parts, self._steps, strict=True))
        z = _stack([block.function.prox(s[part], step) for block, part, step in each])
        y = self._rho * (s - z)
        move = self._correct_x(y + self._rho * (self._images - z))
        x, disagreement = self._point.x, root * (self._images - z)
        objective = self._smooth.value(self._point) + sum(block.function.value(z[part]) for block, part, _ in each)
        if not self._blocks:
            return Iterate(x, z, y, objective, length(move) / (length(x) or 1.0), length(move), 0.0, 0.0)

        miss, sizes = length(disagreement), (length(root * z), length(y / root))
        scale = max(*sizes, 1e-150)
        primal, dual = miss / max(sizes[0], 1e-3 * scale), length(root * (z - self._z)) / max(sizes[1], 1e-3 * scale)
        scaled = root * s
        scaled = self._anderson.advance(scaled, RELAXATION * disagreement) if self._convex else scaled + disagreement
        self._s, self._z = scaled / root, z
        if (multiples := self._rule.review(self._multiples, root, z, y)) is not None:
            self._set_penalties(multiples, z, y)
        if self._simple:
            x = x.copy()
            x[self._simple.operator.where] = z[self._parts[0]]
        return Iterate(x, z, y, objective, miss / scale, miss * self._reach, primal, dual)

    def _correct_x(self, force: Array) -> Array:
        """One Newton step on the augmented Lagrangian, whose gradient in the blocks' images is `force`."""
        x, gradient = self._point.x, self._smooth.gradient(self._point)
        if self._prox_weight:
            gradient += self._prox_weight * (x - self._anchor)
        for block, part in zip(self._blocks, self._parts, strict=True):
            block.operator.add_adjoint(force[part], gradient)
        self._solve = self._solve or self._factor()
        x = x - (move := self._solve(gradient))
        self._point, self._images = self._smooth.at(x), self._apply(x)
        return move

    def hints(self, iterate: Iterate) -> Hints:
        duals: Duals = {}
        for block, part in zip(self._blocks, self._parts, strict=True):
            duals |= block.duals(iterate.z[part], iterate.y[part])
        return Hints(duals, 1 / self._stiffest)


def _stack(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])


def _boosted(block: Block, weights: Entries) -> Entries:
    """An equality is always active, so it can take a stiffer penalty."""
    term = block.terms[0]
    if block.operator is not term.operator or not isinstance(term.function, Box):
        return weights
    return collapsed(weights * np.where(term.function.lower == term.function.upper, EQUALITY_BOOST, 1.0))


def admm(method: Admm, start: Array, duals: Duals, tol: float) -> Iterator[State]:
    """The states after the start."""
    method.start(start, duals)
    stall = Stall()
    while True:
        iterate = method.advance()
        yield State(
            iterate.x,
            iterate.objective if np.isfinite(iterate.error) else np.nan,
            suspected_gap=0.0 if iterate.error < 30 * tol else np.inf,
            stalled=stall(iterate.error),
            metrics={"primal_residual": iterate.primal, "dual_residual": iterate.dual},
            hints=partial(method.hints, iterate),
            supersedes=True,
        )
