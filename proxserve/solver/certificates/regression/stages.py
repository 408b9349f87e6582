"""Checks of regressions, written so that the two passes over A of many can be made as matrix products."""

from abc import ABC, abstractmethod
from collections.abc import Generator

import numpy as np

from proxserve.arrays import Array, Matrix
from proxserve.solver.certificates.regression.columns import CheckedColumns
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control
from proxserve.solver.problems.datafit import product
from proxserve.solver.problems.terms import Hints

Stages = Generator[Array, Array, Verdict]
"""Yields Xᵀ and is sent (AX)ᵀ; then may yield some Θ and is sent ΘA. All four have one row per task."""


class Staged(ABC):
    """A certificate whose check can pause for its products."""

    columns: CheckedColumns

    @abstractmethod
    def stages(self, x: Array, control: Control, thorough: bool, exhausted: bool, hints: Hints | None) -> Stages: ...

    def check(
        self, x: Array, control: Control, thorough: bool, exhausted: bool = False, hints: Hints | None = None
    ) -> Verdict:
        """The dual point's products are taken in good coordinates, where they keep their digits."""
        stages = self.stages(x, control, thorough, exhausted, hints)
        try:
            rows = stages.send(_images(self.columns.given.A, next(stages)))
            stages.send(_correlations(self.columns.good.A, rows).reshape(len(rows), -1))
        except StopIteration as end:
            verdict: Verdict = end.value
        return verdict


def check_together(A: Matrix, checks: list[Stages]) -> list[Verdict]:
    verdicts: dict[int, Verdict] = {}
    asked = {number: next(check) for number, check in enumerate(checks)}
    for multiply in _images, _correlations:
        if not asked:
            break
        blocks = list(asked.values())
        stacked = blocks[0] if len(blocks) == 1 else np.vstack(blocks)
        products = multiply(A, stacked).reshape(len(blocks), len(blocks[0]), -1)
        for number, answer in zip(list(asked), products, strict=True):
            try:
                asked[number] = checks[number].send(answer)
            except StopIteration as end:
                verdicts[number] = end.value
                del asked[number]
    return [verdicts[number] for number in range(len(checks))]


def _images(A: Matrix, rows: Array) -> Array:
    return product(A, rows.T)


def _correlations(A: Matrix, rows: Array) -> Array:
    return np.ascontiguousarray((rows[0] if len(rows) == 1 else rows) @ A)
