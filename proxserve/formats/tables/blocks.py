"""The cells of a table, some rows at a time. One series for all columns keeps a wide table cheap."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from proxserve.arrays import Array, Indices

BLOCK_CELLS, GROUP_CELLS = 200_000, 2_000_000


class Block(NamedTuple):
    numbers: Array
    """Rows by columns, with NaN where `cells` has text."""
    positions: Indices
    """The columns that came as text, ascending."""
    cells: pl.Series
    """Those columns end to end, stripped. Null where a file stores a number as such."""

    @classmethod
    def of_rows(cls, cells: Sequence[str | None], width: int, numbers: Array | None = None) -> Self:
        """From rows end to end."""
        by_column = np.arange(len(cells)).reshape(-1, width).ravel(order="F")
        text = pl.Series(cells, dtype=pl.String).gather(by_column).str.strip_chars()
        return cls(
            np.full((len(cells) // width, width), np.nan, order="F") if numbers is None else numbers,
            np.arange(width),
            text,
        )

    @classmethod
    def of_frame(cls, frame: pl.DataFrame) -> Self:
        """Its columns are numbers or String."""
        positions = [at for at, kind in enumerate(frame.dtypes) if kind == pl.String]
        text, numeric = [pl.Series(dtype=pl.String), *map(frame.to_series, positions)], frame.clone()
        for at in positions:
            numeric.replace_column(at, pl.Series(frame.to_series(at).name, np.full(frame.height, np.nan)))
        numbers = numeric.to_numpy(order="fortran", writable=True).astype(np.float64, copy=False)
        return cls(numbers, np.array(positions, np.int64), pl.concat(text).str.strip_chars())

    def text_of(self, wanted: Indices) -> pl.Series:
        """Like `cells`, for these columns."""
        if np.array_equal(wanted, self.positions):
            return self.cells
        height, is_there = len(self.numbers), np.isin(wanted, self.positions)
        places = np.searchsorted(self.positions, wanted)[:, None] * height + np.arange(height)
        return self.cells.gather(pl.Series(places.ravel()).set(pl.Series(np.repeat(~is_there, height)), None))


class KeptText:
    """Some columns of all blocks."""

    def __init__(self, positions: Indices) -> None:
        self.positions, self._heights = positions, list[int]()
        self._cells = pl.Series(dtype=pl.String)
        self.last_row: list[str] = []

    def add(self, block: Block) -> None:
        cells, height = block.text_of(self.positions), len(block.numbers)
        self._heights.append(height)
        self._cells.append(cells)
        self.last_row = cells.gather_every(height, height - 1).drop_nulls().head(10).to_list()

    def groups(self, wanted: Indices, height: int) -> Iterator[tuple[Indices, pl.Series]]:
        """A few columns at a time, end to end, down to this height."""
        if not wanted.size:
            return
        self._cells = self._cells.rechunk()
        heights = np.array(self._heights)
        starts = np.repeat(np.cumsum(heights) - heights, heights)[:height]
        firsts, strides = np.arange(height) + starts * (self.positions.size - 1), np.repeat(heights, heights)[:height]
        count = max(1, GROUP_CELLS // height)
        for group in np.split(wanted, range(count, wanted.size, count)):
            yield (
                group,
                self._cells.gather((firsts + np.searchsorted(self.positions, group)[:, None] * strides).ravel()),
            )
