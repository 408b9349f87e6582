"""From a file to a reported answer, in this process or on a server alike."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import typer

from proxserve.errors import Fault, InvalidInput
from proxserve.schema.uploads.datasets import Dataset
from proxserve.solver.answers.answer import Answer
from service.commands.descriptions import describe_dataset, in_flags, telling_warnings
from service.commands.exits import Exit, Failure
from service.commands.flags import Place, Report, Solver, given
from service.commands.outputs import check_report, deliver
from service.commands.progress import Progress
from service.commands.sources import Source, opened
from service.commands.terminal import note, print_json, say, warn


class Engine(Protocol):
    was_interrupted: bool

    def add(self, path: Path, options: dict[str, Any]) -> Dataset: ...

    def solve(self, submission: dict[str, Any]) -> Answer:
        """After Ctrl-C, the best point so far."""


@dataclass
class Run:
    source: Source
    engine: Engine
    progress: Progress
    place: Place
    report: Report

    def read(self, options: dict[str, Any], source: Source | None = None) -> Dataset:
        """Says what was found in the file."""
        path, label = source or self.source
        self.progress.stage(f"Reading {label}")
        try:
            dataset = self.engine.add(path, options)
        except InvalidInput as error:
            raise _in_users_words(error, label) from None
        note(f"{label}: {describe_dataset(dataset)}")
        for warning in telling_warnings(dataset):
            warn(warning)
        return dataset

    def program(self, options: dict[str, Any]) -> dict[str, Any]:
        dataset = self.read(options)
        if dataset.columns is not None or dataset.format == "libsvm":
            raise Failure(
                f"{self.source.label} holds data, not a problem; see `proxserve fit` and `proxserve complete`"
            )
        return {"kind": "quadratic_program", "model": {"dataset": dataset.id}}

    def solve_problem(self, problem: dict[str, Any], solver: Solver) -> None:
        """For a problem that was made from flags, where a pointer would mean nothing to its user."""
        try:
            self.solve({"problem": problem}, solver)
        except InvalidInput as error:
            raise _in_users_words(error, self.source.label) from None

    def solve(self, submission: dict[str, Any], solver: Solver) -> None:
        """Flags override the submission's fields. Ends the command."""
        labels = {
            name: value for name, value in given(self.place).items() if name in ("name", "priority", "warm_start")
        }
        submission = submission | labels | {"solver": (submission.get("solver") or {}) | given(solver)}
        if self.place.detach:
            from service.commands.remote import RemoteEngine

            assert isinstance(self.engine, RemoteEngine)
            job = self.engine.submit(submission)
            self.progress.close()
            print_json(job.model_dump(mode="json")) if self.report.as_json else say(job.id)
            return
        answer = self.engine.solve(submission)
        self.progress.close()
        code = deliver(answer, submission["problem"]["kind"], submission.get("name"), self.report)
        was_cut_short = self.engine.was_interrupted and answer.result.termination == "cancelled"
        raise typer.Exit(Exit.INTERRUPTED if was_cut_short else code)


@contextmanager
def running(file: str, place: Place, report: Report) -> Iterator[Run]:
    if place.detach and not place.url:
        raise Failure("--detach needs a server; give --url")
    if place.detach and (report.output or report.plot):
        raise Failure("with --detach there is no answer yet; give --output and --plot to `proxserve result`")
    check_report(report, Path(file))
    with ExitStack() as stack:
        source, progress = stack.enter_context(opened(file)), stack.enter_context(Progress())
        engine: Engine
        if place.url:
            from service.commands.remote import RemoteEngine, connected

            engine = RemoteEngine(stack.enter_context(connected(place.url, place.api_key)), progress)
            stack.callback(engine.remove_uploads)
        else:
            from proxserve.datasets.files import Files
            from service.commands.local import LocalEngine

            engine = LocalEngine(stack.enter_context(Files()), progress)
        yield Run(source, engine, progress, place, report)


def _in_users_words(error: InvalidInput, label: str) -> Failure:
    return Failure(
        "; ".join(dict.fromkeys(f"{_flag_of(fault) or label}: {in_flags(fault.detail)}" for fault in error.errors))
    )


def _flag_of(fault: Fault) -> str | None:
    steps = [step for step in fault.pointer.split("/") if step not in ("", "problem", "solver", "query")]
    if not steps or steps[0] in ("A", "b", "observed", "model", "sample_weights"):
        return None
    return "--" + (steps[-1] if steps[-1] in ("seed", "min_ratio") else steps[0]).replace("_", "-")
