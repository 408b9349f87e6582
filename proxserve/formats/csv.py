"""Plain tables: UTF-8, separated by commas or tabs, with decimal points.

Rows are split by the standard library and converted in batches. Polars' own reader takes kilobytes per column per
chunk, which is gigabytes for the wide tables that lassos are fitted to, and it pads short rows without a word.
"""

import csv
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice, repeat

import numpy as np
import polars as pl

from proxserve.arrays import Array, find_flaw
from proxserve.errors import quote
from proxserve.formats.contents import Contents, FileTooLarge, Source, Table, UnreadableFile
from proxserve.formats.text import lines_of

MOST_COLUMNS = 200_000
BATCH_CELLS = 200_000
MOST_FLAWS_SHOWN = 10
SPELT_ID = r"^([0+][0-9]+|-?[0-9]{16,}|[0-9]+[eE][0-9]+)$"
"""As a number it would lose digits, or its spelling."""
MISSING_WORDS = ["", "na", "n/a", "nan", "null", "none", "#n/a", "?", "."]


def read_csv(source: Source) -> Contents:
    warnings: list[str] = []
    skipped: list[int] = []
    rows = _rows(source, skipped)
    first_row = [cell.strip() for cell in next(rows, ())]
    has_header = _has_header(first_row, source.options.header, warnings)
    values, words, spelt = _numbers(source, rows if has_header else chain([first_row], rows), len(first_row))
    if skipped:
        others = f" and {len(skipped) - 1} more" if len(skipped) > 1 else ""
        warnings.append(
            f"rows with every cell empty are left out, which shifts any later ones: line {skipped[0]}{others}"
        )
    width = len(first_row)
    while width > 1 and not first_row[width - 1] and width - 1 not in words and np.isnan(values[:, width - 1]).all():
        width -= 1  # Left by a separator at the end of every line.
    names = _names(first_row[:width], warnings) if has_header else [f"column_{n + 1}" for n in range(width)]

    values, flaws = values[:, :width], {}
    for position, name in enumerate(names):
        if flaw := _flaw(name, values[:, position], words.get(position)):
            flaws[name] = flaw
    if words and np.isnan(values).all():
        raise UnreadableFile(f"read as CSV, the file holds no numbers: {flaws[names[min(words)]]}")
    warnings += [f"{flaw}; the column cannot be used as numbers" for flaw in islice(flaws.values(), MOST_FLAWS_SHOWN)]
    textual = sorted({*words, *spelt})
    text: dict[str, list[str]] = {names[position]: [] for position in textual}
    for row in islice(_rows(source, []), has_header, None) if text else ():
        for position in textual:
            text[names[position]].append(row[position].strip())
    return Contents({"table": values}, Table(names, flaws, text), warnings)


def _rows(source: Source, skipped: list[int]) -> Iterator[list[str]]:
    """The rows that are not blank, all of one width. `skipped` gets the lines whose cells are there but empty."""
    reader = csv.reader(lines_of(source.path), delimiter=_separator(source), skipinitialspace=True, strict=True)
    width = first_line = last_line = blanks = 0
    try:
        for row in reader:
            last_line = reader.line_num
            if not any(map(str.strip, row)):
                blanks += 1
                if len(row) > 1 or (width == 1 and row):
                    skipped.append(last_line)
                continue
            if width == 1:  # A blank between the values of a single column is a missing one.
                yield from repeat([""], blanks)
                skipped.clear()
            width, first_line, blanks = width or len(row), first_line or last_line, 0
            if len(row) != width:
                raise UnreadableFile(f"line {last_line} has {len(row)} fields but line {first_line} has {width}")
            yield row
    except csv.Error as error:
        raise UnreadableFile(f"line {last_line + 1} is not valid CSV; check its quotes ({error})") from None


def _separator(source: Source) -> str:
    with closing(lines_of(source.path)) as lines:
        number, first = next(((number, line) for number, line in enumerate(lines, 1) if line.strip()), (1, ""))
    unquoted = "".join(first.split('"')[::2]).strip()
    if max(unquoted.count(","), unquoted.count("\t")) >= MOST_COLUMNS:
        raise FileTooLarge(f"the table is wider than the limit of {MOST_COLUMNS:,} columns; upload it as npy or npz")
    if "\t" in unquoted:
        return "\t"
    if unquoted.count(";") > max(unquoted.count(",") - 2, 0):
        raise UnreadableFile(f"line {number} is separated by semicolons; save it with commas and decimal points")
    if "," not in unquoted and " " in unquoted and all(map(_is_number, unquoted.split())):
        raise UnreadableFile(f"line {number} is separated by spaces; save it with commas or tabs")
    return ","


def _numbers(
    source: Source, rows: Iterator[list[str]], width: int
) -> tuple[Array, dict[int, tuple[int, str]], set[int]]:
    """The cells as numbers or NaN; by column, the row and text of the first word; and the columns of spelt-out ids."""
    batches, height, spelt = [], 0, set[int]()
    words: dict[int, tuple[int, str]] = {}
    while cells := list(chain.from_iterable(islice(rows, 1 + BATCH_CELLS // max(width, 1)))):
        text = pl.Series(cells, dtype=pl.String).str.strip_chars()
        numbers = text.cast(pl.Float64, strict=False)
        unparsed = numbers.is_null().arg_true()
        places = unparsed.filter(~text.gather(unparsed).str.to_lowercase().is_in(MISSING_WORDS)).to_numpy()
        for place in places[np.unique(places % width, return_index=True)[1]].tolist():
            words.setdefault(place % width, (height + place // width, text[place]))
        spelt.update(np.unique(text.str.contains(SPELT_ID).arg_true().to_numpy() % width).tolist())
        batches.append(numbers.to_numpy().reshape(-1, width))
        height += len(batches[-1])
        source.require_within_limits("the table", (height, width), height * width)
    if not height:
        raise UnreadableFile("the table has no rows of data")
    return np.concatenate(batches, out=np.empty((height, width), order="F")), words, spelt


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text


def _has_header(first_row: list[str], asked: bool | None, warnings: list[str]) -> bool:
    if asked is not None:
        return asked
    filled = [cell for cell in first_row if cell.lower() not in MISSING_WORDS]
    numbers = sum(map(_is_number, filled))
    # Data frames with no column names are written with 0, 1, 2, … as their header.
    counts_up = numbers > 1 and filled == [str(number) for number in range(numbers)]
    if numbers == len(filled) and not counts_up:
        warnings.append("the first row is all numbers, so it is read as data; ?header=true reads it as column names")
        return False
    if numbers:
        warnings.append("the first row has numbers in it but is read as column names; ?header=false reads it as data")
    return True


def _names(first_row: list[str], warnings: list[str]) -> list[str]:
    first_row[0] = first_row[0].removeprefix("# ")  # As numpy.savetxt writes a header.
    names = [name or f"column_{number}" for number, name in enumerate(first_row, 1)]
    if "" in first_row:
        unnamed = names[first_row.index("")]
        warnings.append(f"a column has no name and is called {quote(unnamed)}; if it is an index, exclude it")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise UnreadableFile(f"the header has {count} columns named {quote(name)}")
    return names


def _flaw(name: str, values: Array, word: tuple[int, str] | None) -> str | None:
    if word:
        return f"row {word[0] + 1} of column {quote(name)} is {quote(word[1])}, not a number"
    flaw = find_flaw(values)
    if flaw is None:
        return None
    row = f"row {flaw.position[0] + 1} of " if flaw.position else ""
    return f"{row}column {quote(name)} {flaw.cause}"
