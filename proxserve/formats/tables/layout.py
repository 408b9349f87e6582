"""Finding a table among the first rows of a file: below what title, and with what header."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from proxserve.errors import quote
from proxserve.formats.contents import UnreadableFile
from proxserve.formats.tables.numbers import number_written
from proxserve.schema.arrays.cells import MISSING_WORDS
from proxserve.schema.uploads.reading import ReadOptions

SAMPLE_ROWS, MOST_TITLE_ROWS, JUDGED_COLUMNS = 200, 100, 300
NO_ROWS = "the table has no rows of data"


@dataclass
class Row:
    line: int
    """Where it starts, from 1."""
    cells: list[str]
    """Stripped."""

    @property
    def is_marked(self) -> bool:
        """As numpy.savetxt writes a header."""
        return self.cells[0] == "#"

    @cached_property
    def numbers(self) -> dict[int, float]:
        written = ((at, number_written(cell)) for at, cell in enumerate(self.cells[:JUDGED_COLUMNS]))
        return {at: number for at, number in written if number is not None}

    @cached_property
    def filled(self) -> set[int]:
        return {at for at, cell in enumerate(self.cells[:JUDGED_COLUMNS]) if cell}

    @cached_property
    def words(self) -> set[int]:
        return {at for at in self.filled - self.numbers.keys() if self.cells[at].lower() not in MISSING_WORDS}


class Layout(NamedTuple):
    first: Row
    """The header, if there is one."""
    header: list[str] | None
    width: int
    warnings: list[str]


def find_layout(rows: Sequence[Row], options: ReadOptions) -> Layout:
    """`rows` are the first that are not blank, after any that `skip_rows` leaves out."""
    if not rows:
        raise UnreadableFile(NO_ROWS)
    body, warnings = _Body(rows), list[str]()
    start = 0 if options.skip_rows is not None else _start(rows, body, options.header)
    first, below = rows[start], rows[start + 1 :]
    if start:
        title = quote(" ".join(filter(None, rows[0].cells[:JUDGED_COLUMNS])))
        warnings.append(f"what is above line {first.line} is left out, from {title} on; skip_rows overrides that")
    if not (_is_header(first, below, body, warnings) if options.header is None else options.header):
        return Layout(first, None, len(first.cells), warnings)
    header = _aligned(first.cells, below, body.width)
    if len(below) > 2 and body.numeric and body.numeric <= below[0].words:
        warnings.append(f"line {below[0].line} has no numbers; if it is the header, give skip_rows={below[0].line - 1}")
    return Layout(first, header, len(header), warnings)


class _Body:
    """What the rows of data look like, going by the later ones."""

    def __init__(self, rows: Sequence[Row]) -> None:
        later = rows[len(rows) // 2 :]
        counts = Counter(len(row.cells) for row in later)
        self.width = max(counts, key=lambda width: (counts[width], width == len(rows[0].cells), width))
        later = [row for row in later if len(row.cells) == self.width]
        numbers, words = (Counter(at for row in later for at in getattr(row, kind)) for kind in ("numbers", "words"))
        self.numeric = {at for at in numbers if numbers[at] > words[at]}
        self.used = {at for row in later for at in row.filled}
        self.typical = sorted(len(row.filled) for row in later)[len(later) // 2]

    def is_data(self, row: Row) -> bool:
        numbers = len(self.numeric & row.numbers.keys())
        return len(row.cells) == self.width and numbers > 0 and numbers >= len(self.numeric & row.words)

    def is_whole(self, row: Row) -> bool:
        """As `Rows,250,,` above a table is not."""
        return self.is_data(row) and len(row.filled) >= min(self.typical, 3)

    def could_name(self, row: Row) -> bool:
        is_wide_enough = len(row.cells) >= self.width - 1 and max(row.filled, default=0) < self.width + row.is_marked
        is_numbered = len(row.cells) == self.width - 1 and not row.words  # A short row of data.
        unnamed = len(self.used - row.filled - ({min(self.used)} if len(self.used) > 1 else set()))
        is_numberless = bool(self.numeric) and len(row.cells) == self.width and not self.numeric & row.filled
        return (
            is_wide_enough
            and not (is_numbered or is_numberless)
            and not self.is_data(row)
            and 2 * unnamed < len(self.used)
        )


def _start(rows: Sequence[Row], body: _Body, has_header: bool | None) -> int:
    """No row that could be data is passed over, unless a header follows it."""
    above = rows[:MOST_TITLE_ROWS]
    if body.numeric:
        above = above[: next((at for at, row in enumerate(above) if _begins_data(rows, at, body)), 0)]
    candidates = [at for at, row in enumerate(above) if has_header is not False and body.could_name(row)]
    if not body.numeric:
        return next((at for at in candidates if len(rows[at].filled) >= body.typical - (body.typical > 2)), 0)
    if candidates:
        return _best_header(rows, candidates)
    # Above numbered columns or none, a title is one cell, or is set off by a blank line.
    set_off = [at for at in range(1, len(above) + 1) if rows[at].line > rows[at - 1].line + 1]
    start = set_off[-1] if set_off and all(row.words for row in above[: set_off[-1]]) else 0
    while start < len(above) and _is_title(above[start]) and not _recurs(above[start], rows[len(above) :]):
        start += 1
    return start


def _begins_data(rows: Sequence[Row], at: int, body: _Body) -> bool:
    if not body.is_whole(rows[at]):
        return False
    # In a table of two columns, `Rows,250` looks like data. A blank line and then a header show that it is not.
    after = next((then for then in range(at, min(at + 10, len(rows))) if not body.is_data(rows[then])), None)
    is_set_off = after is not None and rows[after].line > rows[after - 1].line + 1
    return not (body.typical <= 2 and rows[at].words and is_set_off and body.could_name(rows[after or 0]))


def _is_title(row: Row) -> bool:
    return bool(row.words) and (len(row.filled) == 1 or row.cells[0].startswith("#"))


def _best_header(rows: Sequence[Row], candidates: list[int]) -> int:
    """The fullest. Of equals, the first of the last block: what follows a header may be units, or flawed data."""
    sizes = {at: len(set(rows[at].cells[1 + rows[at].is_marked : JUDGED_COLUMNS]) - {""}) for at in candidates}
    fullest = [at for at in candidates if sizes[at] == max(sizes.values())]
    best = fullest[-1]
    while best - 1 in fullest and rows[best - 1].line == rows[best].line - 1:
        if len(rows[best - 1].cells) < len(rows[best].cells) or _is_title(rows[best - 1]):
            break
        best -= 1
    return best


def _is_header(first: Row, below: Sequence[Row], body: _Body, warnings: list[str]) -> bool:
    if not first.numbers:
        if not below or not first.words or not body.numeric or first.words & body.numeric:
            return bool(first.words)
        return len(first.cells) < body.width or not _recurs(first, below)
    is_header = bool(first.words & body.numeric) or (not _recurs(first, below) and _numbers_are_names(first, below))
    if is_header:
        warnings.append("the first row has numbers in it but is read as column names; header=false reads it as data")
    else:
        cause = "is like the others" if first.words else "is all numbers"
        warnings.append(f"the first row {cause}, so it is read as data; header=true reads it as column names")
    return is_header


def _recurs(first: Row, below: Sequence[Row]) -> bool:
    """Whether a word of it comes again in its column, or one like it does, as `u7` is like `u12`."""

    def form(cell: str) -> str:
        return cell.translate(dict.fromkeys(range(ord("0"), ord("9") + 1)))

    return any(form(first.cells[at]) == form(row.cells[at]) for row in below for at in first.words & row.words)


def _numbers_are_names(first: Row, below: Sequence[Row]) -> bool:
    """As in a data frame's 0, 1, 2; a pivot table's ids; years; wavelengths."""
    numbers = list(first.numbers.values())
    counted = [first.cells[at] for at in first.numbers]
    has_corner = bool(first.words) or (not first.cells[0] and all(0 in row.filled for row in below))
    if any(counted == [str(start + n) for n in range(len(numbers))] for start in range(1 + has_corner)):
        return len(numbers) > 1 or not first.cells[0]
    is_regular = all(math.isfinite(number) and number.is_integer() for number in numbers) or len(numbers) >= 8
    if not has_corner or not is_regular or not all(left < right for left, right in pairwise(numbers)):
        return False
    unlike = sum(_stands_out(at, number, below) for at, number in first.numbers.items())
    return not first.words or 2 * unlike > len(numbers)


def _stands_out(at: int, number: float, below: Sequence[Row]) -> bool:
    others = [row.numbers[at] for row in below if at in row.numbers]
    if not others:
        return True
    reach = max(others) - min(others) + (len(others) < 10) * max(map(abs, others))
    is_alone_whole = len(others) >= 3 and not any(other.is_integer() for other in others)
    return is_alone_whole or not min(others) - reach <= number <= max(others) + reach


def _aligned(header: list[str], below: Sequence[Row], width: int) -> list[str]:
    """With a cell for each column of the rows below, where the difference has an innocent cause."""
    rows = [row.cells for row in below if len(row.cells) == width]
    if header[0] == "#" and len(header) == width + 1:
        return header[1:]
    header = [header[0].removeprefix("# "), *header[1:]]
    if len(header) > width and not any(header[width:]):
        return header[:width]
    if len(header) == width - 1 and rows and len(below[0].cells) == width:
        labels = [row[0] for row in rows]
        if not any(row[-1] for row in rows):
            return [*header, ""]
        counts_up = all(map(str.isdecimal, labels)) and labels == sorted(labels, key=lambda text: (len(text), text))
        if len(set(labels)) == len(labels) and (counts_up or all(0 in row.words for row in below)):
            return ["", *header]  # R writes no name above the rows' names.
    return header
