"""What a penalty declares beyond a function. It is a norm, or a sum over the entries that has convex majorisers."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from proxserve.arrays import Array, Entries, Indices, Mask
from proxserve.solver.functions.function import Function, Norm
from proxserve.solver.functions.registry import Registry


class SparsityNorm(Norm):
    """A norm that a GLM can take. Each has a form in `algorithms.newton`, with its prox and its faces."""

    even = True

    @property
    @abstractmethod
    def thresholds(self) -> tuple[Entries, Entries]:
        """The norm of each unit vector: the part of its L1 term, and that of the term that couples the entries."""

    @abstractmethod
    def restricted(self, entries: Indices) -> Self:
        """To these entries, the others being zero."""

    def subgradient_near(self, z: Array, y: Array, at_lower: Mask, at_upper: Mask) -> Array:
        """One that suits y, where entries that are not zero leave a choice. A bound can take up a difference."""
        return self.subgradient(z)


class EntrywisePenalty(Function):
    """Σ p(|zᵢ|), for a p that rises from 0. If p′(0) > 0, p must be concave; otherwise p(√t) must be concave in t.

    The defaults are for a p that grows more slowly than any line.
    """

    convex = False
    separable = even = True

    @abstractmethod
    def values(self, size: Array) -> Array:
        """p."""

    @abstractmethod
    def derivatives(self, size: Array) -> Array:
        """p′."""

    @abstractmethod
    def _candidates(self, size: Array, step: Entries) -> list[Array]:
        """Points among which the prox of a magnitude lies, the smallest first."""

    def majoriser(self, size: Array) -> tuple[Entries, Entries]:
        """a and c such that a·t + ½c·t², plus a constant, lies above p(t) and touches it at `size`."""
        if self.lipschitz is None:
            return self.derivatives(size), 0.0
        return 0.0, np.divide(self.derivatives(size), size, out=np.full(size.size, self.lipschitz), where=size > 0)

    def value(self, z: Array) -> float:
        return float(self.values(np.abs(z)).sum())

    def subgradient(self, z: Array) -> Array:
        return np.asarray(np.sign(z) * self.derivatives(np.abs(z)))

    def prox(self, v: Array, step: Entries) -> Array:
        size = np.abs(v)
        candidates = np.array(self._candidates(size, step))
        best = np.argmin(step * self.values(candidates) + 0.5 * (candidates - size) ** 2, axis=0)
        return np.asarray(np.copysign(candidates[best, np.arange(v.size)], v))

    def conjugate(self, y: Array) -> float:
        return np.inf if y.any() else 0.0

    def recession(self, direction: Array) -> float:
        return 0.0


PENALTIES = Registry[Callable[[Any, Mask, int], tuple[SparsityNorm | EntrywisePenalty, Entries]]]()
"""By a penalty's request model: from it, which entries of x have a penalty factor, and the tasks, to a function and
a weight for each entry."""
