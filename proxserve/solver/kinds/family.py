"""What paths and cross-validation ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from proxserve.arrays import Array, Indices, Mask
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.driver.context import Setting
from proxserve.solver.driver.loop import Outcome

NOTHING_LEAVES_ZERO = "nothing that is penalised leaves zero at any λ, so λ_max is 0"
APPROXIMATE = "λ is approximate: the fit of the unpenalised columns, which λ_max needs, did not converge"


class Fits(NamedTuple):
    """The solutions at some λ that ended alike, a row for each. A wide path would hold gigabytes of their zeros."""

    x: Array
    """Just the entries of the support."""
    support: Indices
    size: int
    intercepts: Array | None
    objectives: Array
    gaps: Array
    ending: Outcome
    """What they share. Its verdict has no point and no figures."""

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        x, intercept, objective, gap, *_ = verdict = outcome.verdict
        support, figures = (x != 0).nonzero()[0], np.array([[objective], [gap]])
        intercepts = None if intercept is None else np.array([intercept])
        ending = replace(outcome, verdict=verdict._replace(x=np.empty(0)))
        return cls(x[None, support], support, x.size, intercepts, figures[0], figures[1], ending)

    def rows(self, chosen: slice) -> "Fits":
        intercepts = None if self.intercepts is None else self.intercepts[chosen]
        figures = self.objectives[chosen], self.gaps[chosen]
        return Fits(self.x[chosen], self.support, self.size, intercepts, *figures, self.ending)

    def point(self, row: int) -> Array:
        x = np.zeros(self.size)
        x[self.support] = self.x[row]
        return x

    def outcome(self, row: int) -> Outcome:
        intercept = None if self.intercepts is None else self.intercepts[row]
        intercept = float(intercept) if isinstance(intercept, float) else intercept
        verdict = self.ending.verdict._replace(x=self.point(row), intercept=intercept)
        verdict = verdict._replace(objective=float(self.objectives[row]), relative_gap=float(self.gaps[row]))
        return replace(self.ending, verdict=verdict)


class Fold(NamedTuple):
    """A model without some observations, and its scores on them."""

    family: "Family"
    """On the data that is not held out."""
    share: float
    """Of the weight. λ is scaled by it, so that it means the same beside a mean loss."""
    scores: Callable[[Fits], Array]
    note: str | None = None


class Lead(Protocol):
    """Runs ahead along a path, and checks its points together."""

    is_traced: bool
    """Whether it writes the trace of its solves itself."""

    def ahead(self, strengths: Array, start: Array, begin: Callable[[int], None]) -> Fits | None:
        """At the first few of these λ, which fall; None once it cannot go on. Only a gap within `tol` is a proof.

        If it is traced, it calls `begin` with each λ's place.
        """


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

    def lead(self, count: int) -> Lead | None:
        """For a path of this many λ, if that pays."""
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
    def path_solution(self, parts: list[Fits]) -> dict[str, Any]:
        """The fields of a path that are this kind's own, with a row for each λ."""

    def is_costly(self, x: Array) -> bool:
        """Whether this solution is already in the costly tail."""
        return False

    def written_out(self, x: Array) -> Array:
        """An iterate as the flattened variable."""
        return x
