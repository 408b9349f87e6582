"""The orthonormal discrete cosine transform of type II, along every axis."""

import math

import numpy as np
import scipy

from proxserve.arrays import Array, Matrix, Shape
from proxserve.solver.operators.linear_map import Flat, LinearMap


class Cosine(LinearMap):
    """It is applied by FFT."""

    frame = 1.0

    def __init__(self, grid: Shape) -> None:
        self.shape, self._grid = (math.prod(grid), math.prod(grid)), grid

    def apply(self, x: Array) -> Array:
        return np.ravel(scipy.fft.dctn(x.reshape(self._grid), norm="ortho"))

    def adjoint(self, y: Array) -> Array:
        return np.ravel(scipy.fft.idctn(y.reshape(self._grid), norm="ortho"))

    def norm(self) -> float:
        return 1.0

    def power(self, exponent: int) -> LinearMap:
        return Flat(self.shape[0], self.shape[0] ** (-exponent / 2))

    def matrix(self) -> Matrix:
        units = np.eye(self.shape[0]).reshape(*self._grid, -1)
        return scipy.fft.dctn(units, axes=range(len(self._grid)), norm="ortho").reshape(self.shape)

    @property
    def entries(self) -> int:
        return math.prod(self.shape)
