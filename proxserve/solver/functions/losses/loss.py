"""What a loss declares, as a term and in a GLM."""

from abc import abstractmethod
from typing import NamedTuple, Self

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.schema.kinds.glm import Glm
from proxserve.solver.functions.function import SLACK, Function
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.registry import Registry

TINY, LEAST_CURVATURE = 1e-300, 1e-100
NO_TARGETS, NO_WEIGHTS = np.zeros(()), np.ones(())


class Outline(NamedTuple):
    """A loss at many points, with a leading axis of λ."""

    excess: Array
    residuals: Array
    """−w·ℓ′."""
    curvature: LossHessian
    pearson: Array
    """Σ w·ℓ′²/ℓ″."""


class Loss(Function):
    """Σᵢ wᵢ ℓ(zᵢ, bᵢ). A slope y is a value of ℓ′, without the weight.

    In a GLM, z and b have one row per task. A term has a flat z and no weights; only terms use `prox` and `conjugate`.
    Along a path, z has a leading axis of λ in `excesses`, `outline`, `totals` and `scores`.
    """

    separable = True
    metric: str
    """What `scores` are called."""
    low: Entries = -np.inf
    high: Entries = np.inf
    """The slopes lie between these, and so does 0. That is the domain of ℓ*."""
    tasks = 1
    infimum = 0.0
    rounding = 0.0
    """The `excess` that rounding in z alone can cause."""
    is_quadratic = False
    is_shiftable = False
    """Whether raising all tasks alike changes nothing. The intercepts are then made to sum to zero."""
    first_damping = 1e-2
    """See `hessian`."""

    def __init__(self, b: Array = NO_TARGETS, weights: Array = NO_WEIGHTS) -> None:
        self.b, self.weights = b, weights

    @classmethod
    def of(cls, model: Glm, b: Array, weights: Array) -> Self:
        """With the parameters that the request gives."""
        return cls(b, weights)

    @abstractmethod
    def excesses(self, z: Array) -> Array:
        """ℓ above its infimum, for each observation and maybe each task."""

    @abstractmethod
    def slopes(self, z: Array) -> Array: ...

    @abstractmethod
    def gaps(self, z: Array, y: Array) -> Array:
        """The Fenchel–Young gaps ℓ(z) + ℓ*(y) − yz, laid out as `excesses`, for a y in the domain of ℓ*."""

    @abstractmethod
    def hessian(self, z: Array, y: Array, damping: float) -> LossHessian:
        """ℓ″ at z, whose slopes are y. Where ℓ is nearly straight, `damping`, up to 1, stiffens it."""

    @abstractmethod
    def constant_fit(self) -> Array:
        """At or near the best z that is the same for all observations, as a column."""

    def dual_metric(self, y: Array) -> LossHessian:
        """How freely each slope can move in the domain of ℓ*. The default is for a Hessian that needs only y."""
        return self.hessian(y, y, 0.0)

    def outline(self, z: Array) -> Outline:
        """For checking a path, in few passes, each of which may round the sum by ε times its terms.

        Only a loss has one for which a slope y + d, in the domain of ℓ*, has a gap of at most d²/ℓ″.
        """
        raise NotImplementedError

    @staticmethod
    def inverse_link(z: Array) -> Array:
        """The predictions for these fitted values, a row for each observation. A classifier gives probabilities."""
        return z

    def is_receding(self, z: Array) -> bool:
        """Whether every observation's loss falls for ever along z."""
        return False

    def tails(self, y: Array) -> Array | None:
        """How far the slopes are from the limits that they approach as z goes to infinity."""
        return None

    def total(self, values: Array) -> float:
        return float((values @ self.weights if self.weights.ndim else values).sum())

    def totals(self, values: Array) -> Array:
        """For each λ."""
        return np.asarray((values.reshape(-1, self.weights.size) @ self.weights).reshape(len(values), -1).sum(axis=1))

    def excess(self, z: Array) -> float:
        return self.total(self.excesses(z))

    def scores(self, z: Array) -> Array:
        return self.totals(self.excesses(z)) / float(self.weights.sum())

    def value(self, z: Array) -> float:
        return self.excess(z.reshape(self.tasks, -1) if self.weights.ndim else z) + self.infimum

    def subgradient(self, z: Array) -> Array:
        return np.ravel(self.weights * self.slopes(z.reshape(self.tasks, -1))) if self.weights.ndim else self.slopes(z)

    @property
    def hessian_bound(self) -> Entries:
        """Where ℓ″ has no bound, 1 stands in for it."""
        bound = self.lipschitz if self.lipschitz and self.is_smooth else 1.0
        return bound * np.tile(self.weights, self.tasks) if self.weights.ndim else bound

    def prox(self, v: Array, step: Entries) -> Array:
        raise NotImplementedError(f"{type(self).__name__} has no prox, so it cannot be a term")

    def gap(self, z: Array, y: Array) -> float:
        nearest = self.dual_point(y)
        return self.total(self.gaps(z, nearest)) if _share_kept(y, nearest) >= 1 - SLACK else np.inf

    def conjugate(self, y: Array) -> float:
        return self.gap(origin := np.zeros(y.size), y) - self.value(origin)

    def dual_point(self, y: Array) -> Array:
        return np.minimum(np.maximum(y, self.low), self.high)

    def dual_scaling(self, y: Array) -> float:
        return _share_kept(y, self.dual_point(y))

    def recession(self, direction: Array) -> float:
        return float(np.maximum(self.low * direction, self.high * direction).sum())

    def _residuals(self, z: Array) -> Array:
        return z if self.b is NO_TARGETS else z - self.b

    def _floored(self, curvature: Array, least: Entries) -> LossHessian:
        return LossHessian(self.weights * np.maximum(curvature, least + LEAST_CURVATURE))


def _share_kept(y: Array, nearest: Array) -> float:
    outside = nearest != y
    return float((nearest[outside] / y[outside]).min(initial=1.0))


LOSSES = Registry[type[Loss]]()
"""By a GLM's `loss`."""
