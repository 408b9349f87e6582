"""What a check of a point finds."""

from typing import NamedTuple, Protocol

from proxserve.arrays import Array
from proxserve.solver.control import Control


class Verdict(NamedTuple):
    x: Array
    """The point that was checked, which is the one to return."""
    intercept: float | None
    objective: float
    relative_gap: float
    complete: bool = True
    """False if the search for a dual point was cut short, so that the gap is valid but may be loose."""


class Certificate(Protocol):
    def scale(self, objective: float) -> float:
        """What a gap is relative to: the objective, with a floor for an optimum near zero."""

    def check(self, x: Array, tol: float, control: Control, thorough: bool) -> Verdict:
        """Unless `thorough`, the search for a dual point ends once it is plain that `tol` is out of reach."""
