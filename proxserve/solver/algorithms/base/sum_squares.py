"""f(x) = ½‖Bx − b‖² + ½ Σⱼ ridgeⱼ xⱼ²."""

from dataclasses import dataclass

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.objective import Point
from proxserve.solver.control import Control
from proxserve.solver.operators.base import Operator
from proxserve.solver.operators.spectrum import largest_eigenvalue

IMAGE_ROUNDING = 1e-14


@dataclass(frozen=True)
class SumSquares:
    B: Operator
    b: Array
    ridge: Array
    control: Control

    def at(self, x: Array) -> Point:
        return Point(x, self.B.apply(x) - self.b)

    def value(self, point: Point) -> float:
        return self._quadratic(point.x, point.image)

    def gradient(self, point: Point) -> Array:
        return self.B.adjoint(point.image) + self.ridge * point.x

    def lipschitz(self) -> float:
        return largest_eigenvalue(self._hessian_times, self.B.shape[1])

    def curvature(self, direction: Array) -> float:
        return 2 * self._quadratic(direction, self.B.apply(direction))

    def excess(self, start: Point, end: Point) -> float:
        rounding = IMAGE_ROUNDING**2 * float(self.b @ self.b + start.image @ start.image)
        return self._quadratic(end.x - start.x, end.image - start.image) - rounding

    def _quadratic(self, x: Array, image: Array) -> float:
        return 0.5 * float(image @ image + np.dot(self.ridge * x, x))

    def _hessian_times(self, x: Array) -> Array:
        self.control.check()
        return self.B.adjoint(self.B.apply(x)) + self.ridge * x
