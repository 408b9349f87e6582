"""How a command ends: its exit code, and a failure as one line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

import typer

from proxserve.errors import InvalidInput
from service.launch.resources import CannotStart

_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Exit(IntEnum):
    SOLVED = 0
    FAILED = 1
    BAD_INPUT = 2
    UNPROVEN = 3
    INFEASIBLE = 4
    UNBOUNDED = 5
    INTERRUPTED = 130


HELP = (
    "Exit codes: 0 optimal (or stationary, if not convex), 1 a failure, 2 bad input, 3 stopped without a proof, "
    "4 infeasible, 5 unbounded, 130 Ctrl-C."
)
_CLAIMS = {
    "optimal": Exit.SOLVED,
    "stationary": Exit.SOLVED,
    "infeasible": Exit.INFEASIBLE,
    "unbounded": Exit.UNBOUNDED,
}


class Failure(Exception):
    def __init__(self, message: str, code: Exit = Exit.BAD_INPUT) -> None:
        super().__init__(message)
        self.code = code


def exit_code(termination: str) -> Exit:
    return _CLAIMS.get(termination, Exit.UNPROVEN)


def printable(text: object) -> str:
    """With whatever would drive a terminal, or reorder a line, spelt out."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


@contextmanager
def one_line_errors() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # Typer ends quietly, as a reader such as `head` expects.
    except (Exception, KeyboardInterrupt) as error:
        if (failure := _failure(error)) is None:
            raise
        typer.echo(f"proxserve: {printable(failure)}", err=True)
        raise typer.Exit(failure.code) from None


def _failure(error: BaseException) -> Failure | None:
    match error:
        case Failure():
            return error
        case InvalidInput():
            return Failure(str(error))
        case KeyboardInterrupt():
            return Failure("interrupted", Exit.INTERRUPTED)
        case MemoryError():
            return Failure("this machine has too little memory for that", Exit.FAILED)
        case OSError() | CannotStart():
            return Failure(str(error), Exit.FAILED)
    return None
