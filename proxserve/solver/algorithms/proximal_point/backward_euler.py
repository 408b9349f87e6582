"""The prox of a smooth function, by L-BFGS or gradient steps on φ(x) = f(x) + ‖x − v‖² / (2t).

SciPy's L-BFGS-B stops when the values stop telling points apart, at about half the digits. This line search
then goes by the slope.
"""

from collections import deque

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.jobs.options import Inner
from proxserve.solver.algorithms.base.objective import SmoothSum
from proxserve.solver.algorithms.proximal_point.inexact import InexactProx
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length

MEMORY, MOST_STEPS, MOST_HALVINGS, MOST_IDLE = 15, 5000, 60, 30


class SmoothProx(InexactProx):
    """For a differentiable f that is finite at v (Liu and Nocedal, 1989)."""

    def __init__(self, smooth: SmoothSum, inner: Inner, textbook: bool, control: Control) -> None:
        super().__init__(textbook, control)
        self._smooth, self._inner = smooth, inner
        # Moves and the changes that they made in ∇f. They hold for any v and t, so they outlive one prox.
        self._pairs = deque[tuple[Array, Array]](maxlen=MEMORY if inner == "lbfgs" else 1)
        self._diagonal = smooth.diagonal if inner == "lbfgs" else smooth.diagonal.max()

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        point = self._smooth.at(x)
        value = self._smooth.value(point)
        return value, self._smooth.gradient(point) if np.isfinite(value) else np.full(x.size, np.nan)

    def _solve(self, v: Array, step: float, previous: Array) -> tuple[Array, float]:
        x, least, idle = v, np.inf, 0
        value, gradient = self._evaluate(x)
        for _ in range(MOST_STEPS if self._textbook else MOST_STEPS // 20):
            residual = gradient + (x - v) / step
            size = length(residual)
            # φ is 1/t-strongly convex if f is convex, so t‖∇φ‖ bounds the error.
            if idle > MOST_IDLE or self._is_enough(step * size, x, v, x):
                break
            direction = self._direction(residual, step)
            slope, height = float(residual @ direction), value + length(x - v) ** 2 / (2 * step)
            for _ in range(MOST_HALVINGS):
                trial = x + direction
                new_value, new_gradient = self._evaluate(trial)
                rise = new_value + length(trial - v) ** 2 / (2 * step) - height
                rounding = 1e-13 * (abs(value) + abs(height))
                new_slope = float((new_gradient + (trial - v) / step) @ direction)
                if rise <= 1e-4 * slope or (rise <= rounding and new_slope <= -0.8 * slope):
                    break
                direction, slope = direction / 2, slope / 2
            else:
                break
            idle, least = 0 if size < least or rise < -rounding else idle + 1, min(least, size)
            self._pairs.append((trial - x, new_gradient - gradient))
            x, value, gradient = trial, new_value, new_gradient
        return x, value

    def _direction(self, residual: Array, step: float) -> Array:
        """The two-loop recursion. For gradient steps it comes to the length of Barzilai and Borwein."""
        pairs = [(move, bent, float(move @ bent)) for move, change in self._pairs for bent in [change + move / step]]
        pairs = [pair for pair in pairs if pair[2] > 1e-12 * length(pair[0]) * length(pair[1])]
        scaling = 1 / (self._diagonal + 1 / step)
        if pairs:
            _, bent, product = pairs[-1]
            scaling = scaling * product / float(bent @ (scaling * bent))
        if self._inner == "gradient":
            return np.asarray(-scaling * residual)
        direction, weights = -residual, []
        for move, bent, product in reversed(pairs):
            weights.append(float(move @ direction) / product)
            direction -= weights[-1] * bent
        direction *= scaling
        for (move, bent, product), weight in zip(pairs, reversed(weights), strict=True):
            direction += (weight - float(bent @ direction) / product) * move
        return direction
