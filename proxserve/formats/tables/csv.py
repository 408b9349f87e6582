"""Tables as text. The standard library's reader decides what a file means."""

import csv
import re
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import chain, islice

from proxserve.formats.contents import Contents, FileTooLarge, Source, UnreadableFile
from proxserve.formats.tables import quick
from proxserve.formats.tables.blocks import BLOCK_CELLS, Block
from proxserve.formats.tables.building import Grid, build_table, require_narrow
from proxserve.formats.tables.layout import SAMPLE_ROWS, Layout, Row, find_layout
from proxserve.formats.tables.separators import declared_separator, delimiter_for, find_separator, with_delimiter
from proxserve.formats.text import LONGEST_LINE
from proxserve.schema.uploads.reading import DecimalMark

PIECE_BYTES, SAMPLE_BYTES, SEARCH_BYTES = 16 * 2**20, 2**18, 2**14
PIECE_BYTES_PER_COLUMN = 5000
FEWEST_SAMPLE_LINES = 8
_LINE_END = re.compile(rb"\n|\r(?=[^\n])")


def read_csv(source: Source) -> Contents:
    """The file is UTF-8 with no byte-order mark."""
    head, options = _head(source), source.options
    declared = declared_separator(head[0].decode(errors="replace"))
    skipped = max(options.skip_rows or 0, declared is not None)
    sample = b"".join(_head(source, skipped) if skipped else head)
    separator = options.separator or declared or find_separator(sample)
    require_narrow(max((line.count(separator.encode()) for line in sample.splitlines() if b'"' not in line), default=0))
    text = _Text(source, separator)
    rows = text.first_rows(skipped, sample.count(b"\n") + 1)
    layout = find_layout(rows, options)
    start = text.line_after(layout.first) if layout.header else layout.first.line
    body = [row.cells for row in rows if row.line >= start and len(row.cells) == layout.width]

    def blocks(as_text: Collection[int], decimal: DecimalMark, blanks: list[int]) -> Iterator[Block]:
        is_worth_it = body and 1 < layout.width <= quick.MOST_COLUMNS
        reader = quick.QuickReader(body, delimiter_for(separator), as_text, decimal) if is_worth_it else None
        return text.blocks(start, layout, reader, blanks)

    grid = Grid(layout, Block.of_rows(list(chain.from_iterable(body)), layout.width), blocks)
    return build_table(source, grid, separator=separator)


def _head(source: Source, skipped: int = 0) -> list[bytes]:
    lines, size = list[bytes](), 0
    with closing(_Lines(source, ",", SAMPLE_BYTES)) as reader:
        for line in islice(reader, skipped, skipped + SAMPLE_ROWS):
            lines.append(line.rstrip(b"\r\n") + b"\n")
            if (size := size + len(line)) > SAMPLE_BYTES and len(lines) >= FEWEST_SAMPLE_LINES:
                break
    return lines


class _Lines(Iterator[bytes]):
    """A file in pieces that end with a line, each of which is taken whole or line by line."""

    def __init__(self, source: Source, separator: str, piece_bytes: int) -> None:
        self._file, self._separator, self.piece_bytes = source.path.open("rb"), separator, piece_bytes
        self.pending: deque[bytes] = deque()
        self._following: bytes | None = None
        self.taken = 0
        """How many lines."""

    def piece(self) -> bytes:
        piece, self._following = self.peek(), None
        return piece

    def peek(self) -> bytes:
        if self._following is None:
            self._following = self._read_piece()
        return self._following

    def _read_piece(self) -> bytes:
        """Its end is found first, which spares a copy."""
        start = self._file.tell()
        end = self._file.seek(start + self.piece_bytes)
        while more := self._file.read(SEARCH_BYTES):
            if found := _LINE_END.search(more):
                end += found.end()
                break
            end = self._file.seek(end + max(len(more) - 1, 1))
            if end - start > self.piece_bytes + LONGEST_LINE:
                raise FileTooLarge(f"a line after line {self.taken} is longer than the limit of {LONGEST_LINE:,} bytes")
        self._file.seek(start)
        return with_delimiter(self._file.read(end - start), self._separator)

    def __next__(self) -> bytes:
        if not self.pending:
            self.pending.extend(self.piece().splitlines(keepends=True))
        if not self.pending:
            raise StopIteration
        self.taken += 1
        return self.pending.popleft()

    def close(self) -> None:
        self._file.close()


class _Text:
    def __init__(self, source: Source, separator: str) -> None:
        self._source, self._separator, self._delimiter = source, separator, delimiter_for(separator)

    def _rows(self, lines: _Lines, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
        """Each with the line on which it starts."""
        reader = csv.reader(map(bytes.decode, lines), delimiter=self._delimiter, skipinitialspace=True, strict=strict)
        while True:
            line = lines.taken + 1
            try:
                if (cells := next(reader, None)) is None:
                    return
            except csv.Error as error:
                raise UnreadableFile(f"line {line} is not valid CSV; check its quotes ({error})") from None
            yield line, cells

    def _from_line(self, line: int, piece_bytes: int) -> "closing[_Lines]":
        lines = _Lines(self._source, self._separator, piece_bytes)
        deque(islice(lines, line - 1), maxlen=0)
        return closing(lines)

    def first_rows(self, skipped: int, count: int) -> list[Row]:
        """A title need not be valid CSV."""
        with self._from_line(skipped + 1, SAMPLE_BYTES) as lines:
            rows = (Row(line, [cell.strip() for cell in cells]) for line, cells in self._rows(lines, strict=False))
            return list(islice((row for row in rows if any(row.cells)), count))

    def line_after(self, row: Row) -> int:
        with self._from_line(row.line, SAMPLE_BYTES) as lines:
            next(self._rows(lines))
            return lines.taken + 1

    def blocks(
        self, start: int, layout: Layout, reader: quick.QuickReader | None, blanks: list[int]
    ) -> Iterator[Block]:
        """From line `start` on."""
        width, model = layout.width, layout.first.line
        with self._from_line(start, min(SAMPLE_BYTES, PIECE_BYTES)) as lines, quick.ReadAhead(reader) as ahead:
            lines.piece_bytes = max(PIECE_BYTES, PIECE_BYTES_PER_COLUMN * width if reader else 0)
            rows, gap = self._rows(lines), list[tuple[int, bool]]()
            while True:
                if not lines.pending:
                    if not (piece := lines.piece()):
                        blanks += [line for line, has_cell in gap if has_cell]
                        return
                    if block := ahead.block(piece, lines.peek):
                        lines.taken += len(block.numbers)
                        yield block
                        continue
                    lines.pending.extend(piece.splitlines(keepends=True))
                batch: list[list[str]] = []
                while lines.pending and len(batch) * width < BLOCK_CELLS:
                    line, cells = next(rows)
                    if not any(map(str.strip, cells)):
                        if width == 1:  # Between the values of a single column, a blank is a missing one.
                            gap.append((line, bool(cells)))
                        elif len(cells) > 1:
                            blanks.append(line)
                        continue
                    if len(cells) < width or any(map(str.strip, cells[width:])):
                        raise UnreadableFile(f"line {line} has {len(cells)} fields but line {model} has {width}")
                    batch += [[""]] * len(gap) + [cells[:width] if len(cells) > width else cells]
                    gap.clear()
                if batch:
                    yield Block.of_rows(list(chain.from_iterable(batch)), width)
