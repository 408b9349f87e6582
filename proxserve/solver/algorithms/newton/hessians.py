"""The Hessian of the loss on a working set, with the intercepts eliminated: written out, or as columns of the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from proxserve.arrays import Array, Indices, Matrix
from proxserve.solver.control import Control
from proxserve.solver.designs.design import BAND_ENTRIES, Block
from proxserve.solver.functions.losses.hessian import LossHessian
from proxserve.solver.functions.penalties.groups import Blocks
from proxserve.solver.kernels import blocks as kernels
from proxserve.solver.kernels.cholesky import take_square

# Costs are in entries read by a sweep, as for the lasso; the constants are measured.
ENTRY_COST = 150
PRODUCTS_PER_ENTRY = 12
"""Multiplications that a matrix product does in that time."""


class Hessian(ABC):
    """Its products, its diagonal blocks, and sweeps over them."""

    entries: Indices
    """Their places in x."""
    cost: float
    """Of one sweep."""

    @cached_property
    def diagonal(self) -> Array:
        """Positive. A constant column has no correlation, so any number does for it."""
        places = np.arange(self.entries.size + 1)
        diagonal = self._squares(places[:-1], places, self.entries.size)
        return diagonal if diagonal.min() > 0 else np.where(diagonal > 0, diagonal, max(diagonal.max(), 0) or 1.0)

    def squares(self, blocks: Blocks) -> Array:
        """Of the blocks, end to end."""
        squares = self._squares(blocks.members, blocks.starts, blocks.squared_sizes())
        kernels.place_diagonal(self.diagonal, blocks.members, blocks.starts, squares)
        return squares

    @abstractmethod
    def _squares(self, members: Indices, starts: Indices, count: int) -> Array: ...

    @abstractmethod
    def times(self, step: Array) -> Array: ...

    @abstractmethod
    def sweep(self, *arguments: Any) -> tuple[int, float, float]:
        """The kernel, given all its arguments from `table` on."""


class GramHessian(Hessian):
    """The corner of a matrix, once for each task."""

    def __init__(self, entries: Indices, gram: Array, width: int) -> None:
        self.entries, self._gram, self._width = entries, gram, width
        self.cost = entries.size * (width + ENTRY_COST)

    def _squares(self, members: Indices, starts: Indices, count: int) -> Array:
        kernels.gram_squares(self._gram, self._width, members, starts, squares := np.empty(count))
        return squares

    def times(self, step: Array) -> Array:
        corner = self._gram[: self._width, : self._width]
        return np.ravel(corner @ step if step.size == self._width else step.reshape(-1, self._width) @ corner)

    def sweep(self, *arguments: Any) -> tuple[int, float, float]:
        return kernels.sweep_gram_blocks(self._gram, self._width, *arguments)

    def written(self, chosen: Indices) -> Array:
        tasks, columns = np.divmod(chosen, self._width)
        take_square(self._gram, columns, square := np.empty((chosen.size, chosen.size)))
        return square * (tasks == tasks[:, None]) if self.entries.size > self._width else square


class ColumnHessian(Hessian):
    """Entry e is the coefficient of column `column_of[e]` of the block in task `task_of[e]`."""

    def __init__(
        self, entries: Indices, block: Block, column_of: Indices, task_of: Indices, shape: tuple[int, int]
    ) -> None:
        self.entries, self._block, self._column_of, self._task_of = entries, block, column_of, task_of
        self._shape, width = shape, block.offsets.size
        self._probabilities, self._offsets = np.empty((0, 0)), block.offsets[column_of, None]
        is_dense, parts = block.data.size and not block.rows.size, (block.data, block.rows, block.starts)
        self._columns: Matrix = (
            block.data.reshape(width, -1) if is_dense else sparse.csr_array(parts, (width, shape[1]))
        )
        """One row per column of the block."""
        read = np.diff(block.starts)[column_of].sum()
        self.cost = (4.0 if block.rows.size else 2.0) * read + ENTRY_COST * entries.size

    def _call(self, kernel: Callable[..., Any], *others: Any) -> Any:
        return kernel(*self._block[:3], self._column_of, self._task_of, self._probabilities, self._offsets, *others)

    def _squares(self, members: Indices, starts: Indices, count: int) -> Array:
        self._call(kernels.column_squares, np.zeros(self._shape[1]), members, starts, squares := np.empty(count))
        return squares

    def sweep(self, *arguments: Any) -> tuple[int, float, float]:
        outcome: tuple[int, float, float] = self._call(kernels.sweep_column_blocks, np.zeros(self._shape), *arguments)
        return outcome

    def _image(self, step: Array) -> Array:
        coefficients = np.zeros((self._shape[0], self._block.offsets.size))
        coefficients[self._task_of, self._column_of] = step
        return np.asarray(coefficients @ self._columns)

    def _back(self, image: Array) -> Array:
        return np.asarray((self._columns @ image.T)[self._column_of, self._task_of])

    def times(self, step: Array) -> Array:
        offsets = self._offsets[:, 0]
        shifts = np.bincount(self._task_of, offsets * step)
        return np.asarray(self._back(self._image(step)) - offsets * shifts[self._task_of])


class CoupledHessian(ColumnHessian):
    """That of the multinomial loss. The block holds the weights; the entries ascend by task."""

    def __init__(
        self, entries: Indices, block: Block, column_of: Indices, task_of: Indices, curvature: LossHessian, centre: bool
    ) -> None:
        assert curvature.probabilities is not None
        p = np.ascontiguousarray(curvature.probabilities)
        super().__init__(entries, block, column_of, task_of, (p.shape[0], p.shape[1]))
        self._probabilities, self.cost = p, 2 * self.cost
        self._coupling, self._offsets = LossHessian(np.ones(p.shape[1]), p), np.empty((entries.size, 0))
        if centre:
            roots = np.sqrt(curvature.weights)
            levels = (roots * self._coupling.times(level[:, None]) for level in curvature.level_root.T)
            self._offsets = np.column_stack([self._back(level) for level in levels])

    def times(self, step: Array) -> Array:
        return np.asarray(self._back(self._coupling.times(self._image(step))) - self._offsets @ (step @ self._offsets))

    def gram_cost(self) -> float:
        return self._shape[1] * self.entries.size * (self.entries.size / PRODUCTS_PER_ENTRY + 20)

    def as_gram(self, control: Control) -> GramHessian:
        size, p = self.entries.size, self._probabilities
        ends = np.searchsorted(self._task_of, np.arange(len(p) + 1))
        spans = [(task, slice(*ends[task : task + 2])) for task in range(len(p)) if ends[task] < ends[task + 1]]
        gram, within = np.zeros((size, size), order="F"), [np.zeros(2 * (span.stop - span.start,)) for _, span in spans]
        columns = self._columns.tocsc() if sparse.issparse(self._columns) else self._columns
        height = max(256, BAND_ENTRIES // size)
        for first in range(0, p.shape[1], height):
            control.check()
            rows = slice(first, first + height)
            band = (columns[:, rows].toarray() if sparse.issparse(columns) else columns[:, rows])[self._column_of]
            # Within a task p − p² is formed first, since the difference of the two products would cancel.
            for (task, span), square in zip(spans, within, strict=True):
                square += (band[span] * (p[task, rows] * (1 - p[task, rows]))) @ band[span].T
                band[span] *= p[task, rows]
            gram = blas.dsyrk(-1.0, band.T, 1.0, gram, trans=1, overwrite_c=1)
        gram = gram + gram.T
        for (_, span), square in zip(spans, within, strict=True):
            gram[span, span] = square
        return GramHessian(self.entries, np.ascontiguousarray(gram - self._offsets @ self._offsets.T), size)
