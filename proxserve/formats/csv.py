"""Plain tables: UTF-8, separated by commas or tabs, with decimal points."""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import polars as pl

from proxserve.arrays import Array, find_flaw
from proxserve.errors import quote, shorten
from proxserve.formats.contents import Contents, FileTooLarge, Source, Table, UnreadableFile
from proxserve.formats.text import open_text

MOST_COLUMNS = 100_000
LONGEST_FIRST_LINE = 16 * 2**20
MISSING_WORDS = ["", "na", "n/a", "nan", "null", "none", "#n/a", "?", "."]


def read_csv(source: Source) -> Contents:
    separator, line_end, leading_blanks = _dialect(source)
    cells = _cells(source, separator, line_end, leading_blanks)
    while cells.width > 1 and cells.to_series(-1).null_count() == cells.height:
        cells = cells.drop(cells.columns[-1])  # Left by a separator at the end of every line.
    warnings: list[str] = []
    first_row = [cell or "" for cell in cells.row(0)]
    if _has_header(first_row, source.header, warnings):
        names, cells = _names(first_row, warnings), cells.slice(1)
    else:
        names = [f"column_{number}" for number in range(1, cells.width + 1)]
    cells = _without_blank_rows(cells)
    if not cells.height:
        raise UnreadableFile("the table has a header but no rows")
    source.require_within_limits("the table", cells.shape, cells.height * cells.width)

    values: Array = cells.cast(pl.Float64, strict=False).to_numpy(order="fortran")
    table = Table(names, {}, {})
    for position, name in enumerate(names):
        _inspect_column(table, name, cells.to_series(position), values[:, position])
    if table.text and np.isnan(values).all():
        raise UnreadableFile(f"read as CSV, the file holds no numbers: {table.flaws[next(iter(table.text))]}")
    if table.flaws:
        # Polars pads a short row with nulls, which would shift its cells into the wrong columns unnoticed.
        if cells.to_series(-1).has_nulls():
            _require_rectangular(source, separator)
        warnings += [f"{flaw}; the column cannot be used" for flaw in islice(table.flaws.values(), 10)]
    return Contents({"table": values}, table, warnings)


def _dialect(source: Source) -> tuple[str, str, int]:
    """The separator, the character that ends a line, and the number of blank lines before the table."""
    with open_text(source.path, newline="") as file:
        lines = iter(lambda: file.readline(LONGEST_FIRST_LINE), "")
        blanks, first = next(((count, line) for count, line in enumerate(lines) if line.strip()), (0, ""))
    unquoted = "".join(first.split('"')[::2])
    if "\t" not in unquoted and unquoted.count(";") > max(unquoted.count(",") - 2, 0):
        raise UnreadableFile(f"line {blanks + 1} is separated by semicolons; save it with commas and decimal points")
    if max(unquoted.count(","), unquoted.count("\t")) >= MOST_COLUMNS or len(first) == LONGEST_FIRST_LINE:
        raise FileTooLarge(f"the table is wider than the limit of {MOST_COLUMNS:,} columns; upload it as npy or npz")
    words = unquoted.split()
    if "," not in unquoted and "\t" not in unquoted and len(words) > 1 and all(map(_is_number, words)):
        raise UnreadableFile(f"line {blanks + 1} is separated by spaces; save it with commas or tabs")
    return "\t" if "\t" in unquoted.strip() else ",", "\r" if first.endswith("\r") else "\n", blanks


def _cells(source: Source, separator: str, line_end: str, leading_blanks: int) -> pl.DataFrame:
    """Every cell as trimmed text, so that nothing is guessed; an empty one is null."""
    try:
        cells = pl.read_csv(
            source.path,
            has_header=False,
            infer_schema=False,
            separator=separator,
            eol_char=line_end,
            skip_lines=leading_blanks,
            glob=False,
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        _require_rectangular(source, separator)
        raise UnreadableFile(f"the file is not valid CSV: {shorten(str(error))}") from None
    return cells.select(pl.all().str.strip_chars().replace("", None))


def _require_rectangular(source: Source, separator: str) -> None:
    rows = _row_widths(source, separator)
    first_line, width = next(rows, (0, 0))
    for line, found in rows:
        if found != width:
            raise UnreadableFile(f"line {line} has {found} fields but line {first_line} has {width}")


def _row_widths(source: Source, separator: str) -> Iterator[tuple[int, int]]:
    with open_text(source.path, newline="") as file:
        reader, last_good = csv.reader(file, delimiter=separator, strict=True), 0
        try:
            for row in reader:
                if any(cell.strip() for cell in row):
                    yield reader.line_num, len(row)
                last_good = reader.line_num
        except csv.Error as error:
            raise UnreadableFile(f"line {last_good + 1} is not valid CSV; check its quotes ({error})") from None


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


def _without_blank_rows(cells: pl.DataFrame) -> pl.DataFrame:
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    if cells.width > 1:
        return cells if filled.all() else cells.filter(filled)
    # In a single column, a blank line between values is a missing value; dropping it would shift the rest.
    return cells.head(filled.arg_true()[-1] + 1 if filled.any() else 0)


def _inspect_column(table: Table, name: str, cells: pl.Series, values: Array) -> None:
    flaw = find_flaw(values)
    if flaw is None:
        return
    unparsed = np.isnan(values)
    words = unparsed & ~cells.fill_null("").str.to_lowercase().is_in(MISSING_WORDS).to_numpy()
    if words.any():
        row = int(words.argmax())
        table.text[name] = cells.to_list()
        table.flaws[name] = f"row {row + 1} of column {quote(name)} is {quote(cells[row])}, not a number"
    elif flaw.position:
        cause = "is missing" if unparsed[flaw.position] else flaw.cause
        table.flaws[name] = f"row {flaw.position[0] + 1} of column {quote(name)} {cause}"
    else:
        table.flaws[name] = f"column {quote(name)} {flaw.cause}"
