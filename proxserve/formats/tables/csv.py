"""Tables as text.

The standard library's reader decides what a file means. Polars reads the large pieces on which the two are sure to
agree: it pads short rows without a word, and takes kilobytes for each column of a wide table.
"""

import csv
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import chain, islice

import polars as pl

from proxserve.formats.contents import Contents, FileTooLarge, Source, UnreadableFile
from proxserve.formats.tables.blocks import BLOCK_CELLS, Block
from proxserve.formats.tables.building import Grid, build_table, require_narrow
from proxserve.formats.tables.layout import SAMPLE_ROWS, Row, find_layout
from proxserve.formats.tables.separators import declared_separator, delimiter_for, find_separator, with_delimiter
from proxserve.formats.text import LONGEST_LINE

PIECE_BYTES, SAMPLE_BYTES = 16 * 2**20, 2**18
FEWEST_QUICK_BYTES, MOST_QUICK_COLUMNS = 2**16, 2000
FEWEST_SAMPLE_LINES = 8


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
    cells = [cell for row in rows if row.line >= start and len(row.cells) == layout.width for cell in row.cells]
    grid = Grid(
        layout, Block.of_rows(cells, layout.width), partial(text.blocks, start, layout.first.line, layout.width)
    )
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
        self.taken = 0
        """How many lines."""

    def piece(self) -> bytes:
        start, text = self._file.tell(), self._file.read(self.piece_bytes)
        end, is_last = self._end_of_lines(text), len(text) < self.piece_bytes
        if not end and not is_last:
            text += self._file.read(LONGEST_LINE)
            end, is_last = self._end_of_lines(text), len(text) < self.piece_bytes + LONGEST_LINE
        if not end and not is_last:
            raise FileTooLarge(f"line {self.taken + 1} is longer than the limit of {LONGEST_LINE:,} bytes")
        if not is_last:
            self._file.seek(start + end)
        return with_delimiter(text if is_last else text[:end], self._separator)

    @staticmethod
    def _end_of_lines(text: bytes) -> int:
        return text.rfind(b"\n") + 1 or text.rfind(b"\r", 0, -1) + 1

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
        self, start: int, model: int, width: int, as_text: Collection[int], blanks: list[int]
    ) -> Iterator[Block]:
        """From line `start` on. Line `model` sets the width."""
        with self._from_line(start, min(SAMPLE_BYTES, PIECE_BYTES)) as lines:
            lines.piece_bytes = PIECE_BYTES
            rows, gap = self._rows(lines), list[tuple[int, bool]]()
            while True:
                if not lines.pending:
                    if not (piece := lines.piece()):
                        blanks += [line for line, has_cell in gap if has_cell]
                        return
                    if not gap and (block := self._quick_block(piece, width, as_text)):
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

    def _quick_block(self, piece: bytes, width: int, as_text: Collection[int]) -> Block | None:
        if len(piece) < FEWEST_QUICK_BYTES or not 1 < width <= MOST_QUICK_COLUMNS:
            return None
        delimiter, is_quoted = self._delimiter.encode(), b'"' in piece
        if is_quoted and (delimiter + b' "' in piece or b'  "' in piece or b'\n "' in piece or piece[:2] == b' "'):
            return None
        for positions in sorted(as_text), list(range(width)):
            with suppress(pl.exceptions.PolarsError):
                frame = self._frame(piece, width, set(positions))
                break
        else:
            return None
        if is_quoted and frame.height != piece.count(b"\n") + (not piece.endswith(b"\n")):
            return None
        last = frame.to_series(width - 1)
        if last.has_nulls() or (last.dtype == pl.String and (last.str.strip_chars() == "").any()):
            outside_quotes = b"".join(piece.split(b'"')[::2]) if is_quoted else piece
            blank = pl.all_horizontal(pl.all().cast(pl.String).str.strip_chars().fill_null("") == "")
            if outside_quotes.count(delimiter) != frame.height * (width - 1):
                return None
            if frame.filter(last.is_null() | (last.cast(pl.String) == "")).select(blank.any()).item():
                return None
        block = Block.of_frame(frame)
        return None if b"\r" in piece and block.cells.str.contains("\r", literal=True).any() else block

    def _frame(self, piece: bytes, width: int, as_text: set[int]) -> pl.DataFrame:
        schema = {str(at): pl.String if at in as_text else pl.Float64 for at in range(width)}
        return pl.read_csv(piece, has_header=False, separator=self._delimiter, schema=schema)
