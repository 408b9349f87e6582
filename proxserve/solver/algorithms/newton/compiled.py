"""A group penalty whose sums run in kernels. Certificates keep the plain one, so they share no code with this."""

from typing import Self

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.kernels.measures import measure_blocks, number_blocks, slope_of_blocks
from proxserve.solver.problems.regulariser import Blocks, Grouped, Penalty


class CompiledGrouped(Grouped):
    def restricted(self, entries: Indices) -> Self:
        labels, of_entry, starts = (
            self.blocks.of_entry[entries],
            np.empty_like(entries),
            np.empty(entries.size + 1, int),
        )
        count = number_blocks(labels, members := labels.argsort(kind="stable"), of_entry, starts)
        return type(self)(self.table.take(entries, axis=1), Blocks(of_entry, members, starts[: count + 1]))

    def _measured(self, x: Array) -> tuple[Array, float, float]:
        lengths = np.zeros(self.blocks.starts.size - 1)
        return lengths, *measure_blocks(self.table, self.blocks.of_entry, x, lengths)

    def lengths(self, x: Array) -> Array:
        return self._measured(x)[0]

    def norm(self, x: Array) -> float:
        return self._measured(x)[1]

    def value(self, x: Array) -> float:
        _, norm, ridge = self._measured(x)
        return norm + ridge

    def subgradient(self, x: Array, v: Array) -> Array:
        slope_of_blocks(self.table, self.blocks.of_entry, self.lengths(x), x, slope := np.empty(x.size))
        return slope


def compiled(penalty: Penalty) -> Penalty:
    return CompiledGrouped(penalty.table, penalty.blocks) if isinstance(penalty, Grouped) else penalty
