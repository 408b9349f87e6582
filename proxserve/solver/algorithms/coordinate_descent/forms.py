"""Whether a working set is improved on the residual or on a Gram matrix. Costs are in entries that a sweep reads."""

import math

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.algorithms.coordinate_descent.gram import GramSubproblem
from proxserve.solver.algorithms.coordinate_descent.residual import VERY_TALL, ResidualSubproblem, sweep_cost
from proxserve.solver.algorithms.coordinate_descent.working_gram import gram_capacity
from proxserve.solver.algorithms.coordinate_descent.working_set import PARTIAL_ACCURACY, Subproblem, takes_all
from proxserve.solver.control import Control
from proxserve.solver.designs.design import Design

PYTHON_COST = 3e5
"""In dense entries: what Python adds to an iteration."""
TALL = 0.6
"""Columns per row."""
MOST_COLUMNS, DIGITS_TO_FINISH = 0.7, 4
PROBED_COLUMNS, MOST_COHERENCE = 24, 1.3


def is_small(design: Design) -> bool:
    """Whether a pass over the data costs less than Python adds to it."""
    return design.entries * design.entry_cost <= PYTHON_COST


def suits_sweeps(design: Design, correlation: Array, violators: int) -> bool:
    """Whether sweeps over all columns are likely to end before a Gram matrix could be built or a working set grown.

    Columns that are correlated with each other gather at the top, where their sum is longer than its parts.
    """
    rows, columns = design.shape
    if not (PROBED_COLUMNS <= columns <= TALL * rows and design.squares.all()):
        return False
    is_spared = not design.view_cost and columns <= VERY_TALL * rows  # By the slack of a sweep.
    if not (violators >= MOST_COLUMNS * columns or is_spared or is_small(design) or takes_all(design, 0)):
        return False
    # On independent columns, a sweep leaves a share of the moves that is a little above columns / rows.
    everything, sweeps = np.arange(columns), DIGITS_TO_FINISH / -math.log10(1.3 * columns / rows)
    if (sweeps + design.view_cost) * sweep_cost(design, everything) > _gram_cost(design, everything):
        return False
    probed = np.argpartition(correlation**2 / design.squares, -PROBED_COLUMNS)[-PROBED_COLUMNS:]
    direction = np.zeros(columns)
    direction[probed] = np.sign(correlation[probed]) / np.sqrt(design.squares[probed])
    return bool((image := design.apply(direction)) @ image <= MOST_COHERENCE * PROBED_COLUMNS)


def _gram_cost(design: Design, columns: Indices) -> float:
    """Of building it, sweeping it and factoring it."""
    size = columns.size
    return design.gram_cost(columns) + size**2 * (10 + size / 16) / design.entry_cost


def rival_cost(design: Design, columns: Indices) -> float:
    """Of giving up sweeps for a Gram matrix, which also takes another iteration."""
    return _gram_cost(design, columns) + 2 * design.entries + 2 * PYTHON_COST / design.entry_cost


def choose(
    current: Subproblem, design: Design, terms: Array, columns: Indices, gain: float, control: Control, is_float32: bool
) -> Subproblem:
    """Move to a Gram matrix once sweeps have cost as much as it would, or would to shrink the moves by `gain`.

    Move back if it no longer fits.
    """
    if isinstance(current, GramSubproblem):
        if columns.size > current.capacity:
            return ResidualSubproblem(design, terms, control)
        needs_float64 = current.is_float32 and not is_float32
        return GramSubproblem(design, terms, current.capacity, control, False) if needs_float64 else current
    assert isinstance(current, ResidualSubproblem)
    capacity, cost = gram_capacity(design), _gram_cost(design, columns)
    if columns.size > capacity:
        # A nearly square face can defeat sweeps and conjugate gradients alike. Only then is more memory spent.
        capacity, cost = gram_capacity(design, share=1), 2 * cost
    if columns.size > capacity:
        current.rival_cost = math.inf
        return current
    sweeps = current.sweeps_to_gain(gain, columns.size if gain < PARTIAL_ACCURACY else 0) + design.view_cost
    is_cheap = cost <= max(current.work, sweeps * sweep_cost(design, columns), PYTHON_COST / design.entry_cost)
    if is_cheap or (columns.size > 0.9 * design.shape[1] and takes_all(design, 0)):
        return GramSubproblem(design, terms, capacity, control, is_float32)
    current.rival_cost = max(cost, rival_cost(design, columns))
    return current
