"""Fitting a GLM past sentinel values, such as 99999999 for a missing cell.

Such a row ends where its loss is flat or straight, so the solution does not depend on how far out it is. But on the
way there it swamps the curvature and the objective's digits. So the method works on a trimmed copy, and the check,
on the data as given, says whether that was right.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Indices, Mask, Matrix
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.functions.losses.residual import RobustLoss
from proxserve.solver.problems.datafit import DataFit
from proxserve.solver.problems.sample import Sample
from proxserve.solver.problems.units import OUTLYING

STEPS_BEFORE_TRIMMING, MOST_TRIMMED_STEPS = 25, 1000
FLAT = 1e-4
"""A row whose slope is this near its limit is on its way out."""


def past_outliers(states: Iterator[State], trimmed_from: Callable[[State], Iterator[State]]) -> Iterator[State]:
    """These states until they falter; then those on the trimmed data, if it differs; then the rest of these."""
    for state in islice(states, STEPS_BEFORE_TRIMMING):
        yield replace(state, stalled=False, check="now") if state.stalled else state
        if state.stalled:
            break
    for each in islice(trimmed_from(state), MOST_TRIMMED_STEPS):
        yield replace(each, stalled=False, escapes=False, check="now" if each.stalled else "when_due")
        if each.stalled:
            break
    yield from states


def trimmed(sample: Sample, fitting: DataFit, x: Array, z: Array) -> tuple[Sample | None, Mask]:
    """The copy, or None if there are no outliers; and which rows it keeps. z is the fit at x."""
    loss, kept = fitting.loss, np.ones(sample.weights.size, bool)
    if isinstance(loss, RobustLoss):
        return _with_nearer_targets(sample, z + np.reshape(fitting.shift, (-1, 1))), kept
    if (tails := loss.tails(loss.slopes(z))) is not None and (is_flat := tails.max(axis=0) < FLAT).any():
        kept = ~(is_flat & _outlying_rows(sample.A, np.unique(x.nonzero()[0] // loss.tasks)))
    return None if kept.all() else sample.rows(kept), kept


def _outlying_rows(A: Matrix, columns: Indices) -> Mask:
    """Those with an outlying entry in one of these columns."""
    is_outlying, chosen = np.zeros(A.shape[0], bool), sparse.csc_array(A[:, columns])
    for start, end in pairwise(chosen.indptr):
        if (sizes := np.abs(chosen.data[start:end])).size:
            is_outlying[chosen.indices[start:end]] |= sizes > OUTLYING * np.quantile(sizes, 0.25, method="lower")
    return is_outlying


def _with_nearer_targets(sample: Sample, fitted: Array) -> Sample | None:
    """With outlying residuals cut short, which changes a robust loss by a constant. None if there are none."""
    residuals = sample.targets - fitted
    if not residuals.any():
        return None
    limit = OUTLYING * np.median(np.abs(residuals[residuals != 0]))
    is_far = np.abs(residuals) > limit
    targets = np.where(is_far, fitted + np.sign(residuals) * limit, sample.targets)
    return replace(sample, targets=targets) if is_far.any() else None
