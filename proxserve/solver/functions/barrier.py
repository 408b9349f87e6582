"""The logarithmic barrier."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.function import Function
from proxserve.solver.functions.registry import TERMS
from proxserve.solver.functions.sets import Box


class LogBarrier(Function):
    """−Σ log zᵢ, for z > 0."""

    separable = True
    lipschitz = np.inf

    @property
    def domain(self) -> Function:
        return Box(0.0, np.inf)

    def value(self, z: Array) -> float:
        return -float(np.log(z).sum()) if z.min() > 0 else np.inf

    def prox(self, v: Array, step: Entries) -> Array:
        return positive_root(v, step)

    def subgradient(self, z: Array) -> Array:
        return -1 / z

    def conjugate(self, y: Array) -> float:
        return self.value(-y) - y.size

    def curvature(self, z: Array) -> Entries:
        return z**-2.0

    def recession(self, direction: Array) -> float:
        return 0.0


def positive_root(v: Array, step: Entries) -> Array:
    """Of z² − vz = step, in whichever form does not cancel."""
    far = (np.abs(v) + np.sqrt(v * v + 4 * step)) / 2
    return np.asarray(np.where(v > 0, far, step / far))


TERMS.define(request.LogBarrier, lambda term, shape: LogBarrier())
