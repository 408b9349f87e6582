"""Flags that several commands share, in groups that a command takes as one parameter."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand, TyperGroup

from proxserve.runtime.startup import loading
from service.commands.exits import one_line_errors

DEFAULT_URL = "http://127.0.0.1:8000"


def flag(section: str, about: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=about, rich_help_panel=section, **{"show_default": False, **settings})


def given(group: Any) -> dict[str, Any]:
    """Those of a group's flags that were set."""
    return {name: value for name, value in asdict(group).items() if value is not None}


ApiKey = Annotated[str | None, flag("Server", "For a server with keys.", envvar="PROXSERVE_API_KEY", metavar="KEY")]
AsJson = Annotated[bool, flag("Output", "Print JSON, and nothing else, on stdout.", "--json")]


@dataclass
class Server:
    url: Annotated[
        str, flag("Server", "The server.", "--url", envvar="PROXSERVE_URL", metavar="URL", show_default=True)
    ] = DEFAULT_URL
    api_key: ApiKey = None


@dataclass
class Place:
    url: Annotated[
        str | None, flag("Server", "Solve there, not in this process.", "--url", envvar="PROXSERVE_URL", metavar="URL")
    ] = None
    api_key: ApiKey = None
    name: Annotated[str | None, flag("Server", "A label for the job.", metavar="TEXT")] = None
    priority: Annotated[Literal["low", "normal", "high"] | None, flag("Server", "In the queue.")] = None
    warm_start: Annotated[str | None, flag("Server", "Start from this job's solution.", metavar="JOB")] = None
    detach: Annotated[bool, flag("Server", "Print the job's id, and do not wait.", "--detach")] = False


@dataclass
class Solver:
    method: Annotated[str | None, flag("Solver", "By default, the fastest that fits.", metavar="NAME")] = None
    tol: Annotated[float | None, flag("Solver", "The relative optimality wanted; default 1e-6.")] = None
    max_iter: Annotated[float | None, flag("Solver", "Stop after this many iterations.", metavar="N")] = None
    time_limit: Annotated[float | None, flag("Solver", "Stop after this long.", metavar="SECONDS")] = None


@dataclass
class Strength:
    lambda_: Annotated[float | None, flag("Choosing lambda", "The penalty's weight; 0 for none.", "--lambda")] = None
    lambda_ratio: Annotated[
        float | None, flag("Choosing lambda", "As a share of the smallest lambda that makes the model zero.")
    ] = None
    cv: Annotated[int | None, flag("Choosing lambda", "By cross-validation.", metavar="FOLDS")] = None
    seed: Annotated[int | None, flag("Choosing lambda", "For the folds; default 0.")] = None
    path: Annotated[int | None, flag("Choosing lambda", "Fit this many values.", metavar="COUNT")] = None
    min_ratio: Annotated[float | None, flag("Choosing lambda", "The path's last lambda over its first.")] = None


@dataclass
class Reading:
    """The fields of `ReadOptions`."""

    format: Annotated[str | None, flag("Reading", "By default, the content decides.", metavar="NAME")] = None
    header: Annotated[bool | None, flag("Reading", "Whether the first row names the columns.")] = None
    index: Annotated[bool | None, flag("Reading", "Whether the first column only labels the rows.")] = None
    totals: Annotated[bool | None, flag("Reading", "Whether the last row adds up the others.")] = None
    skip_rows: Annotated[int | None, flag("Reading", "Rows above the table.", metavar="N")] = None
    sheet: Annotated[str | None, flag("Reading", "Of a workbook.", metavar="NAME")] = None
    separator: Annotated[str | None, flag("Reading", "Between the columns.", metavar="MARK")] = None
    decimal: Annotated[str | None, flag("Reading", "A point or a comma.", metavar="MARK")] = None
    thousands: Annotated[str | None, flag("Reading", "Between groups of digits.", metavar="MARK")] = None
    encoding: Annotated[str | None, flag("Reading", "Such as cp1252.", metavar="NAME")] = None


@dataclass
class Report:
    as_json: AsJson = False
    output: Annotated[
        list[Path] | None,
        flag("Output", "Write the solution as .csv, .json or .npz; repeatable.", "--output", "-o", metavar="FILE"),
    ] = None
    plot: Annotated[Path | None, flag("Output", "Draw it as .png, .svg or .pdf.", metavar="FILE")] = None


class QuickHelp(TyperGroup):
    """Answers a bare `--help` before Typer validates it as a flag, for which it would load pydantic."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        match args:
            case [last] if last in ctx.help_option_names:
                typer.echo(ctx.get_help())
            case [name, last] if last in ctx.help_option_names and name in self.commands:
                typer.echo(typer.Context(self.commands[name], ctx, name).get_help())
            case _:
                return super().parse_args(ctx, args)
        raise typer.Exit


class Sectioned(TyperCommand):
    """Help in sections, without Rich, whose import would more than double the time of `--help`."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer wants it, with a parameter for each flag of its groups."""
    parameters = inspect.signature(command).parameters
    groups = {name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}  # type: ignore[arg-type]

    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members[name]})  # type: ignore[operator]
        with one_line_errors(), loading():
            command(**values)

    flat = [each for name in parameters for each in members.get(name, {name: parameters[name]}).values()]
    run.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    run.__name__, run.__doc__, run.__annotations__ = command.__name__, command.__doc__, {}
    return run
