"""(ρ/2)‖x − image‖² + TV(x), by the method of Chambolle and Pock (2011), accelerated by its strong convexity."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.state import Stall, State
from proxserve.solver.kernels.variation import denoise_image_step
from proxserve.solver.problems.terms import Duals, Hints
from proxserve.solver.structure.structure import ImageVariation

# The share of the true strong convexity that the steps assume. Measured: 1 takes up to twice as long.
CONVEXITY = 0.35


class Denoised(NamedTuple):
    """An iterate, with the two parts of its objective and its duality gap."""

    x: Array
    fit: float
    variation: float
    gap: float


class Denoiser:
    """Minimises (rho/2)‖x − image‖² + the variation. It keeps its multipliers, which warm-start the next image."""

    def __init__(self, variation: ImageVariation, duals: Duals) -> None:
        self._variation, self._rho = variation, 1.0
        given = duals.get(variation.term, np.zeros(variation.term.size))
        self._multipliers = np.array(given).reshape(2, *variation.grid)
        self._multipliers[0, -1], self._multipliers[1, :, -1] = 0.0, 0.0

    def _target(self) -> Array:
        return self._image - self._variation.term.operator.adjoint(self._multipliers.reshape(-1))

    def iterate(self, image: Array, rho: float, start: Array | None = None, step: float = 1.0) -> Iterator[Denoised]:
        self._multipliers *= self._rho / rho
        self._image, self._rho, (_, grid, weight, isotropic, _, lower, upper) = image, rho, self._variation
        x = np.clip(self._target() if start is None else start, lower, upper).reshape(grid)
        leading, (down, across), row = x.copy(), self._multipliers, np.empty(grid[1])
        fixed = image.reshape(grid), weight / rho, isotropic, lower, upper
        while True:
            momentum, moved = 1 / np.sqrt(1 + 2 * CONVEXITY * step), np.empty(grid)
            fit, variation, gap = denoise_image_step(*fixed, step, momentum, x, moved, leading, down, across, row)
            x, step = moved, step * momentum
            yield Denoised(x.reshape(-1), rho * fit, rho * variation, rho * gap)

    def duals(self) -> Duals:
        variation = self._variation
        duals = {variation.term: self._rho * self._multipliers.reshape(-1)}
        if variation.box is not None:
            target = self._target()
            outside = target - np.clip(target, variation.lower, variation.upper)
            push = variation.box.operator.preimage(self._rho * outside)
            duals |= {} if push is None else {variation.box: push}
        return duals


def denoise(
    variation: ImageVariation, image: Array, rho: float, constant: float, start: Array, duals: Duals
) -> Iterator[State]:
    """The states after the start."""
    denoiser, stall = Denoiser(variation, duals), Stall()
    for x, fit, total, gap in denoiser.iterate(image, rho, start if start.any() else None):
        stalled = stall(max(gap, 0.0) / (fit + total or 1.0))
        objective = fit + total + constant
        yield State(x, objective, gap, gap, stalled, hints=lambda: Hints(denoiser.duals()), supersedes=True)
