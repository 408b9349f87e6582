"""`solve`, `fit` and `complete`."""

from typing import Annotated

import typer

from service.commands.flags import Place, Reading, Report, Solver, Strength, flag, given
from service.commands.model_flags import Columns, Model, Ratings


def _file(about: str) -> typer.models.ArgumentInfo:
    argument: typer.models.ArgumentInfo = typer.Argument(
        help=f"{about}; plain or compressed; - for stdin.", metavar="FILE"
    )
    return argument


def solve(
    file: Annotated[str, _file("A problem or a submission in JSON, or a model in MPS, QPS, .mat or npz")],
    solver: Solver,
    report: Report,
    place: Place,
    file_format: Annotated[str | None, flag("Reading", "json, mps, mat or npz.", "--format", metavar="NAME")] = None,
) -> None:
    """Solve a problem, or a linear or quadratic program."""
    from service.commands.documents import submission_in
    from service.commands.run import running

    with running(file, place, report) as run:
        if (submission := submission_in(run.source, file_format)) is not None:
            run.solve(submission, solver)
        else:
            run.solve_problem(run.program({"format": file_format} if file_format else {}), solver)


def fit(
    file: Annotated[str, _file("A table in CSV, xlsx or Parquet, a LIBSVM file, or npz or .mat with X and y")],
    columns: Columns,
    model: Model,
    strength: Strength,
    solver: Solver,
    reading: Reading,
    report: Report,
    place: Place,
) -> None:
    """Fit a sparse regression or classifier."""
    from service.commands.regressions import regression
    from service.commands.run import running

    with running(file, place, report) as run:
        run.solve_problem(regression(run, given(reading), columns, model, strength), solver)


def complete(
    file: Annotated[str, _file("A table of ratings, or a matrix with gaps")],
    ratings: Ratings,
    strength: Strength,
    solver: Solver,
    reading: Reading,
    report: Report,
    place: Place,
) -> None:
    """Complete a matrix from some of its entries."""
    from service.commands.completions import completion
    from service.commands.run import running

    with running(file, place, report) as run:
        run.solve_problem(completion(run, given(reading), ratings, strength), solver)
