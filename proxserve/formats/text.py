"""What the readers of text files share."""

import codecs
from collections.abc import Generator
from pathlib import Path

from proxserve.formats.contents import FileTooLarge, UnreadableFile

LONGEST_LINE = 32 * 2**20


def lines_of(path: Path) -> Generator[str, None, None]:
    """UTF-8 with or without a byte-order mark, and any line ends. Other bytes are refused by line."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            number = 0
            while line := file.readline(LONGEST_LINE):
                number += 1
                if len(line) == LONGEST_LINE:
                    raise FileTooLarge(f"line {number} is longer than the limit of {LONGEST_LINE:,} characters")
                yield line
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
