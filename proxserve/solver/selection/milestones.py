"""The finished λ and folds of a path, as a checkpoint holds them."""

from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Self

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.jobs.results import FoldScores
from proxserve.solver.algorithms.base.state import Note
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.driver.journal import Journal
from proxserve.solver.driver.loop import Outcome
from proxserve.solver.kinds.family import Fit
from proxserve.solver.selection.path import FittedPath

_OF_OUTCOME = ("termination", "iterations", "stalled", "escaped")
_OF_VERDICT = ("complete", "lenient", "measure", "claim", "warning")


@dataclass
class Work:
    """What has been fitted and scored so far."""

    path: FittedPath
    folds: dict[int, FoldScores] = field(default_factory=dict)

    def note_in(self, journal: Journal | None) -> None:
        if journal is not None:
            journal.reached(partial(self._packed, len(self.path.fits), dict(self.folds)))

    def _packed(self, count: int, folds: dict[int, FoldScores]) -> Note:
        """Fits are joined into a few arrays, since each array of a checkpoint may become a file."""
        fits = dict(islice(self.path.fits.items(), count))
        verdicts = [fit.verdict for fit in fits.values()]
        return {
            "strengths": self.path.strengths,
            "folds": [[fold, scores.model_dump()] for fold, scores in folds.items()],
            "fits": [_describe(index, fit, self.path.outcomes[index]) for index, fit in fits.items()],
            "numbers": _joined([_numbers(verdict) for verdict in verdicts]),
            "x": _joined([verdict.x for verdict in verdicts]),
            "supports": _joined([fit.support for fit in fits.values() if fit.support is not None]),
        }

    @classmethod
    def unpacked(cls, milestone: Note) -> Self:
        path, taken = FittedPath(milestone["strengths"]), dict.fromkeys(("numbers", "x", "supports"), 0)

        def take(name: str, count: int) -> Array:
            taken[name] += count
            return np.array(milestone[name][taken[name] - count : taken[name]])

        for fit in milestone["fits"]:
            index, shape = fit["index"], fit["intercept_shape"]
            objective, gap = take("numbers", 2).tolist()
            intercept = None if shape is None else take("numbers", shape[0]) if shape else float(take("numbers", 1)[0])
            verdict = Verdict(take("x", fit["entries"]), intercept, objective, gap, **fit["verdict"])
            support = take("supports", fit["entries"]).astype(np.int64) if fit["has_support"] else None
            path.fits[index] = Fit(float(path.strengths[index]), verdict, support, fit["size"])
            path.outcomes[index] = Outcome(verdict=verdict, **fit["outcome"])
        return cls(path, {fold: FoldScores.model_validate(scores) for fold, scores in milestone["folds"]})


def _describe(index: int, fit: Fit, outcome: Outcome) -> Note:
    verdict = fit.verdict
    return {
        "index": index,
        "size": fit.size,
        "entries": verdict.x.size,
        "has_support": fit.support is not None,
        "intercept_shape": None if verdict.intercept is None else np.shape(verdict.intercept),
        "outcome": _plain(outcome, _OF_OUTCOME),
        "verdict": _plain(verdict, _OF_VERDICT),
    }


def _plain(record: object, names: tuple[str, ...]) -> Note:
    """NumPy's scalars are not JSON."""
    return {name: np.asarray(getattr(record, name)).item() for name in names}


def _numbers(verdict: Verdict) -> Array:
    """These may be infinite, which JSON cannot hold."""
    return np.append([verdict.objective, verdict.relative_gap], [] if verdict.intercept is None else verdict.intercept)


def _joined(parts: list[Array] | list[np.ndarray]) -> Array:
    return np.concatenate([np.empty(0), *parts])
