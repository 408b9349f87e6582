"""Matrix-free maps over the neighbours of each entry: differences and convolution."""

import math
from functools import cached_property, reduce

import numpy as np
import scipy
from scipy import sparse

from proxserve.arrays import Array, Matrix, Shape
from proxserve.solver.operators.linear_map import MOST_WRITTEN_ENTRIES, LinearMap

# Measured: up to this many taps, adding shifted copies is faster than two FFTs.
MOST_DIRECT_TAPS = 16
MOST_SLID_TAPS = 11
"""NumPy slides a kernel this short along a vector in one pass."""


def _along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    return *axis * (slice(None),), slice(start, stop)


class Difference(LinearMap):
    """Differences of one order along each of some axes, end to end. If `padded`, zeros keep each in x's shape."""

    def __init__(self, grid: Shape, axes: list[int], order: int = 1, padded: bool = False) -> None:
        self.grid, self.axes, self.order, self.padded = grid, axes, order, padded
        self.extent = [order * (axis in axes) for axis in range(len(grid))]
        """How far apart the entries of a row are, along each axis."""
        self._taps = [(-1.0) ** (order - shift) * math.comb(order, shift) for shift in range(order + 1)]
        self._shapes = [
            tuple(length - order * (other == axis and not padded) for other, length in enumerate(grid)) for axis in axes
        ]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        self.shape = int(self._ends[-1]), math.prod(grid)

    def _parts(self, image: Array) -> list[tuple[int, int, Array]]:
        """For each axis: it, its count of differences, and a view of them."""
        parts = []
        for axis, shape, end in zip(self.axes, self._shapes, self._ends, strict=True):
            count = self.grid[axis] - self.order
            parts.append((axis, count, image[end - math.prod(shape) : end].reshape(shape)[_along(axis, 0, count)]))
        return parts

    def apply(self, x: Array) -> Array:
        image, x = np.zeros(self.shape[0]), x.reshape(self.grid)
        for axis, count, part in self._parts(image):
            for shift, tap in enumerate(self._taps):
                _add_multiple(part, tap, x[_along(axis, shift, shift + count)])
        return image

    def adjoint(self, y: Array) -> Array:
        total = np.zeros(self.grid)
        for axis, count, part in self._parts(y):
            for shift, tap in enumerate(self._taps):
                _add_multiple(total[_along(axis, shift, shift + count)], tap, part)
        return total.reshape(-1)

    def norm(self) -> float:
        return math.sqrt(len(self.axes)) * sum(map(abs, self._taps))

    def power(self, exponent: int) -> LinearMap:
        powered = Difference(self.grid, self.axes, self.order, self.padded)
        powered._taps = [abs(tap) ** exponent for tap in self._taps]
        return powered

    def matrix(self) -> Matrix:
        blocks = []
        for axis in self.axes:
            length = self.grid[axis]
            band = sparse.diags_array(self._taps, offsets=range(self.order + 1), shape=(length - self.order, length))
            band = band.tocsr()
            if self.padded:
                band.resize((length, length))
            sides = [band if other == axis else sparse.eye_array(size) for other, size in enumerate(self.grid)]
            blocks.append(_kronecker(sides))
        return sparse.vstack(blocks, format="csr")

    @property
    def entries(self) -> int:
        return self.shape[0] * len(self._taps)

    @property
    def is_explicit(self) -> bool:
        return True


class Convolution(LinearMap):
    """With zero padding, of the same size as x."""

    def __init__(self, grid: Shape, kernel: Array) -> None:
        self.shape = math.prod(grid), math.prod(grid)
        self.grid, self._kernel = grid, kernel
        self.extent = [min(taps, length) - 1 for taps, length in zip(kernel.shape, grid, strict=True)]
        self._centre = [(length - 1) // 2 for length in kernel.shape]
        self._padded = [scipy.fft.next_fast_len(a + b - 1, real=True) for a, b in zip(grid, kernel.shape, strict=True)]
        self._tap_count = int(np.count_nonzero(kernel))

    @cached_property
    def _spectrum(self) -> Array:
        """Of the circulant matrix that has this map as its top left corner."""
        column = np.zeros(self._padded)
        column[tuple(map(slice, self._kernel.shape))] = self._kernel
        spectrum: Array = scipy.fft.rfftn(np.roll(column, [-centre for centre in self._centre], range(column.ndim)))
        return spectrum

    @cached_property
    def _taps(self) -> list[tuple[float, Array]]:
        """Each nonzero value of the kernel that reaches inside, with the shift that it applies."""
        taps = ((float(self._kernel[tuple(at)]), at - self._centre) for at in np.argwhere(self._kernel))
        return [(tap, shifts) for tap, shifts in taps if (np.abs(shifts) < self.grid).all()]

    @cached_property
    def _moves(self) -> list[tuple[float, tuple[slice, ...], tuple[slice, ...]]]:
        def window(shifts: Array) -> tuple[slice, ...]:
            return tuple(slice(max(by, 0), size + min(by, 0)) for by, size in zip(shifts, self.grid, strict=True))

        return [(tap, window(-shifts), window(shifts)) for tap, shifts in self._taps]

    def apply(self, x: Array) -> Array:
        return self._convolve(x.reshape(self.grid), flipped=False)

    def adjoint(self, y: Array) -> Array:
        return self._convolve(y.reshape(self.grid), flipped=True)

    def _convolve(self, x: Array, flipped: bool) -> Array:
        if self._tap_count > MOST_DIRECT_TAPS:
            spectrum = scipy.fft.rfftn(x, self._padded) * (self._spectrum.conj() if flipped else self._spectrum)
            whole: Array = scipy.fft.irfftn(spectrum, self._padded, overwrite_x=True)
            return whole[tuple(map(slice, self.grid))].reshape(-1)
        if x.ndim == 1 and self._kernel.size <= MOST_SLID_TAPS:
            first = self._kernel.size - 1 - self._centre[0] if flipped else self._centre[0]
            return np.convolve(x, self._kernel[::-1] if flipped else self._kernel)[first : first + x.size]
        total = np.zeros(self.grid)
        for tap, source, target in self._moves:
            _add_multiple(total[source if flipped else target], tap, x[target if flipped else source])
        return total.reshape(-1)

    def norm(self) -> float:
        return float(np.abs(self._spectrum).max())

    def power(self, exponent: int) -> LinearMap:
        return Convolution(self.grid, np.abs(self._kernel) ** exponent)

    def matrix(self) -> Matrix:
        places = np.arange(self.shape[0]).reshape(self.grid)
        parts = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for tap, source, target in self._moves:
            parts.append((np.full(places[source].size, tap), places[target].ravel(), places[source].ravel()))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), self.shape)

    @property
    def entries(self) -> int:
        return self.shape[0] * self._tap_count

    @property
    def is_explicit(self) -> bool:
        """Its Gram matrix takes as many times more work as it has taps."""
        return self.entries * self._tap_count <= 10 * MOST_WRITTEN_ENTRIES


def _add_multiple(total: Array, multiple: float, values: Array) -> None:
    if multiple == -1:
        total -= values
    else:
        total += values if multiple == 1 else multiple * values


def _kronecker(sides: list[Matrix]) -> Matrix:
    return reduce(lambda left, right: sparse.kron(left, right, format="csr"), sides)
