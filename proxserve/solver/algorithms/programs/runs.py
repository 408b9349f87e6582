"""Runs of PIQP (Schwan, Jiang, Kuhn and Jones, 2023) or HiGHS (Huangfu and Hall, 2018) on a convex program.

The library's log gives the trace; only a run's last state has a point.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.programs.polish import polished
from proxserve.solver.algorithms.programs.presolve import Presolved, Scaling
from proxserve.solver.algorithms.programs.process import Reply, Row, borrowed
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.problems.terms import Duals, Hints
from proxserve.solver.structure.lifting import Lifting
from proxserve.solver.structure.program import Program

MOST_INTERIOR_ITERATIONS = 400
Run = Generator[State, None, bool]
"""It returns whether the library claims to have solved its program."""


@dataclass
class ProgramRuns:
    """Each further run starts only if the driver, having checked the last one's point, asks for more."""

    lifting: Lifting
    is_simplex: bool
    land: Callable[[Array, Duals], Array]
    """Moves a point that is near its kinks onto them."""
    tol: float
    iterations_left: int
    control: Control
    is_awkward: bool
    """Whether the data has needed other coordinates, so that rescaling and polishing come first."""
    latest: State

    def states(self) -> Iterator[State]:
        """Those after `latest`."""
        whole, accuracy = self.lifting.program, min(self.tol, 1e-6) / 100 or 1e-14
        program = whole.without_far_bounds()
        scaling: Scaling = "rows" if self.is_awkward else "none"
        is_solved = yield from self._solve(program, accuracy, scaling)
        if not is_solved and program.A.shape[0]:
            yield from self._explain(program.least_violation(), is_ray=False)
        if not is_solved and program.q.any():
            yield from self._explain(program.steepest_ray(), is_ray=True)
        if is_solved and not self.is_simplex:
            yield from self._solve(program, accuracy / 100, scaling)
        yield from self._solve(program, accuracy / (1000 if is_solved else 1), "all")
        if program is not whole:
            yield from self._solve(whole, accuracy, "all")

    def _duals(self, y: Array) -> Duals:
        return {term: y[rows] for term, rows in self.lifting.rows.items()}

    def _solve(self, program: Program, accuracy: float, scaling: Scaling) -> Run:
        presolved, size = Presolved(program, scaling), self.latest.x.size

        def at(state: State, variables: Array, y: Array) -> State:
            duals = self._duals(y)
            x = variables[:size] if self.is_simplex else self.land(variables[:size], duals)
            return self._offer(state, x, Hints(duals))

        def outcome(state: State, reply: Reply) -> State:
            if reply.status in ("solved", "failed"):
                return at(state, presolved.point(reply.answer), presolved.multipliers(reply.answer))
            x, state = presolved.point(reply.answer)[:size], replace(state, objective=np.inf)
            if reply.status == "unbounded":
                return self._offer(state, x, Hints({}, direction=presolved.direction(reply.answer)[:size]))
            return self._offer(state, x, Hints({}, contradiction=self._duals(presolved.contradiction(reply.answer))))

        state, reply = yield from self._run(presolved, accuracy, program.r, outcome)
        if self.tol == 0:
            yield replace(outcome(state, reply), stalled=True, final=True)
        state.is_answer = is_solved = reply.status == "solved"
        if is_sent := not self.is_awkward or self.is_simplex or not is_solved:
            yield outcome(state, reply)
        x = presolved.point(reply.answer)
        has_point = reply.status in ("solved", "failed") and np.isfinite(x).all()
        if has_point and (better := polished(program, x, presolved.multipliers(reply.answer), self.control)):
            yield at(replace(state, iterations=1) if is_sent else state, *better)
            state = replace(state, iterations=1)
        if not is_sent:
            yield outcome(state, reply)
        return is_solved

    def _explain(self, program: Program, is_ray: bool) -> Iterator[State]:
        """Solve one of the linear programs that show why another has no solution."""
        presolved, size = Presolved(program, "rows" if self.is_awkward else "all"), self.latest.x.size
        state, reply = yield from self._run(presolved, 1e-10, np.inf, None)
        x = presolved.point(reply.answer)[:size]
        if is_ray:
            yield self._offer(state, self.latest.x, Hints({}, direction=x))
        else:
            yield self._offer(state, x, Hints({}, contradiction=self._duals(presolved.multipliers(reply.answer))))

    def _offer(self, state: State, x: Array, hints: Hints) -> State:
        self.latest = replace(state, x=x if np.isfinite(x).all() else self.latest.x, hints=lambda: hints, check="now")
        return self.latest

    def _run(
        self, presolved: Presolved, accuracy: float, constant: float, parting: Callable[[State, Reply], State] | None
    ) -> Generator[State, None, tuple[State, Reply]]:
        """Reports of progress. Returns the last one unsent, with the reply. After a stop, `parting` joins the two."""
        most = self.iterations_left if self.is_simplex else min(self.iterations_left, MOST_INTERIOR_ITERATIONS)
        most, done = max(1, most), 0
        fields = {"library": "highs" if self.is_simplex else "piqp", "accuracy": accuracy, "max_iter": most}

        def progress(row: Row) -> State:
            nonlocal done
            count, objective = max(row.iteration - done, 1), row.objective * presolved.cost_unit + constant
            done, self.iterations_left = done + count, self.iterations_left - count
            metrics = {"primal_residual": row.primal_residual, "dual_residual": row.dual_residual}
            objective = objective if objective == objective else np.inf
            return State(self.latest.x, objective, metrics=metrics, check="never", supersedes=True, iterations=count)

        with borrowed() as process:
            try:
                for item in _all_but_the_last_row(process.solve(fields, presolved.arrays, self.control)):
                    if isinstance(item, Reply):
                        return progress(item.row), item
                    yield progress(item)
            except Interrupted:
                if parting and (reply := process.finish_early()):
                    yield parting(progress(reply.row), reply)
                raise
        raise AssertionError("the process ends its log with a reply")


def _all_but_the_last_row(items: Iterator[Row | Reply]) -> Iterator[Row | Reply]:
    """At most one item for each iteration: the reply stands for the last, and the library's own start for none."""
    held: Row | None = None
    for item in items:
        iteration = item.row.iteration if isinstance(item, Reply) else item.iteration
        if held is not None and 0 < held.iteration < iteration:
            yield held
        if isinstance(item, Reply):
            yield item
        else:
            held = item
