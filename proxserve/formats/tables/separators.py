"""Telling what separates the cells of a text table."""

import csv
import re
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from proxserve.formats.tables.numbers import number_written
from proxserve.schema.arrays.cells import MISSING_WORDS

SPACES = " "
"""Stands for any run of spaces and tabs."""
_CANDIDATES = ("\t", ";", ",", "|", "::", SPACES)
_ONE_COLUMN = ";"
_JUDGED_CELLS = 50
_UNIT_SEPARATOR = "\x1f"


class _Score(NamedTuple):
    even: float = 0
    """The share of rows that have the usual width."""
    numeric: float = 0


def declared_separator(first_line: str) -> str | None:
    """Of a line such as `sep=;`, which is meant for Excel."""
    found = re.fullmatch(r'"?sep=([^\w"\r\n])"?[\r\n]*', first_line, re.IGNORECASE)
    return found[1] if found and found[1].isascii() else None


def delimiter_for(separator: str) -> str:
    """The one character that parsers split at, after `with_delimiter`."""
    return separator if len(separator) == 1 else _UNIT_SEPARATOR


def with_delimiter(text: bytes, separator: str) -> bytes:
    if separator == SPACES:
        return b"".join(b" ".join(line.split()) + b"\n" for line in text.splitlines())
    return text if len(separator) == 1 else text.replace(separator.encode(), _UNIT_SEPARATOR.encode())


def find_separator(sample: bytes) -> str:
    """The one that gives the most rows of one width, and the most numbers."""
    lines = [line.strip() for line in sample.decode(errors="replace").splitlines() if line.strip()]
    if _is_one_column_with_commas(lines):
        return _ONE_COLUMN
    scores = {separator: _score(sample, separator) for separator in _CANDIDATES if separator.encode() in sample}
    if SPACES in scores and any(scores[mark].even >= scores[SPACES].even for mark in scores.keys() - {",", SPACES}):
        del scores[SPACES]
    best = max(scores, key=lambda separator: sum(scores[separator]), default=",")
    return best if best in scores and scores[best].even else ","


def _score(sample: bytes, separator: str) -> _Score:
    text, rows = with_delimiter(sample, separator).decode(errors="replace"), []
    with suppress(csv.Error):
        for row in csv.reader(
            re.findall(r"[^\r\n]+[\r\n]*", text), delimiter=delimiter_for(separator), skipinitialspace=True
        ):
            rows += [row] if any(map(str.strip, row)) else []
    later = rows[len(rows) // 2 :]
    width = max(Counter(map(len, later)).items(), key=lambda pair: pair[::-1], default=(0, 0))[0]
    if width < 2:
        return _Score()
    cells = [cell.strip() for row in later for cell in row[:_JUDGED_CELLS]]
    filled = [cell for cell in cells if cell.lower() not in MISSING_WORDS]
    numbers = [cell for cell in filled if number_written(cell) is not None]
    is_index_unnamed = width > 2 and len(rows[0]) == width - 1
    even = (is_index_unnamed + sum(len(row) == width for row in rows)) / len(rows)
    if separator == SPACES and not (2 * len(numbers) > len(filled) or (numbers and even == 1)):
        return _Score()  # Text has spaces in it.
    # By their characters, so that half of a number with a decimal comma counts for less than the whole.
    return _Score(even, sum(map(len, numbers)) / max(sum(map(len, filled)), 1))


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """`1,5` is two cells, unless its header has one, or other lines have no comma."""
    start = next((at for at, line in enumerate(lines) if number_written(line) is not None), len(lines))
    body = [line for line in lines[start:] if line.lower() not in MISSING_WORDS]
    if not any("," in line for line in body) or any(number_written(line) is None for line in body):
        return False
    return "," not in lines[start - 1] if start else any("," not in line for line in body)
