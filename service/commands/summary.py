"""An answer, for a person to read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from rich.text import Text

from proxserve.arrays import Array, Indices
from proxserve.schema.jobs.results import Result
from proxserve.solver.answers.answer import Answer
from service.commands.exits import Exit, exit_code
from service.commands.terminal import counted, print_facts, print_table, say, shown

MOST_ROWS, MOST_COLUMNS = 20, 8

Facts = Iterator[tuple[str, str | Text]]

_MEANINGS = {
    "stationary": "the problem is not convex, so a better point may exist",
    "infeasible": "no point meets the constraints",
    "unbounded": "the objective improves without limit",
    "iteration_limit": "the best point so far, not proven optimal",
    "time_limit": "the best point so far, not proven optimal",
    "cancelled": "the best point so far, not proven optimal",
}
_MEASURES = {"duality_gap": "duality gap", "kkt": "KKT residual", "gradient_mapping": "gradient mapping"}


def print_summary(answer: Answer, is_saved: bool) -> None:
    print_facts([*result_facts(answer.result), *_model_facts(answer)])
    if answer.certificate is not None:
        say("The certificate that proves it is in the solution, as JSON or npz.", "dim")
    elif answer.U is None and _print_variable(answer) and not is_saved:
        say("--output FILE saves them all.", "dim")
    elif answer.U is not None and not is_saved:
        say("--output FILE saves the factors.", "dim")


def result_facts(result: Result) -> Facts:
    colour = "bold green" if exit_code(result.termination) == Exit.SOLVED else "bold yellow"
    meaning = _MEANINGS.get(result.termination)
    yield "Result", Text.assemble((result.termination, colour), f": {meaning}" if meaning else "")
    if result.objective is not None:
        yield "Objective", f"{result.objective + 0.0:.10g}"
    if result.optimality.value is not None and result.termination not in ("infeasible", "unbounded"):
        yield "Checked", f"{_MEASURES[result.optimality.measure]} {result.optimality.value:.2g}"
    yield "Method", f"{result.method}, {counted(result.iterations, 'iteration')} in {result.seconds:.3f} s"
    if result.lambda_ is not None:
        yield "Lambda", shown(result.lambda_)


def _model_facts(answer: Answer) -> Facts:
    if (cv := answer.cv) is not None:
        mean, error = (float(cv[name][cv["best_index"]]) for name in ("mean", "standard_error"))
        tried = f"the best of {len(cv['lambdas'])} lambdas in {cv['folds']} folds"
        yield "Held out", f"{cv['metric'].replace('_', ' ')} {mean:.4g} ± {error:.2g}, {tried}"
    elif answer.path is not None:
        yield "Path", f"{counted(len(answer.path['lambdas']), 'lambda')}, of which this is the last"
    if answer.classes is not None and answer.loss == "logistic":
        yield "Classes", f"{shown(answer.classes[1])} (positive) against {shown(answer.classes[0])}"
    if answer.U is not None and answer.s is not None and answer.Vt is not None:
        yield "Matrix", f"{len(answer.U):,} × {answer.Vt.shape[1]:,} of rank {answer.rank}"
        if answer.mean is not None:
            yield "Mean", f"{shown(answer.mean)}, with row and column effects"
        if answer.s.size:
            more = ", …" if answer.s.size > MOST_COLUMNS else ""
            yield "Spectrum", ", ".join(f"{value:.4g}" for value in answer.s[:MOST_COLUMNS]) + more
    elif answer.certificate is None and answer.x is not None:
        yield "Nonzeros", f"{np.count_nonzero(answer.x):,} of {answer.x.size:,}"


def largest_rows(x: Array, most: int) -> Indices:
    """All rows in their order if they are few; else the largest that are not zero, downward."""
    if len(x) <= most:
        return np.arange(len(x))
    sizes = np.abs(x.reshape(len(x), -1)).max(axis=1)
    return np.argsort(-sizes, kind="stable")[: min(most, np.count_nonzero(sizes))]


def _print_variable(answer: Answer) -> bool:
    """Returns whether some were left out."""
    assert answer.x is not None
    x = answer.x.reshape(len(answer.x), -1)
    is_grid = answer.x.ndim == 2 and answer.loss is None
    rows = np.arange(min(len(x), MOST_ROWS)) if is_grid else largest_rows(x, MOST_ROWS)
    names: Sequence[Any] = answer.feature_names or range(len(x))
    lines = [[str(names[row]), *x[row, :MOST_COLUMNS].tolist()] for row in rows.tolist()]
    if answer.intercept is not None:
        lines.append(["(intercept)", *np.ravel(answer.intercept)[:MOST_COLUMNS].tolist()])
    columns = ["x"] if answer.x.ndim == 1 else answer.classes or range(x.shape[1])
    if lines:
        say()
        print_table(["row" if is_grid else "name", *map(str, columns[:MOST_COLUMNS])], lines)
    hidden = np.count_nonzero(x) - np.count_nonzero(x[rows, :MOST_COLUMNS])
    if hidden:
        say(f"… and {hidden:,} more that are not zero.", "dim")
    elif len(rows) < len(x) or x.shape[1] > MOST_COLUMNS:
        say("The rest are zero.", "dim")
    return bool(hidden)
