"""The finished λ and folds of a path, as a checkpoint holds them."""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.jobs.results import FoldScores
from proxserve.solver.algorithms.base.state import Note
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.driver.journal import Journal
from proxserve.solver.driver.loop import Outcome
from proxserve.solver.kinds.family import Fits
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
            journal.reached(partial(self._packed, len(self.path.parts), dict(self.folds)))

    def _packed(self, count: int, folds: dict[int, FoldScores]) -> Note:
        """Fits are joined into a few arrays, since each array of a checkpoint may become a file."""
        parts = self.path.parts[:count]
        fits = [(index, each, row) for indices, each in parts for row, index in enumerate(indices.tolist())]
        return {
            "strengths": self.path.strengths,
            "folds": [[fold, scores.model_dump()] for fold, scores in folds.items()],
            "fits": [_describe(index, each) for index, each, _ in fits],
            "numbers": _joined([_numbers(each, row) for _, each, row in fits]),
            "x": _joined([each.x.ravel() for _, each in parts]),
            "supports": _joined([each.support for _, each, _ in fits]),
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
            x = np.zeros(fit["size"])
            support = take("supports", fit["entries"]).astype(np.int64) if fit["has_support"] else slice(None)
            x[support] = take("x", fit["entries"])
            outcome = Outcome(verdict=Verdict(x, intercept, objective, gap, **fit["verdict"]), **fit["outcome"])
            path.parts.append((np.array([index]), Fits.of(outcome)))
        return cls(path, {fold: FoldScores.model_validate(scores) for fold, scores in milestone["folds"]})


def _describe(index: int, fits: Fits) -> Note:
    return {
        "index": index,
        "size": fits.size,
        "entries": fits.support.size,
        "has_support": True,
        "intercept_shape": None if fits.intercepts is None else fits.intercepts.shape[1:],
        "outcome": _plain(fits.ending, _OF_OUTCOME),
        "verdict": _plain(fits.ending.verdict, _OF_VERDICT),
    }


def _plain(record: object, names: tuple[str, ...]) -> Note:
    """NumPy's scalars are not JSON."""
    return {name: np.asarray(getattr(record, name)).item() for name in names}


def _numbers(fits: Fits, row: int) -> Array:
    """These may be infinite, which JSON cannot hold."""
    return np.append([fits.objectives[row], fits.gaps[row]], [] if fits.intercepts is None else fits.intercepts[row])


def _joined(parts: list[Array] | list[np.ndarray]) -> Array:
    return np.concatenate([np.empty(0), *parts])
