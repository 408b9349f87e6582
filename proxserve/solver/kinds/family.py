"""What paths and cross-validation ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from proxserve.arrays import Array, Indices, Mask, Matrix
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.driver.context import Setting
from proxserve.solver.driver.loop import Outcome

NOTHING_LEAVES_ZERO = "nothing that is penalised leaves zero at any λ, so λ_max is 0"
APPROXIMATE = "λ is approximate: the fit of the unpenalised columns, which λ_max needs, did not converge"


class Fold(NamedTuple):
    """A model without some observations, and its score on them."""

    family: "Family"
    """On the data that is not held out."""
    share: float
    """Of the weight. λ is scaled by it, so that it means the same beside a mean loss."""
    score: Callable[[Verdict], float]
    note: str | None = None


class Batching(NamedTuple):
    """How a path runs ahead of its checks."""

    family: "Family"
    """To iterate on: the same one, or one with the same solutions on less data."""
    size: int
    A: Matrix


class Family(ABC):
    """One model on one set of data, at any λ. It may keep what it learnt at one λ for the next."""

    setting: Setting
    start: Array
    metric: str
    """What a fold's score is called."""
    entries: int
    """Of data, as a guide to the work at each λ."""
    default_count, default_min_ratio = 100, 0.01
    has_costly_tail = False
    """Whether small λ cost so much that cross-validation should look no further down than it must."""

    @abstractmethod
    def lambda_max(self) -> float:
        """λ_max."""

    @abstractmethod
    def certificate(self, strength: float) -> Certificate: ...

    @abstractmethod
    def states(self, strength: float, start: Array) -> Iterator[State]: ...

    def solve(self, strength: float, start: Array) -> Outcome:
        return self.setting.drive_from(start, self.certificate(strength), partial(self.states, strength))

    def for_batches(self, count: int) -> Batching | None:
        """How to run ahead of the checks on a path of this many λ, if that pays. The certificates are then `Staged`."""
        return None

    @abstractmethod
    def strata(self) -> Indices:
        """For each observation: its class, or else 0; or −1 if it has no weight."""

    @abstractmethod
    def without(self, held: Mask, setting: Setting) -> Fold: ...

    @abstractmethod
    def solution(self, verdict: Verdict) -> dict[str, Any]:
        """Fields of an `Answer`."""

    @abstractmethod
    def path_solution(self, fits: list["Fit"]) -> dict[str, Any]:
        """The fields of a path that are this kind's own."""

    def is_costly(self, x: Array) -> bool:
        """Whether this solution is already in the costly tail."""
        return False

    def written_out(self, x: Array) -> Array:
        """An iterate as the flattened variable."""
        return x


class Fit(NamedTuple):
    """A verdict without its zeros, of which a wide path would otherwise hold gigabytes."""

    strength: float
    verdict: Verdict
    """Its x holds just the entries of the support."""
    support: Indices | None
    """None for all."""
    size: int
