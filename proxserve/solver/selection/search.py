"""Fitting a family at the λ that its problem asks for: one, a path, or the best by cross-validation."""

from collections import Counter
from typing import Any, NamedTuple

from proxserve.schema.strengths import Tunable
from proxserve.solver.control import INTERRUPTIONS, Interrupted
from proxserve.solver.driver import Outcome
from proxserve.solver.families.family import Family
from proxserve.solver.selection.folds import fold_ids
from proxserve.solver.selection.path import FittedPath, follow, strengths_of
from proxserve.solver.selection.validation import Crew, fold_warnings, score_folds, summarise

LEAST_SHARED_WORK = 1e6
"""Entries of data times λ. A smaller fold is done before another worker could load it."""


class Choice(NamedTuple):
    strength: float
    outcome: Outcome
    fields: dict[str, Any]
    """`path` and `cv`, where they apply."""


def search(problem: Tunable, family: Family, crew: Crew | None) -> Choice:
    if problem.has_path:
        return _along_path(problem, family, crew)
    strength = problem.lambda_ratio * family.null_strength() if problem.lambda_ratio else problem.lambda_ or 0.0
    return Choice(strength, family.solve(strength, family.start), {})


def _along_path(problem: Tunable, family: Family, crew: Crew | None) -> Choice:
    """All the data comes first, so that a job that is cut short has a model to give."""
    setting, path = family.setting, FittedPath(strengths_of(problem.path, family))
    ids = None if problem.cv is None else fold_ids(problem.cv, family.strata())
    crew = crew if family.entries * path.strengths.size >= LEAST_SHARED_WORK else None
    if crew is not None and ids is not None:
        crew.offer(path.strengths, int(ids.max()) + 1)
    for index, outcome in follow(family, path.strengths):
        path.add(index, outcome)
    # The last λ as listed; if the work is cut short, the last that was reached.
    is_whole = problem.cv is None and outcome.termination not in INTERRUPTIONS
    fields, chosen = {"path": path.solution(family)}, max(path.fits) if is_whole else index
    failures = [each.termination for each in path.outcomes.values() if each.termination != each.verdict.claim]
    termination = outcome.termination if outcome.termination in INTERRUPTIONS or not failures else failures[0]
    if termination in INTERRUPTIONS:
        setting.warn(f"the path was stopped at λ number {len(path.fits)} of {path.strengths.size}")
    for cause, count in Counter(failure for failure in failures if failure not in INTERRUPTIONS).items():
        setting.warn(f"{count} of the {path.strengths.size} λ ended as {cause}; path.gaps tells which are proven")
    if ids is not None and termination not in INTERRUPTIONS:
        try:
            folds = score_folds(family, path.strengths, ids, crew)
        except Interrupted as interruption:
            termination = interruption.reason
            setting.trace.mark(seconds=setting.control.elapsed())
        else:
            fields["cv"] = {"metric": family.metric, **summarise(path.strengths, folds), "fold_ids": ids}
            chosen = fields["cv"]["best_index"]
            for warning in fold_warnings(path.strengths, folds, chosen):
                setting.warn(warning)
    if ids is not None and "cv" not in fields:
        setting.warn("cross-validation did not finish, so the model is that of the last λ reached, not the best")
    assert setting.trace.latest is not None
    outcome = Outcome(
        termination,
        path.verdict(chosen),
        iterations=int(setting.trace.latest["iteration"] or 0),
        stalled=any(each.stalled for each in path.outcomes.values()),
        escaped=any(each.escaped for each in path.outcomes.values()),
    )
    return Choice(float(path.strengths[chosen]), outcome, fields)
