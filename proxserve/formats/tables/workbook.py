"""A sheet of an Excel or OpenDocument workbook."""

import datetime
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from proxserve.arrays import LARGEST_EXACT_INTEGER
from proxserve.errors import quote, suggest
from proxserve.formats.compression import zip_entries
from proxserve.formats.contents import Contents, Source, UnreadableFile
from proxserve.formats.isolation import read_apart
from proxserve.formats.tables.blocks import BLOCK_CELLS, Block
from proxserve.formats.tables.building import Grid, build_table
from proxserve.formats.tables.layout import SAMPLE_ROWS, Row, find_layout
from proxserve.schema.arrays.cells import Names
from proxserve.schema.tables.labels import spelling


def read_workbook(source: Source) -> Contents:
    """Apart, since the library holds a sheet as a full rectangle, however few cells it has."""
    entries = zip_entries(source.path)
    size = source.path.stat().st_size if entries is None else sum(entry.file_size for entry in entries)
    source.require_expansion(size)
    return read_apart(read_sheet, source, size // 4)  # XML is wordy.


def read_sheet(source: Source) -> Contents:
    try:
        with source.path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheet, others = _chosen(book, source.options.sheet)
    except CalamineError as error:
        cause = "has a password; save it without" if "password" in str(error).lower() else f"is damaged: {error}"
        raise UnreadableFile(f"the workbook {cause}") from None
    source.require_within_limits(f"sheet {quote(sheet.name)}", (sheet.height, sheet.width), sheet.height * sheet.width)
    layout = find_layout(_first_rows(sheet, source.options.skip_rows or 0), source.options)
    start = layout.first.line + (layout.header is not None)

    def blocks(_as_text: Collection[int], _decimal: str, blanks: list[int]) -> Iterator[Block]:
        rows = _data(sheet, start, blanks)
        while batch := list(islice(rows, 1 + BLOCK_CELLS // layout.width)):
            yield _block(batch, layout.width)

    sample = _block(list(islice(_data(sheet, start, []), SAMPLE_ROWS)), layout.width)
    contents = build_table(source, Grid(layout, sample, blocks), sheet=sheet.name)
    note = f"sheet {quote(sheet.name)} is read; sheet chooses another, such as {quote(others[0])}" if others else None
    return replace(contents, warnings=[*filter(None, [note]), *contents.warnings])


def _chosen(book: CalamineWorkbook, asked: str | None) -> tuple[CalamineSheet, list[str]]:
    """The first visible sheet that is a table of numbers, or else that with the most; and the names of the others."""
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets if asked is not None or each.visible == SheetVisibleEnum.Visible]
    if asked is not None:
        if (at := Names(names).position(asked)) is None:
            raise UnreadableFile(f"the workbook has no sheet {quote(asked)}; {suggest(asked, names)}")
        return book.get_sheet_by_name(names[at]), []
    if not names:
        raise UnreadableFile("the workbook has no visible sheet of cells")
    counts = {}
    for name in names:
        rows = _first_rows(sheet := book.get_sheet_by_name(name), 0)
        counts[name] = sum(len(row.numbers) for row in rows)
        if len(names) == 1 or (len(rows) > 10 and 3 * counts[name] > sum(len(row.filled) for row in rows)):
            break
    else:
        sheet = book.get_sheet_by_name(max(counts, key=counts.__getitem__))
    return sheet, [name for name in names if name != sheet.name]


def _rows(sheet: CalamineSheet, start: int) -> Iterator[tuple[int, list[Any]]]:
    """By their numbers in the sheet."""
    return islice(enumerate(sheet.iter_rows() if sheet.height else (), 1), start - 1, None)


def _first_rows(sheet: CalamineSheet, skipped: int) -> list[Row]:
    rows = (Row(line, [_written(cell) for cell in cells]) for line, cells in _rows(sheet, skipped + 1))
    return list(islice((row for row in rows if any(row.cells)), SAMPLE_ROWS))


def _data(sheet: CalamineSheet, start: int, blanks: list[int]) -> Iterator[list[Any]]:
    for line, cells in _rows(sheet, start):
        # Between the values of a single column, a blank is a missing one.
        if sheet.width == 1 or any(not isinstance(cell, str) or cell.strip() for cell in cells):
            yield cells
        else:
            blanks.append(line)


def _written(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return spelling(cell) if isinstance(cell, bool | float) else str(cell).strip()


def _block(rows: list[list[Any]], width: int) -> Block:
    cells = [cell for row in rows for cell in row]
    text = [
        None if type(cell) is float or (type(cell) is int and abs(cell) < LARGEST_EXACT_INTEGER) else _written(cell)
        for cell in cells
    ]
    numbers = np.array([cell if word is None else np.nan for cell, word in zip(cells, text, strict=True)], np.float64)
    return Block.of_rows(text, width, np.asfortranarray(numbers.reshape(-1, width)))
