"""From a table's cells to its numbers."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from proxserve.arrays import Array, Indices, Mask
from proxserve.errors import quote
from proxserve.formats.contents import Source, UnreadableFile
from proxserve.formats.tables.blocks import Block, KeptText
from proxserve.formats.tables.layout import NO_ROWS
from proxserve.formats.tables.numbers import (
    Judge,
    Votes,
    first_either_way,
    floats,
    spelt_ids_among,
    words_among,
)
from proxserve.schema.uploads.reading import DecimalMark

Blocks = Callable[[Collection[int], DecimalMark], Iterator[Block]]
"""All rows of data, afresh at each call, with the text of at least these columns. Any others have that decimal mark."""


@dataclass
class Values:
    numbers: Array
    text: KeptText
    """Of the columns that have anything but plainly written numbers."""
    decimal: DecimalMark = "."
    """Of most columns."""
    ambiguous: dict[int, tuple[int, str]] = field(default_factory=dict)
    """By column, the row and text of a number that can be read in two ways. Such a column is all NaN."""
    warnings: list[str] = field(default_factory=list)


def read_values(source: Source, sample: Block, blocks: Blocks, judge: Judge) -> Values:
    """The sample says whose text to keep. If the rest shows that to be too few columns, the table is read again."""
    width, columns = sample.numbers.shape[1], sample.positions
    is_open, is_proven = np.zeros(width, bool), {mark: np.zeros(width, bool) for mark in ".,"}
    if len(sample.cells):
        votes = Votes.of(sample.cells, *judge.both_ways(sample.cells, columns.size))
        judge.hear(votes)
        is_proven["."][columns], is_proven[","][columns] = votes.point > 0, votes.comma > 0
        is_open[columns] = votes.either & (votes.comma == 0)
    usual = judge.usual
    is_kept = _parse_plainly(sample, usual) | (is_open & (usual == ","))

    def doubted() -> Mask:
        return np.logical_and(judge.asked is None and bool(judge.seen - {usual}), ~is_proven[usual])

    while True:
        is_kept |= doubted()
        values, is_odd = _read(source, blocks(np.flatnonzero(is_kept).tolist(), usual), is_kept, usual)
        if not (is_odd & ~is_kept).any():
            groups = values.text.groups(np.flatnonzero(is_kept), len(values.numbers))
            readings = [_Reading(*group, judge) for group in groups if _has_digits(group[1])]
            if not (doubted() & ~is_kept).any():
                _settle(values, readings, judge)
                return values
        is_kept |= is_odd


def _has_digits(cells: pl.Series) -> bool:
    return bool(cells.str.contains("^[-+−.,]*[0-9]").any())


def _parse_plainly(block: Block, decimal: DecimalMark) -> Mask:
    """Fills in its numbers. Returns which columns have cells that those do not render."""
    is_odd, count = np.zeros(block.numbers.shape[1], bool), block.positions.size
    if len(block.cells):
        found = floats(block.cells, decimal)
        odd_cells = words_among(block.cells, found) | spelt_ids_among(block.cells, found)
        is_odd[block.positions] = odd_cells.reshape(count, -1).any(axis=1)
        block.numbers.T[block.positions] = np.fmax(block.numbers.T[block.positions], found.reshape(count, -1))
    return is_odd


def _read(source: Source, blocks: Iterator[Block], is_kept: Mask, decimal: DecimalMark) -> tuple[Values, Mask]:
    parts, height, width = [], 0, is_kept.size
    text, is_odd = KeptText(np.flatnonzero(is_kept)), np.zeros(width, bool)
    for block in blocks:
        height += len(block.numbers)
        source.require_within_limits("the table", (height, width), height * width)
        is_odd |= _parse_plainly(block, decimal)
        parts.append(block.numbers)
        text.add(block)
    if not height:
        raise UnreadableFile(NO_ROWS)
    return Values(np.concatenate(parts, out=np.empty((height, width), order="F")), text), is_odd


class _Reading:
    """Some columns, read with each decimal mark."""

    def __init__(self, positions: Indices, cells: pl.Series, judge: Judge) -> None:
        self.positions, self.cells = positions, cells
        self.with_point, self.with_comma = judge.both_ways(cells, positions.size)
        self.votes = Votes.of(cells, self.with_point, self.with_comma)
        judge.hear(self.votes)


def _settle(values: Values, readings: list[_Reading], judge: Judge) -> None:
    height, commas, guess = len(values.numbers), 0, None
    for reading in readings:
        is_comma = np.zeros(reading.positions.size, bool)
        for place, (point, comma, is_either) in enumerate(zip(*reading.votes, strict=True)):
            is_open = is_either and point == comma
            row, cell = first_either_way(reading.cells.slice(place * height, height)) if is_open else (0, None)
            decimal, is_guess = judge.verdict(point, comma, cell)
            is_comma[place] = decimal == ","
            if cell and decimal is None:
                values.ambiguous[int(reading.positions[place])] = row, cell
            elif cell and is_guess and guess is None:
                number = (reading.with_comma if is_comma[place] else reading.with_point)[place, row]
                guess = f"{quote(cell)} is read as {number:g}"
        found = np.where(is_comma[:, None], reading.with_comma, reading.with_point)
        is_stored = reading.cells.is_null().to_numpy().reshape(found.shape)
        values.numbers.T[reading.positions] = np.where(is_stored, values.numbers.T[reading.positions], found)
        commas += int(is_comma.sum())
        for decimal, is_its in (".", ~is_comma), (",", is_comma):
            if (is_number := (~np.isnan(found) & is_its[:, None]).ravel()).any():
                judge.note_marks(reading.cells.filter(is_number), "," if decimal == "," else ".")
    values.numbers[:, list(values.ambiguous)] = np.nan
    values.decimal = judge.asked or ("," if commas else judge.usual)
    if guess:
        values.warnings.append(f"{guess}, going by the rest of the file; decimal overrides that")
    if judge.asked is None and len(judge.seen) > 1:
        values.warnings.append("some columns have decimal points and others decimal commas; decimal overrides that")
