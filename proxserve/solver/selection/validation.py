"""Cross-validation: scoring a path on each fold, here or by other workers, and choosing λ from the scores."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.schema.jobs.results import FoldScores
from proxserve.solver.control import Interrupted
from proxserve.solver.kinds.family import Family
from proxserve.solver.selection.milestones import Work
from proxserve.solver.selection.path import follow

WAIT_SECONDS = 0.02
SCOUTING_RATIO, MOST_SCOUTED = 0.75, 25
CLEAR_GAIN = 0.02


class FoldHelpers(Protocol):
    """Other workers, who may take folds. None of them is ever waited for unless it is already at work on one."""

    def offer(self, strengths: Array, folds: int) -> None: ...

    def claim(self, fold: int) -> bool:
        """For this process. False while another works on the fold, or once it has scored it."""

    def scored(self, known: set[int]) -> dict[int, FoldScores]:
        """The folds that others have finished, but for the `known` ones."""


def _scored(
    family: Family, strengths: Array, ids: Indices, fold: int, **labels: int
) -> Iterator[tuple[FoldScores, Array]]:
    """After each λ, or stretch of them, the scores so far and the last solution. Raises `Interrupted`."""
    options = family.setting.options.model_copy(update={"x0": None, "factors0": None})
    quiet = replace(family.setting, options=options, warn=lambda _: None, log=None, journal=None)
    part = family.without(ids == fold, quiet)
    found = FoldScores(scores=[None] * strengths.size, unproven=0, note=part.note)
    for indices, fits in follow(part.family, strengths, part.share, None, fold=fold, **labels):
        if (termination := fits.ending.termination) == "cancelled" or termination == "time_limit":
            raise Interrupted(termination)
        for index, score in zip(indices.tolist(), part.scores(fits).tolist(), strict=True):
            found.scores[index] = score if math.isfinite(score) else None
        found.unproven += termination not in ("optimal", "stationary")
        yield found, fits.point(-1)


def score_fold(family: Family, strengths: Array, ids: Indices, fold: int, **labels: int) -> FoldScores:
    """Raises `Interrupted`."""
    return deque(_scored(family, strengths, ids, fold, **labels), maxlen=1)[0][0]


def scout(family: Family, ids: Indices) -> tuple[Array, dict[int, FoldScores]]:
    """A path that goes down until the first fold's score turns, and that fold's scores.

    If it is interrupted, the path is just the best λ so far, and the family starts at that fold's solution.
    """
    strengths = family.lambda_max() * SCOUTING_RATIO ** np.arange(MOST_SCOUTED)
    scores, best, start = list[float](), 0, family.start
    with suppress(Interrupted):
        for index, (found, x) in enumerate(_scored(family, strengths, ids, 0)):
            scores.append(np.inf if (score := found.scores[index]) is None else score)
            best, start = (index, x) if scores[index] < scores[best] else (best, start)
            # Outliers can set λ_max, and the score is then flat at first, while the model is still small and cheap.
            is_past_start = scores[best] < (1 - CLEAR_GAIN) * scores[0] or family.is_costly(x)
            if (index and scores[index] >= scores[index - 1] and is_past_start) or index + 1 == strengths.size:
                return strengths[: index + 1], {0: found.model_copy(update={"scores": found.scores[: index + 1]})}
    family.start = start
    return strengths[best : best + 1], {}


def score_folds(family: Family, ids: Indices, helpers: FoldHelpers | None, work: Work) -> list[FoldScores]:
    """All of them, adding to those that the `work` has. Raises `Interrupted`."""
    setting, count, strengths, done = family.setting, int(ids.max()) + 1, work.path.strengths, work.folds
    while len(done) < count:
        setting.control.check()
        waiting = (fold for fold in range(count) if fold not in done)
        fold = next((fold for fold in waiting if helpers is None or helpers.claim(fold)), None)
        if fold is None:
            time.sleep(WAIT_SECONDS)
        else:
            done[fold] = score_fold(family, strengths, ids, fold, folds_done=len(done))
        theirs = {} if helpers is None else helpers.scored(set(done))
        done |= theirs
        if theirs or len(done) == count:
            setting.trace.mark(seconds=setting.control.elapsed(), folds_done=len(done))
        if theirs or fold is not None:
            work.note_in(setting.journal)
    return [done[fold] for fold in range(count)]


def summarise(strengths: Array, folds: list[FoldScores], unsolvable: list[int]) -> dict[str, Any]:
    """A score that overflowed counts as infinitely bad. Among equal means, the largest λ wins, and one that has no
    solution never does."""
    scores = np.nan_to_num(np.array([fold.scores for fold in folds], np.float64), nan=np.inf)
    unit = np.maximum(scores.max(axis=0), 1e-300)  # Squares of extreme scores would overflow.
    mean, error = scores.mean(axis=0), (scores / unit).std(axis=0, ddof=1) * unit / np.sqrt(len(folds))
    descending = np.argsort(-strengths, kind="stable")
    if 0 < len(unsolvable) < strengths.size:
        descending = descending[~np.isin(descending, unsolvable)]
    best = int(descending[mean[descending].argmin()])
    simplest = int(descending[(mean[descending] <= mean[best] + np.nan_to_num(error[best])).argmax()])
    return {
        "lambdas": strengths,
        "mean": mean,
        "standard_error": error,
        "scores": scores,
        "best_lambda": float(strengths[best]),
        "best_index": best,
        "one_se_lambda": float(strengths[simplest]),
        "one_se_index": simplest,
        "folds": len(folds),
    }


def fold_warnings(strengths: Array, folds: list[FoldScores], best: int) -> Iterator[str]:
    if noted := [number for number, fold in enumerate(folds) if fold.note]:
        others = f" (and likewise for {len(noted) - 1} more folds)" if len(noted) > 1 else ""
        yield f"with fold {noted[0]} held out, {folds[noted[0]].note}{others}"
    if unproven := sum(fold.unproven for fold in folds):
        yield f"{unproven} of the {len(folds) * strengths.size} fits to folds were scored without being proven"
    if strengths[best] == strengths.max() > strengths.min():
        yield "the best λ is the largest on the path: no smaller one predicted the held-out data better"
    if 0 < strengths[best] == strengths.min() < strengths.max():
        yield "the best λ is the smallest on the path, so a smaller one may be better; give a lower path.min_ratio"
