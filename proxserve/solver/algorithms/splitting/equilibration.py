"""Scales for the rows and the columns of some stacked operators, so that all come to about one length."""

from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Entries
from proxserve.solver.algorithms.base.assembly import Block
from proxserve.solver.functions.function import Proximable
from proxserve.solver.operators.entrywise import collapsed

PASSES = 4


class Scales(NamedTuple):
    """The squares of the factors."""

    columns: Array
    rows: list[Entries]


def equilibrate(blocks: list[Block], size: int, curvature: Array | None, simple: Proximable | None = None) -> Scales:
    """Sinkhorn's iteration on the squared entries. Entries that a function ties together get one scale.

    `curvature` is the diagonal of a Hessian that shares the columns, and `simple` a function of x that does.
    """
    columns = np.ones(size)
    for _ in range(PASSES):
        lengths = np.zeros(size)
        for block, weights in zip(blocks, _rows(blocks, columns), strict=True):
            # Rows that each scale one entry by themselves can follow any column scale, so they do not set it.
            if not (block.operator.is_entrywise and block.function.separable):
                block.operator.squared.add_adjoint(np.full(block.operator.shape[0], weights), lengths)
        if curvature is not None and curvature.any():
            lengths += curvature * (float(lengths @ columns or 1.0) / float(curvature @ columns))
        lengths = _positive(lengths)
        columns = 1 / np.full(size, lengths if simple is None else simple.admissible(lengths))
        columns /= np.exp(np.log(columns).mean())
    return Scales(columns, _rows(blocks, columns))


def _rows(blocks: list[Block], columns: Array) -> list[Entries]:
    lengths = (block.function.admissible(_positive(block.operator.squared.apply(columns))) for block in blocks)
    return [collapsed(1 / length) for length in lengths]


def _positive(lengths: Array) -> Array:
    """An empty row or column is given the mean length."""
    present = lengths > 1e-200
    return lengths if present.all() else np.where(present, lengths, lengths[present].mean() if present.any() else 1.0)
