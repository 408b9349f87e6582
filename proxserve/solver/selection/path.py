"""A family's solutions along a sequence of λ."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.jobs.results import Termination
from proxserve.schema.kinds.strengths import Path
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import INTERRUPTIONS
from proxserve.solver.driver.loop import Outcome
from proxserve.solver.kinds.family import Family, Fit
from proxserve.solver.selection.batches import run_ahead


def strengths_of(path: Path | None, family: Family) -> Array:
    path = path or Path()
    if path.lambdas is not None:
        return path.lambdas.vector.copy()
    ratios = np.geomspace(1, path.min_ratio or family.default_min_ratio, path.count or family.default_count)
    return family.lambda_max() * ratios


def follow(
    family: Family, strengths: Array, share: float = 1.0, after: "FittedPath | None" = None, **labels: int
) -> Iterator[tuple[int, Outcome]]:
    """From the largest λ down, each starting at the last solution. Ends after an interruption."""
    setting, x, order = family.setting, family.start, np.argsort(-strengths, kind="stable").tolist()
    if after is not None and (fitted := len(after.fits)):
        x, order = after.verdict(order[fitted - 1]).x, order[fitted:]
    is_within_solve = setting.journal is not None and setting.journal.is_within_solve
    batching = family.for_batches(strengths.size) if setting.options.tol > 0 and order and not is_within_solve else None
    ready: list[tuple[Outcome, bool]] = []

    def begin(index: int) -> float:
        setting.trace.begin(**{"lambda": float(strengths[index])}, lambda_index=index, **labels)
        return share * float(strengths[index])

    for position, index in enumerate(order):
        if batching and not ready:
            ready = run_ahead(family, batching, map(begin, order[position : position + batching.size]), x)
        outcome, stands = ready.pop(0) if ready else (None, False)
        if outcome is None or not stands:
            batching = None  # The method's word is not good enough on this data.
            outcome = family.solve(begin(index), x if outcome is None else outcome.verdict.x)
        yield index, outcome
        if outcome.termination in INTERRUPTIONS:
            return
        x = outcome.verdict.x


@dataclass
class FittedPath:
    """The fits so far."""

    strengths: Array
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    """By their places among the strengths, in the order of solving. Their verdicts are those of `fits`."""
    fits: dict[int, Fit] = field(default_factory=dict)

    def add(self, index: int, outcome: Outcome) -> None:
        x = outcome.verdict.x
        is_held = x != 0
        support = is_held.nonzero()[0] if x.size < 10**5 or 2 * np.count_nonzero(is_held) < x.size else None
        verdict = outcome.verdict._replace(x=x if support is None else x[support])
        self.fits[index] = Fit(float(self.strengths[index]), verdict, support, x.size)
        self.outcomes[index] = replace(outcome, verdict=verdict)

    def termination(self, warn: Callable[[str], None]) -> Termination:
        """A claim only if it holds at every λ that has a solution."""
        *_, last = outcomes = [each for each in self.outcomes.values() if not each.escaped] or [*self.outcomes.values()]
        failures = Counter(each.termination for each in outcomes if each.termination != each.verdict.claim)
        count = self.strengths.size
        if escaped := [self.strengths[index] for index, each in self.outcomes.items() if each.escaped]:
            warn(f"at {len(escaped)} of the {count} λ, from {max(escaped):g} down, separable data leave no solution")
        for cause, times in failures.items():
            if cause in INTERRUPTIONS:
                warn(f"the path was stopped at λ number {len(self.fits)} of {count}")
            else:
                warn(f"{times} of the {count} λ ended as {cause}; path.gaps tells which are proven")
        return last.termination if last.termination in INTERRUPTIONS else next(iter(failures), last.termination)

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
