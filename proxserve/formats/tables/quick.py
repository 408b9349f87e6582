"""Large pieces of a text table through polars, wherever that is sure to give what the standard library would.

Polars pads short rows without a word, keeps blank ones, and turns an id such as 007 into a number.
"""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import polars as pl

from proxserve.formats.tables.blocks import Block
from proxserve.schema.arrays.cells import MISSING_WORDS
from proxserve.schema.uploads.reading import DecimalMark

FEWEST_BYTES = 2**16
MOST_COLUMNS = 25_000
"""Polars takes kilobytes for each column."""
_SCAN_BYTES = 2**18


class QuickReader:
    def __init__(
        self, sample: Sequence[list[str]], delimiter: str, as_text: Collection[int], decimal: DecimalMark
    ) -> None:
        self._width, self._delimiter, self._decimal = len(sample[0]), delimiter, decimal
        self._as_text, self._whole, self._gaps = set(as_text), set[int](), dict[str, str]()
        for at, cells in enumerate(zip(*sample, strict=True)):
            if at in self._as_text:
                continue
            gaps = Counter(cell for cell in cells if cell and cell.lower() in MISSING_WORDS)
            self._gaps |= {str(at): word for word, _ in gaps.most_common(1)}
            if not any(decimal in cell for cell in cells):
                self._whole.add(at)

    def block(self, piece: bytes) -> Block | None:
        piece += b"" if piece.endswith(b"\n") else b"\n"
        delimiter, is_quoted = self._delimiter.encode(), b'"' in piece
        if is_quoted and any(start + b' "' in piece for start in (delimiter, b" ", b"\n", b"\r")):
            return None
        if piece.startswith((b' "', b"\r")) or (frame := self._frame(piece)) is None:
            return None
        if is_quoted and frame.height != piece.count(b"\n"):
            return None
        last = frame.to_series(self._width - 1)
        is_gap = last.str.strip_chars().fill_null("") == "" if last.dtype == pl.String else last.is_null()
        if is_gap.any():
            outside_quotes = b"".join(piece.split(b'"')[::2]) if is_quoted else piece
            if _count(outside_quotes, delimiter) != frame.height * (self._width - 1):
                return None
            is_blank = pl.all_horizontal(pl.all().cast(pl.String).str.strip_chars().fill_null("") == "")
            if frame.filter(is_gap).select(is_blank.any()).item():
                return None
        block = Block.of_frame(frame)
        return None if b"\r" in piece and block.cells.str.contains("\r", literal=True).any() else block

    def _frame(self, piece: bytes) -> pl.DataFrame | None:
        """With as few columns of text as will do."""
        may_hide_ids = self._whole and (b"+" in piece or _has_padded_number(piece, ord(self._delimiter)))
        choices = [self._as_text] * (not may_hide_ids) + [self._as_text | self._whole] * bool(self._whole)
        for as_text in (*(choices if self._decimal != self._delimiter else ()), range(self._width)):
            schema = {
                str(at): pl.String if at in as_text else pl.Int64 if at in self._whole else pl.Float64
                for at in range(self._width)
            }
            with suppress(pl.exceptions.PolarsError):
                frame = pl.read_csv(
                    piece,
                    has_header=False,
                    separator=self._delimiter,
                    schema=schema,
                    null_values={name: word for name, word in self._gaps.items() if schema[name] != pl.String} or None,
                    decimal_comma=self._decimal == "," and self._delimiter != ",",
                )
                if self._loses_nothing(frame, piece):
                    return frame
        return None

    def _loses_nothing(self, frame: pl.DataFrame, piece: bytes) -> bool:
        whole = [frame.to_series(at) for at in self._whole]
        if any(column.dtype == pl.Int64 and not column.is_between(-(10**15), 10**15 - 1).all() for column in whole):
            return False
        if self._decimal == "." or b"." not in piece:
            return True
        # Among decimal commas, it takes a point for one too.
        text = (column for column in frame.iter_columns() if column.dtype == pl.String)
        return sum(int(column.str.count_matches(".", literal=True).sum()) for column in text) == _count(piece, b".")


class ReadAhead(ThreadPoolExecutor):
    """Works on the next piece too, so that no core idles while one piece is checked and copied."""

    def __init__(self, reader: QuickReader | None) -> None:
        super().__init__(2)
        self._reader = reader
        self._started: tuple[bytes, Future[Block | None]] | None = None

    def block(self, piece: bytes, peek: Callable[[], bytes]) -> Block | None:
        if self._reader is None or len(piece) < FEWEST_BYTES:
            return None
        started, self._started = self._started, None
        own = started[1] if started and started[0] is piece else self.submit(self._reader.block, piece)
        if len(following := peek()) >= FEWEST_BYTES:
            self._started = following, self.submit(self._reader.block, following)
        return own.result()


def _count(piece: bytes, mark: bytes) -> int:
    text = np.frombuffer(piece, np.uint8)
    return sum(int(np.count_nonzero(text[at : at + _SCAN_BYTES] == mark[0])) for at in range(0, text.size, _SCAN_BYTES))


def _has_padded_number(piece: bytes, delimiter: int) -> bool:
    """Whether a cell or a word begins with 0 and another digit."""
    text = np.frombuffer(piece, np.uint8)
    for at in range(0, text.size, _SCAN_BYTES):
        part = text[at : at + _SCAN_BYTES + 2]
        is_start = (part[:-2] == delimiter) | (part[:-2] <= ord('"'))
        if (is_start & (part[1:-1] == ord("0")) & (part[2:] - np.uint8(ord("0")) < 10)).any():
            return True
    return piece[:1] == b"0" and piece[1:2].isdigit()
