"""What in the data stands in the way of a proof, in words."""

from typing import Literal, NamedTuple

from proxserve.errors import quote


class Obstacle(NamedTuple):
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
