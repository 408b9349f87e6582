"""The problem restricted to a working set."""

from abc import ABC, abstractmethod

from proxserve.arrays import Array, Indices


class Subproblem(ABC):
    """Alternates sweeps, which find the face, with steps on the face, which sweeps are slow to converge on."""

    columns: Indices
    settled_loss: float | None = None
    """Half the squared residual, after the latest call of `minimise`, if it can tell without a pass over the data."""

    @abstractmethod
    def cover(self, needed: Indices, new: Indices) -> None:
        """Make the working set hold `needed` and `new`, which ascend and share no column."""

    @abstractmethod
    def minimise(self, x: Array, residual: Array, pull: Array, target: float, finishing: bool) -> Array:
        """Improve x until no coordinate would move by more than `target`, or for a fraction of a second.

        Returns the values on `columns`. `finishing` says that the working set is probably the last.
        """
