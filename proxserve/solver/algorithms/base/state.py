"""What an algorithm yields, and what it notes for a checkpoint."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from proxserve.arrays import Array
from proxserve.solver.problems.terms import Hints


@dataclass(slots=True)
class State:
    """One iterate. The first is the start; `x` is never changed after it is yielded."""

    x: Array
    objective: float
    suspected_gap: float = math.inf
    """A guess at primal − dual. It only tells the driver when a real check is worth its cost."""
    gap: float | None = None
    """A true bound on primal − dual, if the method has one."""
    stalled: bool = False
    """Rounding leaves the method nothing more to gain."""
    metrics: dict[str, float] = field(default_factory=dict)
    """More fields of the trace point."""
    hints: Callable[[], Hints] | None = None
    check: Literal["when_due", "now", "never"] = "when_due"
    """`never` is for a report of progress whose x is not the method's own."""
    supersedes: bool = False
    """The objective, of a point that may be infeasible, is no guide: the latest iterate is the best."""
    incumbent: Array | None = None
    """The point to check and to return, if not x."""
    final: bool = False
    """There is no next iterate, whatever the tolerance."""
    is_answer: bool = False
    """A run has ended or paused here, so it stands unless a later point comes nearer a proof."""
    iterations: int = 1
    """Since the last state. A library may report only now and then."""
    escapes: bool = False
    """The objective falls for ever, towards a limit, as x grows."""


class Stall:
    """Notices when a method's relative error has sunk to rounding, or has long stopped falling near it."""

    def __init__(self) -> None:
        self._least, self._seen, self._improved_at = math.inf, 0, 0

    def __call__(self, error: float) -> bool:
        self._seen += 1
        if error < 0.9 * self._least:
            self._least, self._improved_at = error, self._seen
        idle = self._seen - self._improved_at
        return (error < 1e-15 and idle > 20) or (error < 1e-11 and idle > 500 + self._seen / 2)


Note = dict[str, Any]
"""Of arrays, finite numbers, text and further notes."""


@dataclass
class Notes:
    """A method says once how to write its note, so that iterations between checkpoints pay nothing."""

    earlier: dict[str, Note] = field(default_factory=dict)
    _writers: dict[str, Callable[[State], Note]] = field(default_factory=dict)

    def recall(self, name: str) -> Note | None:
        return self.earlier.pop(name, None)

    def keep(self, name: str, write: Callable[[State], Note]) -> None:
        """`write` gets the latest state, while the method is suspended or after it was interrupted."""
        self._writers[name] = write

    def written(self, state: State) -> dict[str, Note]:
        return {name: write(state) for name, write in self._writers.items()}

    def clear(self) -> None:
        self.earlier.clear()
        self._writers.clear()
