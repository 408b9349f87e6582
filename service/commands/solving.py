"""`solve`, `fit` and `complete`."""

from dataclasses import dataclass
from typing import Annotated, Literal

import typer

from service.commands.flags import Place, Reading, Report, Solver, Strength, flag, given

Missing = Annotated[
    Literal["refuse", "drop_rows"], flag("Columns", "For a row with a gap in a column that is used; default refuse.")
]


def _file(about: str) -> typer.models.ArgumentInfo:
    argument: typer.models.ArgumentInfo = typer.Argument(
        help=f"{about}; plain or compressed; - for stdin.", metavar="FILE"
    )
    return argument


@dataclass
class Columns:
    target: Annotated[
        list[str] | None,
        flag("Columns", "The column or array to predict, or its file.", "--target", "-y", metavar="NAME"),
    ] = None
    columns: Annotated[list[str] | None, flag("Columns", "Predict from just these.", metavar="A,B")] = None
    exclude: Annotated[list[str] | None, flag("Columns", "Predict from all but these.", metavar="A,B")] = None
    array: Annotated[str | None, flag("Columns", "In npz or .mat, the array to predict from.", metavar="NAME")] = None
    weights: Annotated[str | None, flag("Columns", "The column or array of the rows' weights.", metavar="NAME")] = None
    one_hot: Annotated[bool, flag("Columns", "Make each value of a text column a feature.", "--one-hot")] = False
    categorical: Annotated[list[str] | None, flag("Columns", "Encode these so, text or not.", metavar="A,B")] = None
    missing: Missing = "refuse"


@dataclass
class Model:
    loss: Annotated[
        str, flag("Model", "squared (default), logistic, multinomial, poisson, huber or quantile.", metavar="NAME")
    ] = "squared"
    penalty: Annotated[
        str, flag("Model", "l1 (default), mcp, scad, group_l2, or any penalty as JSON.", metavar="NAME")
    ] = "l1"
    l2: Annotated[float | None, flag("Model", "A ridge penalty beside it.")] = None
    intercept: Annotated[bool, flag("Model", "On by default.")] = True
    standardize: Annotated[bool, flag("Model", "Penalise as if columns had unit variance; on by default.")] = True
    lower: Annotated[float | None, flag("Model", "A bound on every coefficient.")] = None
    upper: Annotated[float | None, flag("Model", "A bound on every coefficient.")] = None
    delta: Annotated[float | None, flag("Model", "For huber; default 1.")] = None
    quantile: Annotated[float | None, flag("Model", "For quantile; default 0.5.")] = None


@dataclass
class Ratings:
    row: Annotated[str | None, flag("Columns", "The column that says who rates.", metavar="NAME")] = None
    col: Annotated[str | None, flag("Columns", "The column that says what is rated.", metavar="NAME")] = None
    value: Annotated[str | None, flag("Columns", "The column of the ratings.", metavar="NAME")] = None
    matrix: Annotated[bool, flag("Columns", "The table is the matrix itself, with gaps.", "--matrix")] = False
    exclude: Annotated[list[str] | None, flag("Columns", "With --matrix, leave these out.", metavar="A,B")] = None
    array: Annotated[str | None, flag("Columns", "In npz or .mat, the matrix.", metavar="NAME")] = None
    missing: Missing = "refuse"
    center: Annotated[bool, flag("Model", "Remove row and column effects first; on by default.")] = True
    effects_l2: Annotated[float | None, flag("Model", "A ridge on those effects; default 5 for ratings.")] = None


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
