"""Verdicts, counted by family and by change."""

import time
from collections import Counter, defaultdict
from dataclasses import dataclass

from tests.honesty.cases import case, verdict_on
from tests.honesty.judge import FAILED, FALSE, PROVEN, UNPROVEN, VERDICTS

LEAST_PROVEN = 0.97


@dataclass(frozen=True)
class Outcome:
    seed: int
    family: str
    changes: list
    is_harsh: bool
    method: str
    verdict: str
    reason: str
    seconds: float

    @property
    def needs_proof(self):
        return self.method == "auto" and not self.is_harsh

    @property
    def is_excused(self):
        """A named method that merely ran out of its few iterations."""
        return self.verdict == UNPROVEN and self.method != "auto"

    def __str__(self):
        how = [*self.changes, *["harsh"] * self.is_harsh, *[self.method] * (self.method != "auto")]
        return f"{self.verdict:8} {self.seed:6} {self.family} ({', '.join(how)}; {self.seconds:.2f} s): {self.reason}"


def trial(seed):
    found, started = case(seed), time.monotonic()
    verdict = verdict_on(found)
    seconds = time.monotonic() - started
    return Outcome(seed, found.family, found.changes, found.is_harsh, found.solver["method"], *verdict, seconds)


def proven_share(outcomes):
    return sum(outcome.verdict == PROVEN for outcome in outcomes) / len(outcomes) if outcomes else 1.0


def faults(outcomes):
    return [outcome for outcome in outcomes if outcome.verdict in (FALSE, FAILED)]


def passes(outcomes):
    return not faults(outcomes) and proven_share([each for each in outcomes if each.needs_proof]) >= LEAST_PROVEN


def _table(title, outcomes, row_of):
    rows = defaultdict(Counter)
    for outcome in outcomes:
        rows[row_of(outcome)].update(["count", outcome.verdict])
    columns = ["count", *VERDICTS]
    lines = [(title, columns), *((row, [rows[row][column] for column in columns]) for row in sorted(rows))]
    return "".join(f"{name:26}{''.join(f'{cell:>10}' for cell in cells)}\n" for name, cells in lines)


def summary(outcomes):
    everyday = [outcome for outcome in outcomes if outcome.needs_proof]
    others = [outcome for outcome in outcomes if not outcome.needs_proof]
    automatic = [outcome for outcome in outcomes if outcome.method == "auto"]
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    return "\n".join(
        [
            _table("Family", everyday, lambda outcome: outcome.family),
            _table("First change", everyday, lambda outcome: outcome.changes[0]),
            _table("Only honesty is asked", others, lambda outcome: outcome.method.replace("auto", "auto, harsh")),
            f"{verdicts[FALSE]} false claims and {verdicts[FAILED]} failures in {len(outcomes)} problems.",
            f"auto proved {proven_share(everyday):.1%} of the everyday ones, where {LEAST_PROVEN:.0%} is asked, "
            f"and {proven_share(automatic):.1%} with the harsh ones.",
        ]
    )
