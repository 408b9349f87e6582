"""Fitting a family at the λ that its problem asks for: one, a path, or the best by cross-validation."""

from dataclasses import replace
from typing import Any, NamedTuple

from proxserve.arrays import Indices
from proxserve.schema.kinds.strengths import Tunable
from proxserve.solver.control import INTERRUPTIONS, Interrupted
from proxserve.solver.driver.loop import Outcome
from proxserve.solver.kinds.family import Family
from proxserve.solver.problems.folds import fold_ids
from proxserve.solver.selection.milestones import Work
from proxserve.solver.selection.path import FittedPath, follow, strengths_of
from proxserve.solver.selection.validation import FoldHelpers, fold_warnings, score_folds, scout, summarise

LEAST_SHARED_WORK = 1e6
"""Entries of data times λ. A smaller fold is done before another worker could load it."""


class Choice(NamedTuple):
    """The λ whose solution is returned."""

    strength: float
    outcome: Outcome
    fields: dict[str, Any]
    """`path` and `cv`, where they apply."""


def search(problem: Tunable, family: Family, helpers: FoldHelpers | None) -> Choice:
    if problem.has_path:
        return _along_path(problem, family, helpers)
    strength = problem.lambda_ratio * family.lambda_max() if problem.lambda_ratio else problem.lambda_ or 0.0
    return Choice(strength, family.solve(strength, family.start), {})


def _work_so_far(problem: Tunable, family: Family, ids: Indices | None) -> Work:
    if (journal := family.setting.journal) is not None and journal.earlier_milestone:
        return Work.unpacked(journal.earlier_milestone)
    if ids is not None and problem.path is None and family.has_costly_tail:
        strengths, folds = scout(family, ids)
        return Work(FittedPath(strengths), folds)
    return Work(FittedPath(strengths_of(problem.path, family)))


def _along_path(problem: Tunable, family: Family, helpers: FoldHelpers | None) -> Choice:
    """All the data comes before the folds, so that a job that is cut short has a model to give."""
    setting, ids = family.setting, None if problem.cv is None else fold_ids(problem.cv, family.strata())
    work = _work_so_far(problem, family, ids)
    path, strengths = work.path, work.path.strengths
    helpers = helpers if family.entries * strengths.size >= LEAST_SHARED_WORK else None
    if helpers is not None and ids is not None:
        helpers.offer(strengths, int(ids.max()) + 1)
        for fold in work.folds:
            helpers.claim(fold)
    work.note_in(setting.journal)
    for part in follow(family, strengths, after=path):
        path.parts.append(part)
        work.note_in(setting.journal)
    termination, fields = path.termination(setting.warn), {"path": path.solution(family)}
    # The last λ as listed; if the work is cut short, the last that was reached.
    chosen = int(path.parts[-1][0][-1]) if ids is not None or termination in INTERRUPTIONS else strengths.size - 1
    if ids is not None:
        try:
            folds = score_folds(family, ids, helpers, work)
        except Interrupted as interruption:
            termination = interruption.reason
            setting.trace.mark(seconds=setting.control.elapsed())
            setting.warn("cross-validation did not finish, so the model is that of the last λ reached, not the best")
        else:
            fields["cv"] = {"metric": family.metric, **summarise(strengths, folds, path.unsolvable), "fold_ids": ids}
            chosen = fields["cv"]["best_index"]
            for warning in fold_warnings(strengths, folds, chosen):
                setting.warn(warning)
    if setting.journal is not None and termination == "cancelled":
        setting.journal.flush()
    own = path.outcome(chosen)
    if own.escaped and termination not in INTERRUPTIONS:
        termination = own.termination
    outcome = replace(own, termination=termination, iterations=setting.trace.iterations)
    return Choice(float(strengths[chosen]), outcome, fields)
