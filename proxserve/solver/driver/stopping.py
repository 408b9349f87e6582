"""What the objective says about stopping."""

import math

from proxserve.solver.algorithms.base.state import State
from proxserve.solver.certificates.verdict import Certificate

BLOW_UP, LARGEST_OBJECTIVE = 1e15, 1e290
"""An objective counts as divergence at 1e15 times the first finite one, and below −1e290, where it would overflow."""


class History:
    """The best state so far, and whether the method has stopped improving or has diverged."""

    def __init__(self, start: State, iteration: int, certificate: Certificate) -> None:
        self.best, self.has_diverged = start, False
        self._last_gain, self._ceiling, self._scale = iteration, math.inf, certificate.scale

    def add(self, state: State, iteration: int) -> None:
        if state.objective < self.best.objective or state.supersedes:
            self._last_gain = iteration
        if state.supersedes:
            self.has_diverged = iteration > 0 and state.check != "never" and math.isnan(state.objective)
        else:
            self._ceiling = BLOW_UP * self.size(state) if self._ceiling == math.inf else self._ceiling
            self.has_diverged = iteration > 0 and not -LARGEST_OBJECTIVE < state.objective < self._ceiling
        is_better = state.objective <= self.best.objective or state.supersedes or math.isnan(self.best.objective)
        if is_better and state.check != "never" and not self.has_diverged:
            self.best = state

    def size(self, state: State) -> float:
        return max(abs(state.objective), self._scale(state.objective))

    def is_exhausted(self, state: State, iteration: int) -> bool:
        return state.stalled or iteration > 2 * self._last_gain + 200

    def is_uneventful(self, state: State) -> bool:
        is_special = state.check != "when_due" or state.supersedes or state.final or state.escapes
        return not is_special and -LARGEST_OBJECTIVE < state.objective < self._ceiling < math.inf
