"""The file that a command was given."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from service.commands.exits import Failure


class Source(NamedTuple):
    path: Path
    """A regular file."""
    label: str


@contextmanager
def opened(name: str) -> Iterator[Source]:
    """Standard input and other pipes are copied, since a file is looked at more than once."""
    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
        except OSError as error:
            raise Failure(f"cannot read {name}: {error.strerror}") from None
        path, label = Path(name), "stdin" if name == "-" else os.fsencode(name).decode(errors="replace")
        if name == "-" or not path.is_file():
            path = Path(stack.enter_context(TemporaryDirectory(prefix="proxserve-"))) / Path(label).name
            with path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        yield Source(path, label)
