"""What every linear operator offers."""

from dataclasses import dataclass
from typing import Protocol

from proxserve.arrays import Array


class Operator(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    def apply(self, x: Array) -> Array: ...

    def adjoint(self, y: Array) -> Array: ...


@dataclass(frozen=True)
class ScaledColumns:
    """An operator times a diagonal matrix."""

    operator: Operator
    factors: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.operator.shape

    def apply(self, x: Array) -> Array:
        return self.operator.apply(self.factors * x)

    def adjoint(self, y: Array) -> Array:
        return self.factors * self.operator.adjoint(y)
