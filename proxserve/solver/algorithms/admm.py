"""The alternating direction method of multipliers, for a smooth part plus blocks h(Kx), in Douglas–Rachford form.

The state is s = z + y/ρ for all blocks. One iteration takes z = prox_{h/ρ}(s), moves x by one linear solve, and adds
the disagreement Kx − z to s. The solve is for a correction, so its errors slow the method but do not move its limit.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.algorithms.anderson import Anderson
from proxserve.solver.algorithms.equilibration import equilibrate
from proxserve.solver.algorithms.state import Stall, State
from proxserve.solver.assembly import Block
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.functions.sets import Box
from proxserve.solver.functions.smooth_sum import SmoothSum
from proxserve.solver.linear.factors import Solver
from proxserve.solver.linear.normal import Gram, NormalSystem
from proxserve.solver.operators.entrywise import collapsed
from proxserve.solver.terms import Duals, Hints, pull_of
from proxserve.solver.units import Units

RELAXATION = 1.6
SHIFT = 1e-10
"""Of the system's diagonal, so that it can be factored whatever its rank."""
EQUALITY_BOOST = 1000.0
FIRST_REVIEW, REVIEW_GROWTH = 10, 1.15
WORTH_REFACTORING, LARGEST_CHANGE, WIDEST_SPREAD = 2.0, 30.0, 1e3
DRIFT, INNER_DRIFT = 1e7, 1e4
"""How far ρ may go from its first value. While z rests on a kink it would grow until y drowned in rounding."""
INNER_REDUCTION, INNER_STEPS = 0.01, 200


class Iterate(NamedTuple):
    x: Array
    z: Array
    y: Array
    primal: float
    """‖Kx − z‖, relative."""
    dual: float
    """How far z moved, in the units of y and relative to it."""


class Admm:
    """`simple` is the block, if any, whose z is entries of x itself. Those are returned, so that its sets hold exactly."""

    def __init__(self, smooth: SmoothSum, simple: Block | None, others: list[Block], size: int, control: Control) -> None:
        self.smooth, self._simple, self._size, self._control = smooth, simple, size, control
        self._blocks = [simple, *others] if simple else others
        ends = np.cumsum([block.operator.shape[0] for block in self._blocks], dtype=int).tolist()
        self._parts = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        curvature = sum((gram.diagonal for gram in smooth.grams), np.zeros(size))
        columns, rows = equilibrate(self._blocks, size, curvature)
        self._weights = [_boosted(block, weights) for block, weights in zip(self._blocks, rows, strict=True)]
        grams = [Gram(block.operator, weights) for block, weights in zip(self._blocks, self._weights, strict=True)]
        self._system = NormalSystem(size, [*smooth.grams, *grams], control)
        self._columns, self._curvature = columns, float(curvature @ columns)
        self._coupling = sum(float(gram.diagonal @ columns) for gram in grams) or 1.0
        self._terms = [*smooth.terms, *(term for block in self._blocks for term in block.terms)]
        self._convex = all(term.function.convex for term in self._terms)
        self._anderson = Anderson(max(ends, default=0))
        self._pull, self._anchor, self._count = 0.0, np.zeros(size), 0
        self._solve: Solver | None = None

    def set_anchor(self, anchor: Array, pull: float) -> None:
        """Add (pull/2)‖x − anchor‖² to the objective, in place of the last such term."""
        if pull != self._pull:
            self._solve = None
        self._anchor, self._pull = anchor, pull
        self._anderson.reset()

    def start(self, x: Array, duals: Duals) -> None:
        self._point, self._images = self.smooth.at(x), self._apply(x)
        y = np.zeros(self._images.size)
        gradient = self.smooth.gradient(self._point) + self._pull * (x - self._anchor)
        for block, part in reversed(list(zip(self._blocks, self._parts, strict=True))):
            term = block.terms[0]
            if block is not self._simple:
                y[part] = duals.get(term, term.weighted.subgradient(term.image(x)) if term.function.is_smooth else 0.0)
                block.operator.add_adjoint(y[part], gradient)
            elif any(term in duals for term in block.terms):
                y[part] = block.operator.apply(pull_of({term: duals[term] for term in block.terms if term in duals}, x.size))
            elif x.any():
                y[part] = -block.operator.apply(gradient)
        first, drift = self._first_penalty(), INNER_DRIFT if self._pull else DRIFT
        self._set_penalties(np.full(len(self._blocks), first))
        self._allowed = first / drift, first * drift
        self._s, self._z = self._images + y / self._rho, self._images
        self._y, self._hopping, self._travel = y, 0.0, 0.0
        self._review_at, self._stuck, self._mark = FIRST_REVIEW, np.inf, (self._images, y)

    def _first_penalty(self) -> float:
        """As stiff as the smooth part; or, with no curvature, as the slopes make it."""
        curvature = self._curvature + self._pull * float(self._columns.sum())
        if curvature == 0:
            curvature = self._size * Units(self._terms, self._size).stiffness(self._columns)
        return curvature / self._coupling * (1 if self._convex else 10)

    def _set_penalties(self, multiples: Array) -> None:
        self._multiples, self._solve = multiples, None
        penalties = [multiple * weights for multiple, weights in zip(multiples.tolist(), self._weights, strict=True)]
        self._steps = [1 / penalty for penalty in penalties]
        self._rho = self._stack([np.full(part.stop - part.start, p) for part, p in zip(self._parts, penalties, strict=True)])
        self._root = np.sqrt(self._rho)
        self._anderson.reset()

    def _factor(self) -> Solver:
        multiples = np.concatenate([np.ones(len(self.smooth.grams)), self._multiples])
        diagonal = self._system.diagonal(multiples)
        shift = self._pull + SHIFT * np.where(diagonal > 0, diagonal, diagonal.mean() or 1.0)
        # With an anchor, this turns a disagreement into about the distance from x to the minimiser.
        self._reach = (self._pull or np.inf) ** -0.5 + (float(diagonal.mean()) or np.inf) ** -0.5
        return self._system.solver(multiples, shift, INNER_REDUCTION, INNER_STEPS)

    def _apply(self, x: Array) -> Array:
        return self._stack([block.operator.apply(x) for block in self._blocks])

    @staticmethod
    def _stack(parts: list[Array]) -> Array:
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])

    def advance(self) -> Iterate:
        s, rho, root, x = self._s, self._rho, self._root, self._point.x
        each = zip(self._blocks, self._parts, self._steps, strict=True)
        z = self._stack([block.function.prox(s[part], step) for block, part, step in each])
        y = rho * (s - z)
        gradient, force = self.smooth.gradient(self._point), y + rho * (self._images - z)
        if self._pull:
            gradient += self._pull * (x - self._anchor)
        for block, part in zip(self._blocks, self._parts, strict=True):
            block.operator.add_adjoint(force[part], gradient)
        self._solve = self._solve or self._factor()
        x = x - (move := self._solve(gradient))
        self._point, self._images = self.smooth.at(x), self._apply(x)

        disagreement = root * (self._images - z)
        sizes = length(root * z), length(y / root)
        scale = max(*sizes, 1e-150)
        self.error = length(disagreement) / scale
        self.distance = length(disagreement) * self._reach
        primal = length(disagreement) / max(sizes[0], 1e-3 * scale)
        dual = length(root * (z - self._z)) / max(sizes[1], 1e-3 * scale)
        if not self._blocks:
            self.error = self.distance = length(move) / (length(x) or 1.0)
        elif self._convex:
            self._s = self._anderson.advance(root * s, RELAXATION * disagreement) / root
        else:
            self._s = s + disagreement / root
            self._hopping += length((y - self._y) / root)
            self._travel += length(root * (z - self._z))
        self._z, self._y, self._count = z, y, self._count + 1
        if self._count >= self._review_at and self._blocks:
            self._review(z, y)
        if self._simple:
            x = x.copy()
            x[... if (at := self._simple.operator.reach[0]) is None else at] = z[self._parts[0]]
        return Iterate(x, z, y, primal, dual)

    def _review(self, z: Array, y: Array) -> None:
        """Move each block's ρ towards the distance that its y has covered over the distance that its z has."""
        self._review_at = self._count + max(FIRST_REVIEW, int((REVIEW_GROWTH - 1) * self._count))
        if not self._convex:
            # Copies that keep disagreeing are hopping between branches, which a stiffer penalty ends.
            self._review_at = self._count + 5 * FIRST_REVIEW
            is_stuck = self._hopping > 0.5 * self._stuck and self._hopping > 0.3 * self._travel and self.error > 1e-9
            self._stuck, self._hopping, self._travel = self._hopping, 0.0, 0.0
            factors = np.full(len(self._blocks), 1 + WORTH_REFACTORING * is_stuck)
        else:
            moved, turned = self._root * (z - self._mark[0]), (y - self._mark[1]) / self._root
            self._mark, floor = (z, y), 1e-13 * max(length(self._root * z), length(y / self._root), 1e-150)
            overall = np.clip((length(turned) + floor) / (length(moved) + floor), 1 / LARGEST_CHANGE**2, LARGEST_CHANGE**2)
            own = np.array([(length(turned[part]) + floor) / (length(moved[part]) + floor) for part in self._parts])
            wanted = self._multiples * np.sqrt(np.clip(own, overall / 10, overall * 10))
            middle = np.exp(np.log(self._multiples).mean()) * np.sqrt(overall)
            wanted = np.clip(wanted, middle / WIDEST_SPREAD, middle * WIDEST_SPREAD)
            factors = np.clip(wanted, *self._allowed) / self._multiples
        if np.abs(np.log(factors)).max() > np.log(WORTH_REFACTORING):
            self._set_penalties(self._multiples * factors)
            self._s = z + y / self._rho

    def value(self, iterate: Iterate) -> float:
        """The blocks' values at their own z, which is always in their domains."""
        return sum((block.function.value(iterate.z[part]) for block, part in zip(self._blocks, self._parts, strict=True)), 0.0)

    def objective(self, iterate: Iterate) -> float:
        return self.smooth.value(self._point) + self.value(iterate)

    def duals(self, iterate: Iterate) -> Duals:
        duals: Duals = {}
        for block, part in zip(self._blocks, self._parts, strict=True):
            duals |= block.duals(iterate.z[part], iterate.y[part])
        return duals

    def hints(self, iterate: Iterate) -> Hints:
        return Hints(self.duals(iterate), 1 / float(self._system.diagonal([*(0.0 for _ in self.smooth.grams), *self._multiples]).max()) if self._blocks else None)


def _boosted(block: Block, weights: Entries) -> Entries:
    """An equality is always active, so it can take a stiffer penalty."""
    box = block.terms[0].function
    if len(block.terms) > 1 or not isinstance(box, Box) or block.operator is not block.terms[0].operator:
        return weights
    return collapsed(weights * np.where(box.lower == box.upper, EQUALITY_BOOST, 1.0))


def admm(method: Admm, start: Array, duals: Duals, tol: float) -> Iterator[State]:
    """The states after the start."""
    method.start(start, duals)
    stall = Stall()
    while True:
        iterate = method.advance()
        objective = method.objective(iterate)
        yield State(
            iterate.x,
            objective,
            suspected_gap=0.0 if method.error < 30 * tol else np.inf,
            stalled=stall(method.error),
            metrics={"primal_residual": iterate.primal, "dual_residual": iterate.dual},
            hints=partial(method.hints, iterate),
            supersedes=True,
        )
