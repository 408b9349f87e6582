"""What an algorithm yields."""

import math
from dataclasses import dataclass, field

from proxserve.arrays import Array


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
