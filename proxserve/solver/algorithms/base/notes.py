"""What a method needs, beside its point, to go on in another process."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from proxserve.solver.algorithms.base.state import State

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
