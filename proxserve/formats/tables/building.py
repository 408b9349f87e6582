"""From a table's cells to named columns, each with its flaw and, where numbers do not render it, its text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from proxserve.arrays import LARGEST_MAGNITUDE, SMALLEST_MAGNITUDE, Array
from proxserve.errors import quote
from proxserve.formats.contents import Contents, FileTooLarge, Source, Table, UnreadableFile
from proxserve.formats.tables.blocks import Block
from proxserve.formats.tables.layout import Layout
from proxserve.formats.tables.numbers import Judge, spelt_ids_among, truths, words_among
from proxserve.formats.tables.values import Values, read_values
from proxserve.schema.arrays.cells import column_flaw
from proxserve.schema.tables.labels import spelling
from proxserve.schema.uploads.reading import DecimalMark, Detected

MOST_COLUMNS = 200_000
MOST_FLAWS_SHOWN = 10
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
_TOTAL = re.compile(
    r"(?i)(grand |sub)?totals?\b.*|(totale?s?|totaal|sum|summ[ae]|suma|somme|gesamt\w*|insgesamt|итого|合[计計]|总计):?"
)


class Grid(NamedTuple):
    layout: Layout
    sample: Block
    """The first rows of data."""
    blocks: Callable[[Collection[int], DecimalMark, list[int]], Iterator[Block]]
    """As `values.Blocks`. The list gets the lines whose cells are all empty, which are left out."""


def require_narrow(width: int) -> None:
    if width > MOST_COLUMNS:
        raise FileTooLarge(f"the table is wider than the limit of {MOST_COLUMNS:,} columns; upload it as npy or npz")


def build_table(source: Source, grid: Grid, **detected: Any) -> Contents:
    options, header, warnings = source.options, grid.layout.header, list(grid.layout.warnings)
    require_narrow(grid.layout.width)
    blanks: list[int] = []

    def blocks(as_text: Collection[int], decimal: DecimalMark) -> Iterator[Block]:
        blanks.clear()
        return grid.blocks(as_text, decimal, blanks)

    judge = Judge(options.decimal_mark, options.thousands, detected.get("separator"))
    values = read_values(source, grid.sample, blocks, judge)
    warnings += values.warnings
    if blanks:
        others = f" and {len(blanks) - 1} more" if len(blanks) > 1 else ""
        warnings.append(
            f"rows with every cell empty are left out, which shifts any later ones: line {blanks[0]}{others}"
        )
    has_totals = _ends_with_totals(values, warnings) if options.totals is None else options.totals
    if has_totals and len(values.numbers) > 1:
        values.numbers = values.numbers[:-1]

    table = _named(header, values.numbers, _text(source, values), options.index, warnings)
    _find_flaws(table, values, warnings)
    _require_numbers(table, values, is_text_file="separator" in detected)
    detected |= {"decimal": values.decimal, "thousands": min(judge.marks, default=None), "totals": has_totals}
    detected |= {
        "header": header is not None,
        "index": table.index is not None,
        "skip_rows": grid.layout.first.line - 1,
    }
    return Contents({"table": values.numbers[:, : len(table.names)]}, table, warnings, detected=Detected(**detected))


def _ends_with_totals(values: Values, warnings: list[str]) -> bool:
    """It takes both a label and a sum. One alone is worth a warning."""
    numbers, last = values.numbers, values.numbers[-1]
    if len(numbers) < 3:
        return False
    label = next(filter(_TOTAL.fullmatch, values.text.last_row), None)
    with np.errstate(all="ignore"):
        is_large = np.abs(last) > np.abs(numbers[-2])  # Spares adding up most tables.
        is_likely = label or 2 * is_large.sum() > np.isfinite(last).sum()
        sums = numbers[:-1].sum(axis=0, where=~np.isnan(numbers[:-1])) if is_likely else np.nan
        is_sum = np.isclose(sums, last, rtol=1e-3, atol=0) & (last != 0)
    if label and is_sum.any():
        warnings.append(f"the last row, {quote(label)}, adds up the others and is left out; totals=false keeps it")
        return True
    if label or (len(numbers) > 3 and 2 * is_sum.sum() > max(np.isfinite(last).sum(), 1)):
        warnings.append("the last row looks like totals but is read as data; totals=true leaves it out")
    return False


def _text(source: Source, values: Values) -> dict[int, list[str]]:
    """By column. Columns of true and false get their numbers here."""
    text, height, room = {}, len(values.numbers), source.limits.max_upload_bytes
    for group, cells in values.text.groups(values.text.positions, height):
        numbers = values.numbers.T[group]
        words = words_among(cells, numbers.ravel()).reshape(numbers.shape)
        spelt = spelt_ids_among(cells, numbers.ravel()).reshape(numbers.shape)
        for place in np.flatnonzero((words | spelt).any(axis=1)).tolist():
            column, at = cells.slice(place * height, height), int(group[place])
            size = int(column.str.len_bytes().cast(pl.Int64).sum())
            if (room := room - size) < 0:
                raise FileTooLarge(f"the table's text is above the limit of {source.limits.max_upload_bytes:,} bytes")
            if np.isnan(numbers[place]).all() and column[int(words[place].argmax())].lower() in ("true", "false"):
                found = truths(column)
                values.numbers[:, at] = np.nan if np.isnan(found[words[place]]).any() else found
            is_ascii = size == column.str.len_chars().cast(pl.Int64).sum()
            text[at] = (column if is_ascii else column.str.normalize("NFC")).fill_null("").to_list()
            for row in np.flatnonzero(column.is_null().to_numpy() & ~np.isnan(numbers[place])).tolist():
                text[at][row] = spelling(float(numbers[place, row]))
    return text


def _named(
    header: list[str] | None, numbers: Array, text: dict[int, list[str]], has_index: bool | None, warnings: list[str]
) -> Table:
    given = [unicodedata.normalize("NFC", " ".join(name.splitlines())) for name in header or [""] * numbers.shape[1]]
    unnamed = [at for at, name in enumerate(given) if _UNNAMED.fullmatch(name)]
    gaps = [at for at in unnamed if at not in text and np.isnan(numbers[0, at])]
    empty = {at for at in gaps if np.isnan(numbers[:, at]).all()}
    used = [at for at in range(len(given)) if at not in empty]
    if not used:
        raise UnreadableFile("the table has no values")
    names = [name or f"column_{number}" for number, name in enumerate(given[: used[-1] + 1], 1)]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise UnreadableFile(f"the header has {count} columns named {quote(name)}")

    indexes = [at for at in unnamed if given[at].startswith("__") and at not in empty]
    first = numbers[:, used[0]]
    is_index = header and used[0] in unnamed and (used[0] in text or bool((first == np.floor(first)).all()))
    indexes = [] if has_index is False or len(used) < 2 else indexes or used[:1] * bool(has_index or is_index)
    if indexes and has_index is None:
        warnings.append("an unnamed column is taken as the rows' labels, not as data; index=false overrides that")
    if header and (nameless := next((at for at in used if not given[at] and at not in indexes), None)) is not None:
        warnings.append(f"a column has no name and is called {quote(names[nameless])}")
    hidden = [names[at] for at in sorted({*empty, *indexes}) if at < len(names)]
    return Table(
        names, {}, {names[at]: cells for at, cells in text.items()}, hidden, names[indexes[0]] if indexes else None
    )


def _find_flaws(table: Table, values: Values, warnings: list[str]) -> None:
    numbers = values.numbers[:, : len(table.names)]
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->j", numbers, numbers)
    is_sound = (squares > len(numbers) * SMALLEST_MAGNITUDE**2) & (squares < LARGEST_MAGNITUDE**2)
    for at in np.flatnonzero(~is_sound).tolist():
        name = table.names[at]
        if at in values.ambiguous:
            row, cell = values.ambiguous[at]
            table.flaws[name] = (
                f"row {row + 1} of column {quote(name)} is {quote(cell)}, which is either a fraction or "
                "a thousand times that; read the file with decimal=. or decimal=,"
            )
        elif flaw := column_flaw(name, numbers[:, at], table.text.get(name)):
            table.flaws[name] = flaw
    shown = [flaw for name, flaw in table.flaws.items() if name not in table.hidden]
    warnings += [f"{flaw}; the column cannot be used as it is" for flaw in islice(shown, MOST_FLAWS_SHOWN)]


def _require_numbers(table: Table, values: Values, is_text_file: bool) -> None:
    """Columns of categories will do, but not prose."""
    cells = table.text.get(table.names[0], []) if is_text_file and len(table.names) == 1 else []
    is_prose = cells and all(" " in cell for cell in cells if cell) and len(set(cells)) == len(cells)
    if (values.ambiguous or is_prose) and np.isnan(values.numbers).all():
        flaw = table.flaws[table.names[min(values.ambiguous, default=0)]]
        raise UnreadableFile(f"read as a table, the file holds no numbers: {flaw}")
