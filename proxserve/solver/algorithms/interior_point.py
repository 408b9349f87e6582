"""PIQP's method as a sequence of states. Its log gives the trace; only a run's last state has a point."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.state import State
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.programs.lifting import Lifting
from proxserve.solver.programs.presolve import Presolved
from proxserve.solver.programs.process import Reply, Row, borrowed
from proxserve.solver.programs.program import Program
from proxserve.solver.terms import Duals, Hints

MOST_ITERATIONS = 400
Reading = Callable[[Array, Array], tuple[Array, Hints]]
"""From a program's variables and row multipliers to x and its hints."""


class InteriorPoint:
    """Each further run starts only if the driver, having checked the last one's point, asks for more."""

    def __init__(
        self, lifting: Lifting, polish: Callable[[Array, Duals], Array], tol: float, max_iter: int, control: Control
    ) -> None:
        self._lifting, self._polish, self._tol, self._left, self._control = lifting, polish, tol, max_iter, control

    def states(self, first: State, has_successor: bool) -> Generator[State, None, State]:
        """The states after the first. Returns the one from which another method would best go on."""
        self._latest = first
        program, accuracy = self._lifting.program.without_far_bounds(), min(self._tol, 1e-6) / 100 or 1e-14
        best, solution = None, self._as_solution
        if (yield from self._run(program, accuracy, solution, normalise=False, final=self._tol == 0)):
            best, retries = self._latest, [(accuracy / 100, False), (accuracy / 1000, True)]
        else:
            retries = [(accuracy, True), (accuracy * 100, False)]
            if program.A.shape[0]:
                yield from self._run(program.least_violation(), 1e-10, self._as_contradiction)
            if program.q.any():
                yield from self._run(program.steepest_ray(), 1e-10, self._as_direction)
        for other_accuracy, normalise in retries:
            if (yield from self._run(program, other_accuracy, solution, normalise)):
                best = self._latest
        if program is not self._lifting.program and (yield from self._run(self._lifting.program, accuracy, solution)):
            best = self._latest
        if not has_successor:
            yield replace(best or self._latest, stalled=True, final=True)
        return best or first

    def _duals(self, y: Array) -> Duals:
        return {term: y[rows] for term, rows in self._lifting.rows.items()}

    def _as_solution(self, variables: Array, y: Array) -> tuple[Array, Hints]:
        duals = self._duals(y)
        return self._polish(variables[: self._latest.x.size], duals), Hints(duals)

    def _as_contradiction(self, variables: Array, y: Array) -> tuple[Array, Hints]:
        return variables[: self._latest.x.size], Hints({}, contradiction=self._duals(y))

    def _as_direction(self, variables: Array, y: Array) -> tuple[Array, Hints]:
        return self._latest.x, Hints({}, direction=variables[: self._latest.x.size])

    def _run(
        self, program: Program, accuracy: float, read: Reading, normalise: bool = True, final: bool = False
    ) -> Generator[State, None, bool]:
        presolved = Presolved(program, normalise)
        fields = {"dense": presolved.is_dense, "settings": _settings(accuracy, min(self._left, MOST_ITERATIONS))}
        is_own = read == self._as_solution

        def progress(row: Row) -> State:
            objective = row.objective * presolved.cost_unit + program.r if is_own else np.inf
            metrics = {"primal_residual": row.primal_residual, "dual_residual": row.dual_residual}
            return State(self._latest.x, objective, metrics=metrics, check="never", supersedes=True)

        def outcome(reply: Reply) -> State:
            x, hints = read(*presolved.solution(reply.answer))
            state = progress(reply.row)
            if np.isfinite(x).all():
                self._latest = replace(state, x=x, hints=lambda: hints, check="now")
            objective = np.nan_to_num(state.objective, nan=np.inf, posinf=np.inf)
            return replace(self._latest, objective=float(objective), stalled=final, final=final)

        with borrowed() as process:
            try:
                for item in _all_but_the_last_row(process.solve(fields, presolved.arrays, self._control)):
                    self._left -= 1
                    if isinstance(item, Reply):
                        break
                    yield progress(item)
            except Interrupted:
                if not (is_own and (reply := process.finish_early())):
                    raise
                yield outcome(reply)
                raise
        assert isinstance(item, Reply)
        yield outcome(item)
        return item.status == "PIQP_SOLVED"


def _all_but_the_last_row(items: Iterator[Row | Reply]) -> Iterator[Row | Reply]:
    """One item for each iteration: the reply stands for the last, and PIQP's own start for none."""
    held: Row | None = None
    for item in items:
        iteration = item.row.iteration if isinstance(item, Reply) else item.iteration
        if held is not None and 0 < held.iteration < iteration:
            yield held
        if isinstance(item, Reply):
            yield item
        else:
            held = item


def _settings(accuracy: float, max_iter: int) -> dict[str, Any]:
    absolute, relative = max(accuracy, 1e-14), max(accuracy / 10, 1e-15)
    return {
        "eps_abs": absolute,
        "eps_rel": relative,
        "eps_duality_gap_abs": absolute,
        "eps_duality_gap_rel": relative,
        "max_iter": max(max_iter, 1),
    }
