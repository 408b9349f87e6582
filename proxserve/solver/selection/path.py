"""A family's solutions along a sequence of λ."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.schema.jobs.results import Termination
from proxserve.schema.kinds.strengths import Path
from proxserve.solver.control import INTERRUPTIONS
from proxserve.solver.driver.context import Setting
from proxserve.solver.driver.loop import Outcome
from proxserve.solver.kinds.family import Family, Fits


def strengths_of(path: Path | None, family: Family) -> Array:
    path = path or Path()
    if path.lambdas is not None:
        return path.lambdas.vector.copy()
    count, least = path.count or family.default_count, path.min_ratio or family.default_min_ratio
    return family.lambda_max() * least ** (np.arange(count) / max(count - 1, 1))


def follow(
    family: Family, strengths: Array, share: float = 1.0, after: "FittedPath | None" = None, **labels: int
) -> Iterator[tuple[Indices, Fits]]:
    """From the largest λ down, each starting at the last solution. Ends after an interruption.

    The family's lead goes first. A λ that it leaves unproven is solved by itself, from the point that it proposed.
    """
    setting, x, order = family.setting, family.start, np.argsort(-strengths, kind="stable")
    if after is not None and after.parts:
        x, order = after.parts[-1][1].point(-1), order[after.count :]
    is_within_solve = setting.journal is not None and setting.journal.is_within_solve
    may_lead = setting.options.tol > 0 and setting.log is None and order.size and not is_within_solve
    lead = family.lead(order.size) if may_lead else None

    def begin(place: int) -> None:
        index = int(order[place])
        setting.trace.begin(**{"lambda": float(strengths[index])}, lambda_index=index, **labels)

    def alone(start: Array) -> Fits:
        begin(0)
        return Fits.of(family.solve(share * float(strengths[order[0]]), start))

    while order.size:
        proposed = lead and lead.ahead(share * strengths[order], x, begin)
        lead = lead if proposed else None
        for fits in _runs(proposed, setting.options.tol) if proposed else [alone(x)]:
            indices = order[: len(fits.x)]
            if lead and not fits.gaps[0] <= setting.options.tol:
                fits = alone(fits.point(0))
            elif lead and not lead.is_traced:
                _note_in_trace(setting, strengths[indices], indices, fits, labels)
            yield indices, fits
            if fits.ending.termination in INTERRUPTIONS:
                return
            x, order = fits.point(-1), order[indices.size :]


def _runs(fits: Fits, tol: float) -> list[Fits]:
    """The stretches that are proven, and each other λ by itself."""
    (unproven,) = (~(fits.gaps <= tol)).nonzero()
    if not unproven.size:
        return [fits]
    edges = sorted({0, len(fits.x), *unproven.tolist(), *(unproven + 1).tolist()})
    return [fits.rows(slice(*ends)) for ends in pairwise(edges)]


def _note_in_trace(setting: Setting, strengths: Array, indices: Indices, fits: Fits, labels: dict[str, int]) -> None:
    """Each λ counts as one iteration."""
    columns = fits.objectives, strengths, indices, fits.gaps, (fits.x != 0).sum(axis=1)
    rows = enumerate(zip(*(column.tolist() for column in columns), strict=True), setting.trace.iterations + 1)
    shared = {**labels, "seconds": setting.control.elapsed()}
    setting.trace.extend(
        [
            {
                "iteration": number,
                "objective": value,
                "lambda": strength,
                "lambda_index": index,
                "gap": gap,
                "nonzeros": count,
                **shared,
            }
            for number, (value, strength, index, gap, count) in rows
        ]
    )


@dataclass
class FittedPath:
    """The fits so far."""

    strengths: Array
    parts: list[tuple[Indices, Fits]] = field(default_factory=list)
    """With their places among the strengths, in the order of solving."""

    @property
    def count(self) -> int:
        return sum(indices.size for indices, _ in self.parts)

    @property
    def unsolvable(self) -> list[int]:
        """The places at which separable data leave no solution."""
        return [int(indices[0]) for indices, fits in self.parts if fits.ending.escaped]

    def termination(self, warn: Callable[[str], None]) -> Termination:
        """A claim only if it holds at every λ that has a solution. A part that claims nothing has just one λ."""
        every = [fits.ending for _, fits in self.parts]
        *_, last = endings = [each for each in every if not each.escaped] or every
        failures = Counter(each.termination for each in endings if each.termination != each.verdict.claim)
        count = self.strengths.size
        if escaped := self.strengths[self.unsolvable].tolist():
            warn(f"at {len(escaped)} of the {count} λ, from {max(escaped):g} down, separable data leave no solution")
        for cause, times in failures.items():
            if cause in INTERRUPTIONS:
                warn(f"the path was stopped at λ number {self.count} of {count}")
            else:
                warn(f"{times} of the {count} λ ended as {cause}; path.gaps tells which are proven")
        return last.termination if last.termination in INTERRUPTIONS else next(iter(failures), last.termination)

    def outcome(self, index: int) -> Outcome:
        return next(fits.outcome(indices.tolist().index(index)) for indices, fits in self.parts if index in indices)

    def solution(self, family: Family) -> dict[str, Any]:
        indices, parts = np.concatenate([indices for indices, _ in self.parts]), [fits for _, fits in self.parts]
        fields = {
            "lambdas": self.strengths[indices],
            "objectives": np.concatenate([fits.objectives for fits in parts]),
            "gaps": np.concatenate([fits.gaps for fits in parts]),
            **family.path_solution(parts),
        }
        is_in_order = (indices[1:] > indices[:-1]).all()
        return fields if is_in_order else {name: rows[indices.argsort()] for name, rows in fields.items()}
