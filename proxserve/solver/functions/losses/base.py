"""Losses Σᵢ wᵢ ℓ(zᵢ, bᵢ). The fitted values z have one row per task, and a slope y is ℓ′, without the weight."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.functions.losses.hessian import Curvature

TINY = 1e-300
LEAST_CURVATURE = 1e-100


class Loss(ABC):
    metric: str
    """What `score` is called."""
    tasks = 1
    least = 0.0
    """The infimum, which `excess` leaves out."""
    largest_curvature: float = 1.0
    is_quadratic = False
    first_caution = 1e-2
    """See `curvature`."""

    def __init__(self, b: Array, weights: Array) -> None:
        self.b, self.weights = b, weights

    @abstractmethod
    def excess(self, z: Array) -> Array:
        """ℓ above its infimum, for each observation and maybe each task."""

    @abstractmethod
    def slopes(self, z: Array) -> Array: ...

    @abstractmethod
    def curvature(self, z: Array, y: Array, caution: float) -> Curvature:
        """ℓ″ at z, whose slopes are y. Where ℓ is nearly straight, `caution`, up to 1, stiffens it."""

    @abstractmethod
    def gaps(self, z: Array, y: Array) -> Array:
        """ℓ(z) + ℓ*(y) − yz, laid out as `excess`, for a y in the domain of ℓ*."""

    @abstractmethod
    def nearest(self, y: Array) -> Array:
        """In the domain of ℓ*, which is convex and holds 0."""

    @abstractmethod
    def room(self, y: Array) -> Curvature:
        """How freely each slope can move within that domain."""

    @abstractmethod
    def constant_fit(self) -> Array:
        """At or near the best z that is the same for all observations, as a column."""

    def _floored(self, curvature: Array, least: Entries) -> Curvature:
        return Curvature(self.weights * np.maximum(curvature, least + LEAST_CURVATURE))

    def total(self, values: Array) -> float:
        return float((values @ self.weights).sum())

    def value(self, z: Array) -> float:
        """Above `least`."""
        return self.total(self.excess(z))

    def score(self, z: Array) -> float:
        return self.value(z) / float(self.weights.sum())

    @cached_property
    def rounding(self) -> float:
        """The `value` that rounding in z alone can cause."""
        return 0.0

    def is_receding(self, z: Array) -> bool:
        """Whether every observation's loss falls for ever along z."""
        return False

    def tails(self, y: Array) -> Array | None:
        """How far the slopes are from the limits that they approach as z goes to infinity."""
        return None


class Ramp(Loss):
    """The slope is (z − b) / width, held between two limits: the squared loss, Huber's, or a rounded pinball."""

    metric = "mean_huber_loss"
    first_caution = 1.0

    def __init__(self, b: Array, weights: Array, low: float, high: float, width: float = 1.0) -> None:
        super().__init__(b, weights)
        self.low, self.high, self.width = low, high, width

    def excess(self, z: Array) -> Array:
        y = self.slopes(z)
        return y * (z - self.b - self.width / 2 * y)

    def slopes(self, z: Array) -> Array:
        return self.nearest((z - self.b) / self.width)

    def curvature(self, z: Array, y: Array, caution: float) -> Curvature:
        # With full caution this is the parabola that lies above the loss, as in reweighted least squares.
        secant = np.abs(y[0]) / np.maximum(np.abs(z - self.b)[0], TINY)
        return Curvature(self.weights * np.where((self.low < y) & (y < self.high), 1 / self.width, caution * secant)[0])

    def gaps(self, z: Array, y: Array) -> Array:
        own = self.slopes(z)
        return (own - y) * (z - self.b - self.width / 2 * (own + y))

    def nearest(self, y: Array) -> Array:
        return np.minimum(np.maximum(y, self.low), self.high)

    def room(self, y: Array) -> Curvature:
        inward = np.minimum(y[0] - self.low, self.high - y[0]) / (self.high - self.low)
        return Curvature(self.weights * (inward + 1e-13))

    def rounded(self, y: Array, width: float) -> "Ramp":
        """The augmented Lagrangian at the multipliers y."""
        return Ramp(self.b - width * y, self.weights, self.low, self.high, self.width + width)

    def constant_fit(self) -> Array:
        share = self.low / (self.low - self.high)
        return np.array([[np.quantile(self.b[0], share, weights=self.weights, method="inverted_cdf")]])

    @cached_property
    def rounding(self) -> float:
        return self.value(self.b * (1 + 1e-14))


class Squared(Ramp):
    metric = "mean_squared_error"
    is_quadratic = True

    def __init__(self, b: Array, weights: Array) -> None:
        super().__init__(b, weights, -np.inf, np.inf)
        self.tasks = len(b)

    def slopes(self, z: Array) -> Array:
        return z - self.b

    def excess(self, z: Array) -> Array:
        return 0.5 * (z - self.b) ** 2

    def gaps(self, z: Array, y: Array) -> Array:
        return self.excess(z - y)

    def nearest(self, y: Array) -> Array:
        return y

    def curvature(self, z: Array, y: Array, caution: float) -> Curvature:
        return Curvature(self.weights)

    def room(self, y: Array) -> Curvature:
        return Curvature(self.weights)

    def constant_fit(self) -> Array:
        return Curvature(self.weights).level(self.weights * self.b)

    def score(self, z: Array) -> float:
        return 2 * super().score(z) / self.tasks


class Pinball(Ramp):
    metric = "mean_pinball_loss"
    largest_curvature = np.inf

    def __init__(self, b: Array, weights: Array, quantile: float) -> None:
        super().__init__(b, weights, -quantile, 1 - quantile, 0.0)

    def slopes(self, z: Array) -> Array:
        return np.where(z > self.b, self.high, np.where(z < self.b, self.low, 0.0))


def _usual(wrong: Array) -> Array:
    """A usual curvature, from each row's chance of a wrong class. It fades for a row that is far beyond doubt.

    Such a row may hold a sentinel value, whose square would turn any fixed curvature into a wall.
    """
    return np.asarray(np.minimum(wrong.mean() / 2, 1e8 * wrong))


class Logistic(Loss):
    metric = "log_loss"
    largest_curvature = 0.25

    @cached_property
    def _signs(self) -> Array:
        return 2 * self.b - 1

    def excess(self, z: Array) -> Array:
        margins = self._signs * z
        return np.asarray(np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0))

    def slopes(self, z: Array) -> Array:
        return np.asarray(-self._signs / (1 + np.exp(self._signs * z)))

    def curvature(self, z: Array, y: Array, caution: float) -> Curvature:
        wrong = np.abs(y[0])
        return self._floored(wrong * (1 - wrong), caution * _usual(wrong))

    def gaps(self, z: Array, y: Array) -> Array:
        wrong = np.abs(y)
        entropy = wrong * np.log(wrong + TINY) + (1 - wrong) * np.log1p(-wrong * (wrong < 1))
        return np.asarray(self.excess(z) + entropy - y * z)

    def nearest(self, y: Array) -> Array:
        return np.minimum(np.maximum(y, -self.b), 1 - self.b)

    def room(self, y: Array) -> Curvature:
        return self.curvature(y, y, 0.0)

    def constant_fit(self) -> Array:
        return np.log([[self.total(self.b) / self.total(1 - self.b)]])

    def is_receding(self, z: Array) -> bool:
        return bool((self._signs * z > 0).all())

    def tails(self, y: Array) -> Array:
        return np.abs(y)


class Poisson(Loss):
    metric = "mean_poisson_deviance"
    largest_curvature = np.inf

    def __init__(self, b: Array, weights: Array) -> None:
        super().__init__(b, weights)
        self.least = self.total(b * (1 - np.log(b + TINY)))

    def excess(self, z: Array) -> Array:
        return _divergence(z, self.b)

    def slopes(self, z: Array) -> Array:
        return np.exp(z) - self.b

    def curvature(self, z: Array, y: Array, caution: float) -> Curvature:
        return self._floored(np.maximum(np.exp(z), caution * self.b)[0], 0.0)

    def gaps(self, z: Array, y: Array) -> Array:
        return _divergence(z, y + self.b)

    def nearest(self, y: Array) -> Array:
        return np.maximum(y, -self.b)

    def room(self, y: Array) -> Curvature:
        return self._floored((y + self.b)[0], 0.0)

    def constant_fit(self) -> Array:
        return np.log([[self.total(self.b) / self.weights.sum()]])

    def score(self, z: Array) -> float:
        return 2 * super().score(z)

    @cached_property
    def rounding(self) -> float:
        return 1e-26 * self.total(self.b)

    def is_receding(self, z: Array) -> bool:
        return not self.b.any() and bool((z < 0).all())

    def tails(self, y: Array) -> Array:
        return y + self.b


def _divergence(z: Array, mean: Array) -> Array:
    """e^z − mean·z, above its infimum. Near there, in a form that does not cancel."""
    offset = z - np.log(mean + TINY)
    return np.where(np.abs(offset) < 1, mean * (np.expm1(offset) - offset), np.exp(z) - mean * (1 + offset))


class Multinomial(Loss):
    metric = "log_loss"
    largest_curvature = 0.5

    def __init__(self, b: Array, weights: Array, classes: int) -> None:
        super().__init__(b, weights)
        self.tasks = classes
        self._truth = b[0].astype(np.int64), np.arange(b.size)

    def _margins(self, z: Array) -> Array:
        """Of each class over the true one."""
        return np.asarray(z - z[self._truth])

    def _rivals(self, z: Array) -> tuple[Array, Array]:
        """e^(margin − top) of the other classes, and top, the largest margin."""
        margins = self._margins(z)
        top = margins.max(axis=0)
        rivals = np.exp(margins - top)
        rivals[self._truth] = 0.0
        return rivals, top

    def excess(self, z: Array) -> Array:
        rivals, top = self._rivals(z)
        return np.asarray(top + np.log1p(rivals.sum(axis=0) + np.expm1(-top)))

    def slopes(self, z: Array) -> Array:
        rivals, top = self._rivals(z)
        return self._completed(rivals / (rivals.sum(axis=0) + np.exp(-top)))

    def _completed(self, rivals: Array) -> Array:
        """The true class's slope from the others', which keeps its digits when they are tiny."""
        rivals[self._truth] = -rivals.sum(axis=0)
        return rivals

    def curvature(self, z: Array, y: Array, caution: float) -> Curvature:
        probabilities, spread = y.copy(), caution * _usual(-y[self._truth])
        probabilities[self._truth] = np.maximum(1 + probabilities[self._truth], 0)
        return Curvature(self.weights, (1 - spread) * probabilities + spread / self.tasks)

    def gaps(self, z: Array, y: Array) -> Array:
        rivals, wrong = self.tails(y), np.minimum(-y[self._truth], 1)
        entropy = (1 - wrong) * np.log1p(-wrong * (wrong < 1))
        return np.asarray(self.excess(z) + entropy + (rivals * (np.log(rivals + TINY) - self._margins(z))).sum(axis=0))

    def nearest(self, y: Array) -> Array:
        rivals = self.tails(y)
        return self._completed(rivals / np.maximum(rivals.sum(axis=0), 1))

    def room(self, y: Array) -> Curvature:
        return self.curvature(y, y, 0.0)

    def constant_fit(self) -> Array:
        shares = np.log(np.bincount(self._truth[0], self.weights, self.tasks))
        return np.asarray(shares - shares.mean())[:, None]

    def is_receding(self, z: Array) -> bool:
        return int(np.count_nonzero(self._margins(z) < 0)) == z.size - self.b.size

    def tails(self, y: Array) -> Array:
        rivals = np.maximum(y, 0)
        rivals[self._truth] = 0.0
        return rivals
