"""A family's solutions along a sequence of λ."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.strengths import Path
from proxserve.solver.certificates.stages import Staged, Stages, check_together
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Control
from proxserve.solver.driver import Outcome
from proxserve.solver.families.family import Family, Fit
from proxserve.solver.terms import Hints

INTERRUPTIONS = ("cancelled", "time_limit")


def strengths_of(path: Path | None, family: Family) -> Array:
    path = path or Path()
    if path.lambdas is not None:
        return path.lambdas.vector.copy()
    ratios = np.geomspace(1, path.min_ratio or family.default_min_ratio, path.count or family.default_count)
    return family.null_strength() * ratios


def follow(family: Family, strengths: Array, share: float = 1.0, **labels: int) -> Iterator[tuple[int, Outcome]]:
    """From the largest λ down, each starting at the last solution. Ends after an interruption."""
    setting, x, order = family.setting, family.start, np.argsort(-strengths, kind="stable").tolist()
    ahead = family.for_batches(strengths.size) if setting.options.tol > 0 else None

    def begin(index: int) -> float:
        setting.trace.begin(**{"lambda": float(strengths[index])}, lambda_index=index, **labels)
        return share * float(strengths[index])

    while order:
        # The method runs ahead on its own word, and the points are then checked together, which is far quicker.
        unchecked: dict[int, tuple[_Deferred, Outcome]] = {}
        for index in order[: ahead.size] if ahead else ():
            assert ahead is not None
            strength = begin(index)
            deferred = _Deferred(family.certificate(strength))
            unchecked[index] = deferred, setting.drive(deferred, ahead.family.states(strength, x))
            x = unchecked[index][1].verdict.x
            if not deferred.checks:
                break
        checks = [check for deferred, _ in unchecked.values() for check in deferred.checks]
        verdicts = iter(check_together(ahead.A, checks) if ahead else ())
        for index in list(unchecked) or order[:1]:
            deferred, outcome = unchecked.get(index, (None, None))
            if outcome is not None and deferred is not None and deferred.checks:
                outcome = replace(outcome, verdict=next(verdicts))
            if outcome is None or not _stands(outcome, setting.options.tol, ahead is not None and ahead.family is family):
                start, ahead, strength = x if outcome is None else outcome.verdict.x, None, begin(index)
                outcome = family.solve(strength, start)
            x = outcome.verdict.x
            yield order.pop(0), outcome
            if outcome.termination in INTERRUPTIONS:
                return


def _stands(outcome: Outcome, tol: float, is_on_the_data: bool) -> bool:
    if outcome.termination == outcome.verdict.claim:
        return outcome.verdict.relative_gap <= tol
    return outcome.termination in INTERRUPTIONS or (is_on_the_data and not outcome.stalled)


@dataclass
class _Deferred:
    """Lets the driver stop at the first point that the method believes in, and keeps its check for later."""

    certificate: Certificate
    checks: list[Stages] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.tol, self.scale = self.certificate.tol, self.certificate.scale

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        if thorough:
            return self.certificate.check(x, control, thorough, exhausted, hints)
        self.checks.append(cast(Staged, self.certificate).stages(x, control, thorough, exhausted, hints))
        return Verdict(x, None, np.nan, 0.0, complete=False)


@dataclass
class FittedPath:
    strengths: Array
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    """By their places among the strengths, in the order of solving. Their verdicts are those of `fits`."""
    fits: dict[int, Fit] = field(default_factory=dict)

    def add(self, index: int, outcome: Outcome) -> None:
        x = outcome.verdict.x
        support = np.flatnonzero(x) if 2 * np.count_nonzero(x) < x.size or x.size < 10**5 else None
        verdict = outcome.verdict._replace(x=x if support is None else x[support])
        self.fits[index] = Fit(float(self.strengths[index]), verdict, support, x.size)
        self.outcomes[index] = replace(outcome, verdict=verdict)

    def verdict(self, index: int) -> Verdict:
        _, verdict, support, size = self.fits[index]
        if support is None:
            return verdict
        x = np.zeros(size)
        x[support] = verdict.x
        return verdict._replace(x=x)

    def solution(self, family: Family) -> dict[str, Any]:
        fits = [self.fits[index] for index in sorted(self.fits)]
        return {
            "lambdas": np.array([fit.strength for fit in fits]),
            "objectives": np.array([fit.verdict.objective for fit in fits]),
            "gaps": np.array([fit.verdict.relative_gap for fit in fits]),
            **family.path_solution(fits),
        }
