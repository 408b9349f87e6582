"""What a check of a point finds."""

from typing import NamedTuple, Protocol

from proxserve.arrays import Array
from proxserve.schema.jobs.results import Claim, Measure
from proxserve.solver.certificates.obstacles import Obstacle
from proxserve.solver.control import Control
from proxserve.solver.problems.terms import Duals, Hints

DILUTION = 100
"""An objective or a bound may be this many times what x can change of it. Any more of it is a constant."""


def relative_gap(gap: float, scale: float, objective: float) -> float:
    """Over the scale, which a gap that x might still close raises as far as the objective."""
    return gap / max(scale, min(abs(objective), scale + DILUTION * gap))


class Verdict(NamedTuple):
    x: Array
    """The point that was checked, which is the one to return."""
    intercept: float | Array | None
    objective: float
    relative_gap: float
    """The value of the measure."""
    complete: bool = True
    """False if the search for a dual point was cut short, so that the gap is valid but may be loose."""
    lenient: bool = False
    """Whether the gap passes only by the floor for an exhausted method."""
    measure: Measure = "duality_gap"
    claim: Claim = "optimal"
    """What holds if the measure is within the tolerance, or if there is a `ray`."""
    kkt: tuple[float, float, float] | None = None
    """The primal residual, the dual residual and the gap."""
    duals: Duals | None = None
    ray: Array | None = None
    """The proof of `infeasible` or `unbounded`."""
    warning: str | None = None
    obstacle: Obstacle | None = None


class Certificate(Protocol):
    tol: float
    """The relative gap wanted; 0 runs to the limits."""

    def scale(self, objective: float) -> float:
        """What a gap is relative to: the objective, with a floor for an optimum near zero."""

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        """Unless `thorough`, the search for a dual point ends once the tolerance is plainly out of reach.

        `exhausted` says that the method has stopped improving, which earns a higher floor.
        """
