"""The typical sizes in a sum of terms, from the data alone. They set first steps and the floors of tolerances."""

from functools import cached_property

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.functions.quadratics import Quadratic
from proxserve.solver.problems.terms import Term

OUTLYING = 1e4
"""Times the median magnitude."""
SHARE_OF_USUAL = 100
"""A fit explains most of its targets, so its loss is taken to be this much less than theirs."""


class Units:
    """Each size is worked out when first asked for."""

    def __init__(self, terms: list[Term], size: int) -> None:
        self.terms, self.size = terms, size

    @cached_property
    def value(self) -> float:
        """Of the objective: the terms' magnitudes at x = 0 or, if those all vanish, a typical length from it."""
        for distance in 0.0, self.length:
            values = np.abs([t.weighted.value(distance * t.operator.row_sums - t.offset) for t in self.terms])
            if total := float(values[np.isfinite(values)].sum()):
                return total
        return 0.0

    @cached_property
    def usual_values(self) -> dict[Term, float]:
        """For a loss with outlying targets, its value at x = 0 with those cut short. Infinite for the others."""
        values = dict.fromkeys(self.terms, np.inf)
        for term in self.terms:
            if np.ndim(term.offset) and term.function.domain is None and (sizes := np.abs(term.offset)).any():
                usual = np.quantile(sizes[sizes > 0][:: 1 + sizes.size // 1000], 0.5, method="lower")
                if sizes.max() > OUTLYING * usual:
                    values[term] = abs(term.weighted.value(np.clip(-term.offset, -usual, usual))) / SHARE_OF_USUAL
        return values

    @cached_property
    def length(self) -> float:
        """Of x: the farthest that an offset, a set or a quadratic draws it from 0; else what makes z about 1."""
        farthest = 0.0
        for term in self.terms:
            function, origin = term.function, np.full(term.size, -term.offset)
            distance = np.abs(origin).max()
            if function.domain is not None:
                distance = max(distance, np.abs(function.domain.prox(origin, 1.0) - origin).max())
            if isinstance(function, Quadratic):
                distance = max(distance, np.abs(function.q).max() / (np.abs(function.diagonal).max() or np.inf))
            if distance:
                farthest = max(farthest, distance / (term.operator.row_sums.max() or np.inf))
        return float(farthest or 1 / (max(term.operator.row_sums.max() for term in self.terms) or 1.0))

    @cached_property
    def columns(self) -> Array:
        """For each entry of x, its largest share in any term, beside that term's longest column."""
        shares = np.zeros(self.size)
        for term in self.terms:
            if longest := term.operator.column_sums.max():
                at = term.operator.where
                shares[at] = np.maximum(shares[at], term.operator.column_sums / longest)
        return shares

    def stiffness(self, columns: Array) -> float:
        """The size of the gradients over that of x, at a typical point. `columns` are the squares of x's scales."""
        x = np.random.default_rng(0).standard_normal(self.size) * np.sqrt(columns)
        x *= 0.73 * self.length / np.abs(x).max()  # The whole length could land on an offset, where a barrier is steep.
        slopes = 0.0
        for term in self.terms:
            gradient = term.operator.local.adjoint(term.subgradient_at(x))
            slopes += float(np.nan_to_num(columns[term.operator.where] @ gradient**2, posinf=0.0))
        return float(np.sqrt(slopes / (x @ (x / columns)))) or 1.0
