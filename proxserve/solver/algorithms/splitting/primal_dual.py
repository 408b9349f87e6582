"""The primal-dual method of Chambolle and Pock (2011), for g(x) + Σ h(Kx), all convex and with a prox.

The steps are diagonal. The restarted Halpern iteration and its reflection are those of Lu and Yang (2024).
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.algorithms.base.assembly import Block
from proxserve.solver.algorithms.base.state import Stall, State
from proxserve.solver.algorithms.splitting.equilibration import equilibrate
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.functions.rules.scaling import Conjugate
from proxserve.solver.operators.spectrum import largest_eigenvalue
from proxserve.solver.problems.terms import Duals, Hints
from proxserve.solver.problems.units import Units

# Restart when the residual has shrunk to the first share; or to the second, and is rising; or after the third share
# of all iterations so far.
SUFFICIENT, NECESSARY, LONGEST_EPOCH = 0.2, 0.8, 0.36
LARGEST_CHANGE, WIDEST_SPREAD = 100.0, 1e3
MOST_SEPARATE_NORMS = 8


class _Steps:
    """σ = balance·rows for each block and τ = columns / Σ balance·‖K‖², which is stable for any balances."""

    def __init__(self, simple: Block, blocks: list[Block], units: Units, control: Control) -> None:
        self._columns, self._rows = equilibrate(blocks, units.size, None, simple.function)
        self._simple, self._control = simple, control
        scaled = list(zip(blocks, self._rows, strict=True))
        self._together = len(blocks) > MOST_SEPARATE_NORMS
        if self._together:
            self._norms = np.full(len(blocks), self._squared_norm(scaled) / len(blocks))
        else:
            self._norms = np.array([self._squared_norm([pair]) for pair in scaled])
        self._stiffness = units.stiffness(self._columns)
        self._set(self._stiffness / max(len(blocks), 1) / self._norms)

    def _squared_norm(self, scaled: list[tuple[Block, Entries]]) -> float:
        root = np.sqrt(self._columns)
        if len(scaled) == 1 and np.ptp(root) < 0.5 * root.max() and not scaled[0][0].operator.is_entrywise:
            return float(np.max(scaled[0][1]) * self._columns.max()) * scaled[0][0].operator.norm() ** 2 or 1.0

        def product(x: Array) -> Array:
            self._control.check()
            total = np.zeros(x.size)
            for block, rows in scaled:
                block.operator.add_adjoint(rows * block.operator.apply(root * x), total)
            return root * total

        return largest_eigenvalue(product, root.size) or 1.0

    def _set(self, balances: Array) -> None:
        self._balances = balances
        self.dual = [balance * rows for balance, rows in zip(balances.tolist(), self._rows, strict=True)]
        total = float(balances @ self._norms) if balances.size else self._stiffness
        self.primal = self._simple.function.admissible(0.99 * self._columns / total)

    def rebalance(self, moved: Array, turned: list[Array]) -> None:
        """Towards the steps that would have covered these distances soonest."""
        distance = length(moved / np.sqrt(self._columns))
        turns = np.array([length(change / np.sqrt(rows)) for change, rows in zip(turned, self._rows, strict=True)])
        if not (distance or turns.any()):
            return
        if self._together:
            turns = np.full(turns.size, length(turns) / np.sqrt(turns.size))
        ratios = turns / np.sqrt(self._norms) / (distance or 1e-300) / self._balances
        balances = self._balances * np.sqrt(np.clip(ratios, 1 / LARGEST_CHANGE, LARGEST_CHANGE))
        self._set(np.maximum(balances, (balances * self._norms).max(initial=0) / WIDEST_SPREAD / self._norms))


def primal_dual(
    simple: Block, blocks: list[Block], units: Units, x: Array, duals: Duals, tol: float, control: Control
) -> Iterator[State]:
    """The states after the start."""
    steps, stall = _Steps(simple, blocks, units, control), Stall()
    conjugates = [Conjugate(block.function) for block in blocks]
    ys = [block.first_dual(x, duals) for block in blocks]
    anchor, iteration, epoch, first_residual, last_residual = (x, ys), 0, 0, np.inf, np.inf
    while True:
        adjoint_sum = np.zeros(x.size)
        for block, y in zip(blocks, ys, strict=True):
            block.operator.add_adjoint(y, adjoint_sum)
        point = x - steps.primal * adjoint_sum
        new_x = simple.function.prox(point, steps.primal)
        reflected, objective = 2 * new_x - x, simple.function.value(new_x)
        new_ys, zs, turned, dual_size = [], [], 0.0, 0.0
        for block, conjugate, y, step in zip(blocks, conjugates, ys, steps.dual, strict=True):
            new_y, z = conjugate.pair(y + step * block.operator.apply(reflected), step)
            new_ys.append(new_y)
            zs.append(z)
            objective += block.function.value(z)
            turned, dual_size = turned + _energy(new_y - y, step), dual_size + _energy(new_y, step)
        moved = _energy(new_x - x, steps.primal)
        residual, scale = np.sqrt(moved + turned), max(np.sqrt(_energy(new_x, steps.primal) + dual_size), 1e-150)
        subgradient = (point - new_x) / steps.primal
        yield State(
            new_x,
            objective,
            suspected_gap=0.0 if residual < 30 * tol * scale else np.inf,
            stalled=stall(residual / scale),
            metrics={"primal_residual": np.sqrt(turned) / scale, "dual_residual": np.sqrt(moved) / scale},
            hints=partial(_hints, [simple, *blocks], [new_x, *zs], [subgradient, *new_ys]),
            supersedes=True,
        )

        iteration, epoch = iteration + 1, epoch + 1
        first_residual = residual if epoch == 1 else first_residual
        has_paid = residual <= SUFFICIENT * first_residual or last_residual < residual <= NECESSARY * first_residual
        last_residual = residual
        if epoch > 1 and (has_paid or epoch >= LONGEST_EPOCH * iteration):
            steps.rebalance(new_x - anchor[0], [y - start for y, start in zip(new_ys, anchor[1], strict=True)])
            anchor, epoch = (new_x, new_ys), 0
            x, ys = anchor
        else:
            share = 1 / (epoch + 1)
            x = reflected + share * (anchor[0] - reflected)
            triples = zip(new_ys, ys, anchor[1], strict=True)
            ys = [(1 - share) * (2 * new - y) + share * start for new, y, start in triples]


def _energy(v: Array, step: Entries) -> float:
    return float(v @ (v / step)) if isinstance(step, np.ndarray) else float(v @ v) / step


def _hints(blocks: list[Block], zs: list[Array], ys: list[Array]) -> Hints:
    by_block = (block.duals(z, y) for block, z, y in zip(blocks, zs, ys, strict=True))
    return Hints({term: y for duals in by_block for term, y in duals.items()})
