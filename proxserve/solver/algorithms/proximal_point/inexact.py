"""Proxes that no rule gives: solved by a warm-started inner method, to an error that shrinks from call to call."""

from abc import ABC, abstractmethod

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.base.state import Stall
from proxserve.solver.algorithms.splitting.admm import Admm
from proxserve.solver.algorithms.splitting.denoising import Denoiser
from proxserve.solver.control import Control
from proxserve.solver.functions.function import length
from proxserve.solver.problems.terms import Duals
from proxserve.solver.structure.structure import ImageVariation

# Errors of O(1/k^(2+δ)) in x keep FISTA's rate (Schmidt, Le Roux and Bach), and so those of the slower methods.
DECAY, HEAD_START = 2.1, 30.0
TEXTBOOK_ERROR = 1e-11
MOST_INNER_ITERATIONS = 2000


class InexactProx(ABC):
    """With `textbook`, every prox is solved almost to rounding, so that the outer iterates are the exact ones."""

    share = 0.3
    """Of the outer move, the most that the error may be."""

    def __init__(self, textbook: bool, control: Control) -> None:
        self._textbook, self._control = textbook, control
        self._calls, self._longest_move, self._last, self._last_value = 0, 0.0, np.empty(0), 0.0

    def value(self, x: Array) -> float:
        """That at the latest prox, which is the only point asked about after the start."""
        return self._last_value

    def prox(self, v: Array, step: float) -> Array:
        self._calls += 1
        previous = self._last if self._last.size else v
        self._last, self._last_value = self._solve(v, step, previous)
        self._longest_move = max(self._longest_move, length(self._last - previous))
        return self._last

    def _is_enough(self, error: float, x: Array, previous: Array, v: Array) -> bool:
        """The error must be small beside this step, and within the schedule."""
        self._control.check()
        move = length(x - previous)
        allowed = min(self.share * move, HEAD_START * max(self._longest_move, move) / self._calls**DECAY)
        return error <= (TEXTBOOK_ERROR * length(v) if self._textbook else max(allowed, 1e-15 * length(v)))

    @abstractmethod
    def _solve(self, v: Array, step: float, previous: Array) -> tuple[Array, float]:
        """The prox, and the function's value there."""

    def duals(self, x: Array, subgradient: Array) -> Duals:
        """The multipliers of the latest prox. Smooth terms need none."""
        return {}


class SplitProx(InexactProx):
    """By ADMM, whose factorisation serves for as long as the step stays the same."""

    def __init__(self, method: Admm, duals: Duals, textbook: bool, control: Control) -> None:
        super().__init__(textbook, control)
        self._method, self._first_duals = method, duals
        self._patience = MOST_INNER_ITERATIONS * (5 if textbook else 1)

    def _solve(self, v: Array, step: float, previous: Array) -> tuple[Array, float]:
        method, stall = self._method, Stall()
        method.set_anchor(v, 1 / step)
        if self._calls == 1:
            method.start(v, self._first_duals)
        for _ in range(self._patience):
            self._iterate = method.advance()
            if self._is_enough(self._iterate.distance, self._iterate.x, previous, v) or stall(self._iterate.error):
                break
        else:  # Most likely the sets have no common point, which the driver's next check will find.
            self._patience = max(self._patience // 2, MOST_INNER_ITERATIONS // 20)
        return self._iterate.x, self._iterate.objective

    def duals(self, x: Array, subgradient: Array) -> Duals:
        return self._method.hints(self._iterate).duals


class VariationProx(InexactProx):
    """By the denoiser, whose duality gap bounds the error: ‖x − prox‖² ≤ 2·step·gap."""

    share = 1.0  # That bound is far above the error.

    def __init__(self, variation: ImageVariation, duals: Duals, textbook: bool, control: Control) -> None:
        super().__init__(textbook, control)
        self._denoiser = Denoiser(variation, duals)

    def _solve(self, v: Array, step: float, previous: Array) -> tuple[Array, float]:
        stall = Stall()
        for count, (x, fit, variation, gap) in enumerate(self._denoiser.iterate(v, 1 / step)):
            if self._is_enough(np.sqrt(2 * step * max(gap, 0.0)), x, previous, v) or count >= MOST_INNER_ITERATIONS:
                break
            if stall(max(gap, 0.0) / (fit + variation or 1.0)):
                break
        return x, variation

    def duals(self, x: Array, subgradient: Array) -> Duals:
        return self._denoiser.duals()
