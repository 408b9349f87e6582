"""Seeded folds. They are those of scikit-learn's KFold and StratifiedKFold, shuffled with the same seed."""

import numpy as np

from proxserve.arrays import Indices
from proxserve.schema.kinds.strengths import CrossValidation


def fold_ids(cv: CrossValidation, strata: Indices) -> Indices:
    """For each observation; −1 for those whose stratum is −1."""
    counted, ids = strata >= 0, np.full(strata.size, -1)
    if cv.fold_ids is not None:
        ids[counted] = cv.fold_ids.vector[counted]
        return ids
    # Unlike a Generator's, this stream is promised to stay the same in every NumPy.
    random, classes = np.random.RandomState(cv.seed), strata[counted]
    ids[counted] = _stratified(classes, cv.folds, random) if classes.any() else _plain(classes.size, cv.folds, random)
    return ids


def _plain(count: int, folds: int, random: np.random.RandomState) -> Indices:
    ids = np.empty(count, np.int64)
    ids[random.permutation(count)] = np.sort(np.arange(count) % folds)
    return ids


def _stratified(classes: Indices, folds: int, random: np.random.RandomState) -> Indices:
    """The classes, in order of appearance, are dealt round the folds like cards."""
    ids, dealt = np.empty(classes.size, np.int64), 0
    for first in np.sort(np.unique(classes, return_index=True)[1]):
        members = np.flatnonzero(classes == classes[first])
        ids[members] = random.permutation(np.sort(np.arange(dealt, dealt + members.size) % folds))
        dealt += members.size
    return ids
