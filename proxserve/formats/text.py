"""What the readers of text files share."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from proxserve.formats.contents import UnreadableFile


@contextmanager
def open_text(path: Path, newline: str | None = None) -> Iterator[TextIO]:
    """UTF-8 with or without a byte-order mark, and any line ends. Other bytes are refused by line."""
    try:
        with path.open(encoding="utf-8-sig", newline=newline) as file:
            yield file
    except UnicodeDecodeError:
        raise UnreadableFile(f"line {_first_undecodable_line(path)} is not UTF-8; save the file as UTF-8") from None


def _first_undecodable_line(path: Path) -> int:
    decoder, line = codecs.getincrementaldecoder("utf-8")(), 1
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            try:
                decoder.decode(chunk)
            except UnicodeDecodeError as error:
                return line + chunk.count(b"\n", 0, error.start)
            line += chunk.count(b"\n")
    return line
