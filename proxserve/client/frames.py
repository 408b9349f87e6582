"""Data frames of any library, as polars frames. Polars is loaded only when there is a frame."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from proxserve.arrays import REAL_KINDS
from proxserve.errors import quote, refusal

if TYPE_CHECKING:
    import polars as pl


def is_frame(value: Any) -> bool:
    return hasattr(value, "__array__") and hasattr(type(value), "columns")


def column_names(frame: Any) -> list[str]:
    return [str(name) for name in frame.columns]


def as_polars(frame: Any) -> "pl.DataFrame":
    """Column by column, since polars' own conversion from pandas needs pyarrow. An index is left out."""
    import polars as pl

    if isinstance(frame, pl.DataFrame):
        return frame
    columns: dict[str, Any] = {}
    for name, column in frame.items():
        if str(name) in columns:
            raise refusal(f"the frame has more than one column named {quote(str(name))}")
        cells = np.asarray(column)
        columns[str(name)] = cells if cells.dtype.kind in REAL_KINDS else _cells_of(column)
    return frame_of(columns)


def frame_of(columns: Mapping[str, Any]) -> "pl.DataFrame":
    import polars as pl

    return pl.DataFrame([pl.Series(name, cells, strict=False) for name, cells in columns.items()])


def _cells_of(column: Any) -> list[Any]:
    cells = [None if is_missing else cell for cell, is_missing in zip(column.tolist(), column.isna(), strict=True)]
    if set(map(type, cells)) - {type(None)} in ({bool}, {int}, {float}, {int, float}):
        return cells
    return [None if cell is None else str(cell) for cell in cells]
