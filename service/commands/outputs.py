"""Handing over an answer: to files, and then to stdout."""

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryFile

from proxserve.solver.answers.answer import Answer
from service.commands.descriptions import in_flags
from service.commands.exits import Exit, Failure, exit_code
from service.commands.flags import Report
from service.commands.summary import print_summary
from service.commands.terminal import note, print_json, warn
from service.exports.solutions import public_fields, solution_pieces

OUTPUT_SUFFIXES, PLOT_SUFFIXES = (".csv", ".json", ".npz"), (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_report(report: Report, source: Path | None = None) -> None:
    """Before a solve, which a misspelt folder should not waste. Nothing is written."""
    targets = [("--output", path, OUTPUT_SUFFIXES) for path in report.output or ()]
    for flag, path, suffixes in targets + ([("--plot", report.plot, PLOT_SUFFIXES)] if report.plot else []):
        if path.suffix.lower() not in suffixes:
            raise Failure(f"{flag}: {path} should end in {', '.join(suffixes[:-1])} or {suffixes[-1]}")
        try:
            if path.exists():
                os.close(os.open(path, os.O_WRONLY | os.O_NONBLOCK))
            else:
                TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise Failure(f"{flag}: cannot write {path}: {error.strerror}") from None
        if source is not None and source.exists() and path.exists() and path.samefile(source):
            raise Failure(f"{flag}: {path} is the input, which would be lost")


def deliver(answer: Answer, kind: str, name: str | None, report: Report) -> Exit:
    """A file that cannot be written costs neither the other files nor the summary."""
    solution, faults = public_fields(answer.solution()), []
    for path in [*(report.output or ()), *filter(None, [report.plot])]:
        suffix = path.suffix.lower()[1:]
        try:
            _write(path, [_picture(answer, suffix)] if path is report.plot else solution_pieces(solution, suffix))
        except OSError as error:
            faults.append(f"cannot write {path}: {error.strerror}")
        else:
            note(f"Wrote {path}")
    for warning in answer.result.warnings:
        warn(in_flags(warning))
    if report.as_json:
        job = {"id": answer.job.id if hasattr(answer, "job") else None, "name": name, "kind": kind}
        status = "cancelled" if answer.result.termination == "cancelled" else "completed"
        print_json(job | {"status": status, "result": answer.result.model_dump(mode="json"), "solution": solution})
    else:
        print_summary(answer, is_saved=bool(report.output))
    if faults:
        raise Failure("; ".join(faults), Exit.FAILED)
    return exit_code(answer.result.termination)


def _picture(answer: Answer, suffix: str) -> bytes:
    from service.commands.plots import picture

    return picture(answer, suffix)


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    """An earlier file is replaced only by a whole one."""
    if not path.is_file() or not os.access(path.resolve().parent, os.W_OK):
        with path.open("wb") as file:
            file.writelines(pieces)
        return
    path = path.resolve()
    staged = path.with_name(f".proxserve-{os.getpid()}")
    try:
        with staged.open("wb") as file:
            file.writelines(pieces)
        staged.chmod(path.stat().st_mode)
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)
