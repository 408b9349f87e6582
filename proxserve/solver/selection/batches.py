"""Letting a method run ahead along a path on its own word, and then checking its points together.

One check reads all of A twice. As matrix products, thirty cost little more.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.regression.stages import Staged, Stages, check_together
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import INTERRUPTIONS, Control
from proxserve.solver.driver.loop import Outcome
from proxserve.solver.kinds.family import Batching, Family
from proxserve.solver.problems.terms import Hints


def run_ahead(family: Family, batching: Batching, strengths: Iterable[float], x: Array) -> list[tuple[Outcome, bool]]:
    """Each outcome, with its true verdict, and whether it stands. It ends early at one that claims nothing."""
    outcomes, checks = [], []
    for strength in strengths:
        deferred = _Deferred(family.certificate(strength))
        outcomes.append(family.setting.drive(deferred, batching.family.states(strength, x)))
        checks += deferred.checks
        x = outcomes[-1].verdict.x
        if not deferred.checks:
            break
    verdicts, tol = check_together(batching.A, checks), family.setting.options.tol
    pairs = zip(outcomes, verdicts, strict=False)
    checked = [(replace(outcome, verdict=verdict), verdict.relative_gap <= tol) for outcome, verdict in pairs]
    # Rounding may have stopped the method only because it works on reduced data.
    return checked + [(last, last.termination in INTERRUPTIONS or not last.stalled) for last in outcomes[len(checks) :]]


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
