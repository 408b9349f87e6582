"""Checkpoints: noting a solve's progress, so that another process can take it up."""

from collections.abc import Callable
from typing import Protocol

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.state import Note, Notes, State
from proxserve.solver.answers.trace import Trace
from proxserve.solver.control import Control


class Checkpoints(Protocol):
    """Where they are kept."""

    earlier: Note | None
    """The last one of an earlier attempt."""

    def is_due(self) -> bool:
        """Asked between iterations, at least every few milliseconds, and after a stop."""

    def save(self, checkpoint: Note) -> None: ...


class Journal:
    """A checkpoint has the last `milestone` of a path, and the `solve` that is under way."""

    def __init__(self, checkpoints: Checkpoints, control: Control, trace: Trace, warnings: list[str]) -> None:
        self._checkpoints, self._control, self._trace, self._warnings = checkpoints, control, trace, warnings
        earlier = checkpoints.earlier or {}
        self.earlier_milestone: Note | None = earlier.get("milestone")
        self._earlier_solve: Note | None = earlier.get("solve")
        self._milestone: Callable[[], Note] = dict
        self._unsaved: Note | None = None
        """The header of a milestone that no checkpoint has."""
        if earlier:
            trace.continue_at(earlier["first_iteration"])
            warnings += earlier["warnings"]

    @property
    def is_within_solve(self) -> bool:
        return self._earlier_solve is not None

    def take_up(self, start: Array, notes: Notes) -> tuple[Array, int]:
        """The point and the iteration at which the next solve starts."""
        solve, self._earlier_solve = self._earlier_solve, None
        if solve is None:
            return start, 0
        notes.earlier = solve.get("notes", {})
        return solve["x"], solve["iteration"]

    def iterated(self, notes: Notes, iteration: int, state: State, best: State) -> None:
        if self._checkpoints.is_due():
            x = best.x if best.incumbent is None else best.incumbent
            solve = {"x": x, "iteration": iteration, "notes": notes.written(state)}
            self._save(self._header(self._trace.iterations - iteration) | {"solve": solve})

    def reached(self, milestone: Callable[[], Note]) -> None:
        """Work that a stop may have cut short is no milestone."""
        if not self._control.has_stopped():
            self._milestone = milestone
            self._unsaved = None if self.is_within_solve else self._header(self._trace.iterations + 1)
            self.flush()

    def flush(self) -> None:
        if self._unsaved is not None and self._checkpoints.is_due():
            self._save(self._unsaved)

    def _header(self, first_iteration: int) -> Note:
        warnings = list(dict.fromkeys(self._warnings))
        return {"first_iteration": first_iteration, "seconds": self._control.elapsed(), "warnings": warnings}

    def _save(self, checkpoint: Note) -> None:
        self._unsaved = None
        self._checkpoints.save(checkpoint | {"milestone": self._milestone()})


def describe_resumption(checkpoint: Note) -> str:
    iteration = checkpoint["first_iteration"] + checkpoint.get("solve", {}).get("iteration", 0)
    return f"After an interruption, the solve went on from its checkpoint at iteration {iteration}."
