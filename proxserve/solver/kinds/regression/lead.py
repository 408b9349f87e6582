"""Running ahead along a regression's path, and then checking the points together.

One check reads all of A twice. As matrix products, thirty cost little more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.algorithms.following import Proposals
from proxserve.solver.certificates.regression.path import PathCertificate
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.driver.loop import Outcome
from proxserve.solver.kinds.family import Family, Fits
from proxserve.solver.problems.datafit import fitted_at
from proxserve.solver.problems.sample import Reduced
from proxserve.solver.problems.terms import Hints

STRETCH_ENTRIES, SHORTEST_STRETCH, LONGEST_TRUSTED_STRETCH = 4e6, 4, 34
MOST_FAILURES = 4
"""Beyond those, most points must pass their check, or the method's word is not good enough on this data."""
PROVEN = Outcome("optimal", Verdict(np.empty(0), None, np.nan, np.nan), 0)


class Proposer(Protocol):
    """A method whose points are checked later."""

    def propose(self, strengths: Array, count: int, start: Array, begin: Callable[[int], None]) -> Proposals:
        """At up to `count` of the first strengths; at none if it cannot go on."""


@dataclass
class CheckedLead:
    """A proposer, and the checks of its points: those that fail the first get the next."""

    proposer: Proposer
    certificates: list[PathCertificate]
    """The last is on the data as given."""
    reduced: Reduced | None
    """What the proposer works on, if not that."""
    tol: float
    control: Control
    is_traced: bool
    _patience: int = MOST_FAILURES

    def ahead(self, strengths: Array, start: Array, begin: Callable[[int], None]) -> Fits | None:
        count = min(int(np.count_nonzero(strengths)), max(int(STRETCH_ENTRIES / start.size), SHORTEST_STRETCH))
        try:
            return self._checked(strengths, count, start, begin) if count and self._patience >= 0 else None
        except Interrupted:  # The driver then stops at its start.
            return None

    def _checked(self, strengths: Array, count: int, start: Array, begin: Callable[[int], None]) -> Fits | None:
        X, support, intercepts = self.proposer.propose(strengths, count, start, begin)
        if not len(X):
            return None
        fitting, tasks = self.certificates[-1].fitting, intercepts.shape[1]
        if self.reduced is not None:
            intercepts = self.reduced.means[-tasks:] - fitted_at(self.reduced.means, X, support, tasks)
        elif fitting.loss.is_shiftable:
            intercepts = intercepts - intercepts.mean(axis=1, keepdims=True)

        objectives, gaps, rows = np.empty(len(X)), np.empty(len(X)), np.arange(len(X))
        for certificate in self.certificates:
            levels = intercepts[rows] - fitting.shift if certificate.fitting.fit_intercept else None
            objectives[rows], gaps[rows] = certificate.check(strengths[rows], X[rows], support, levels, self.control)
            if not (rows := rows[~(gaps[rows] <= self.tol)]).size:
                break
        self._patience = min(self._patience + len(X) - 2 * rows.size, MOST_FAILURES)
        levels = (intercepts[:, 0] if tasks == 1 else intercepts) if fitting.fit_intercept else None
        return Fits(X, support, start.size, levels, objectives, gaps, PROVEN)


@dataclass
class Trusted:
    """A family's own method, stopped at the first point that it believes in."""

    family: Family
    tasks: int

    def propose(self, strengths: Array, count: int, start: Array, begin: Callable[[int], None]) -> Proposals:
        points, intercepts = [], []
        for place, strength in enumerate(strengths[: min(count, LONGEST_TRUSTED_STRETCH)].tolist()):
            begin(place)
            certificate = _Trusting(self.family.certificate(strength))
            outcome = self.family.setting.drive(certificate, self.family.states(strength, start))
            if outcome.termination != "optimal":
                break
            points.append(start := outcome.verdict.x)
            intercepts.append(np.full(self.tasks, outcome.verdict.intercept))
        X = np.reshape(points, (-1, start.size))
        (support,) = np.nonzero(X.any(axis=0))
        return Proposals(X[:, support] + 0.0, support, np.array(intercepts))


@dataclass
class _Trusting:
    certificate: Certificate

    def __post_init__(self) -> None:
        self.tol, self.scale = self.certificate.tol, self.certificate.scale

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        intercept = 0.0 if hints is None or hints.intercept is None else hints.intercept
        return Verdict(x, intercept, np.nan, 0.0, complete=False)
