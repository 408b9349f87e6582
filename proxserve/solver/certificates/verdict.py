"""What a check of a point finds."""

from typing import Literal, NamedTuple, Protocol

from proxserve.arrays import Array
from proxserve.errors import quote
from proxserve.schema.jobs.results import Claim, Measure
from proxserve.solver.control import Control
from proxserve.solver.problems.terms import Duals, Hints

DILUTION = 100
"""An objective or a bound may be this many times what x can change of it. Any more of it is a constant."""


def relative_gap(gap: float, scale: float, objective: float) -> float:
    """Over the scale, which a gap that x might still close raises as far as the objective."""
    return gap / max(scale, min(abs(objective), scale + DILUTION * gap))


class Obstacle(NamedTuple):
    """A column that stands in the way of a proof."""

    cause: Literal["dependent", "coarse"]
    column: int

    def describe(self, names: list[str] | None, is_proven: bool) -> str:
        column = f"column {quote(names[self.column]) if names else self.column}"
        if self.cause == "coarse":
            return (
                f"float64 cannot hold the entry of x for {column} finely enough for tol; subtract a typical value "
                "from that variable or its column, or loosen tol"
            )
        outcome = "it is taken to be exactly that" if is_proven else "nothing can be proven along the difference"
        return (
            f"{column} is a combination of other columns but for rounding, so {outcome}; leave it out, or centre "
            "the data before taking powers or products"
        )


class Verdict(NamedTuple):
    """A point, and how far from a solution it is proven to be."""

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
    """Judges a point from the problem's data, trusting nothing that a method says."""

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
