"""Fitting a GLM past sentinel values, such as 99999999 for a missing cell.

Such a row ends where its loss is flat or straight, so the solution does not depend on how far out it is. But on the
way there it swamps the curvature and the objective's digits. So the method works on a tamed copy, and the check, on the
data as given, says whether that was right.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Mask, Matrix
from proxserve.solver.families.regression import Sample
from proxserve.solver.units import OUTLYING


def outlying_rows(A: Matrix, columns: Mask) -> Mask:
    """Those with an outlying entry in one of these columns."""
    is_outlying, chosen = np.zeros(A.shape[0], bool), sparse.csc_array(A[:, columns])
    for rows, sizes in zip(
        *(np.split(part, chosen.indptr[1:-1]) for part in (chosen.indices, np.abs(chosen.data))), strict=True
    ):
        if sizes.size:
            is_outlying[rows[sizes > OUTLYING * np.quantile(sizes, 0.25, method="lower")]] = True
    return is_outlying


def with_nearer_targets(sample: Sample, fitted: Array) -> Sample | None:
    """With outlying residuals cut short, which changes a robust loss by a constant. None if there are none."""
    residuals = sample.targets - fitted
    if not residuals.any():
        return None
    limit = OUTLYING * np.median(np.abs(residuals[residuals != 0]))
    is_far = np.abs(residuals) > limit
    return (
        replace(sample, targets=np.where(is_far, fitted + np.sign(residuals) * limit, sample.targets))
        if is_far.any()
        else None
    )
