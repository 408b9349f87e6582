"""The folded concave penalties MCP (Zhang, 2010) and SCAD (Fan and Li, 2001)."""

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.schema.kinds.penalties import McpPenalty, ScadPenalty
from proxserve.schema.terms import functions as request
from proxserve.solver.functions.penalties.penalty import PENALTIES, EntrywisePenalty
from proxserve.solver.functions.registry import TERMS


class FoldedConcave(EntrywisePenalty):
    """The slope is s up to `bend`, then falls linearly to 0 at γs."""

    def __init__(self, scale: float, bend: float, gamma: float) -> None:
        self._scale, self._bend, self._end = scale, bend, gamma * scale
        self._concavity = scale / (self._end - bend)

    def values(self, size: Array) -> Array:
        size = np.minimum(size, self._end)
        return np.asarray(self._scale * size - self._concavity / 2 * np.maximum(size - self._bend, 0) ** 2)

    def derivatives(self, size: Array) -> Array:
        return np.clip(self._concavity * (self._end - size), 0, self._scale)

    def _candidates(self, size: Array, step: Entries) -> list[Array]:
        convexity = 1 - step * self._concavity
        middle = (size - step * self._concavity * self._end) / np.where(convexity > 0, convexity, np.inf)
        straight = np.clip(size - step * self._scale, 0, self._bend)
        return [straight, np.clip(middle, self._bend, self._end), np.maximum(size, self._end)]


TERMS.define(request.Mcp, lambda term, shape: FoldedConcave(term.scale, 0.0, term.gamma))
TERMS.define(request.Scad, lambda term, shape: FoldedConcave(term.scale, term.scale, term.gamma))
PENALTIES.define(McpPenalty, lambda penalty, *_: (FoldedConcave(penalty.scale, 0.0, penalty.gamma), 1.0))
PENALTIES.define(ScadPenalty, lambda penalty, *_: (FoldedConcave(penalty.scale, penalty.scale, penalty.gamma), 1.0))
