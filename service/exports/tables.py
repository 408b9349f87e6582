"""Solutions as tables, and tables as CSV."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

PIECE_VALUES = 2**14

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")

Columns = NDArray[Any] | Sequence[Sequence[Any]]
"""Some neighbouring columns, by rows: a matrix of numbers, or any cells."""


class Table(NamedTuple):
    header: Sequence[Any]
    blocks: Iterable[Sequence[Columns]]
    """Each is some rows, in parts that stand side by side."""


def csv_pieces(table: Table) -> Iterator[bytes]:
    for block in chain([[[table.header]]], table.blocks):
        yield b"\r\n".join([*map(b",".join, zip(*map(_lines, block), strict=True)), b""])


def _lines(columns: Columns) -> list[bytes]:
    if isinstance(columns, np.ndarray):
        if columns.size and np.isfinite(columns).all():  # As JSON, numbers are written twenty times as fast.
            return orjson.dumps(np.ascontiguousarray(columns), option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].split(b"],[")
        columns = columns.tolist()
    lines = list[str]()
    cells = ([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in columns)
    csv.writer(SimpleNamespace(write=lines.append)).writerows(cells)
    return [line.removesuffix("\r\n").encode() for line in lines]


def _inert(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a user's column name as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS) else text


def solution_table(solution: dict[str, Any]) -> Table:
    if "U" in solution:
        return Table(("part", "id", "effect", *range(solution["rank"])), _factor_blocks(solution))
    x = solution["x"]
    if x.ndim == 2 and "loss" not in solution:
        places = (np.divmod(np.arange(span.start, span.stop), x.shape[1]) for span in _spans(x.size, 3))
        return Table(("row", "column", "x"), ([np.column_stack(at), x[at][:, None]] for at in places))
    intercept = [[[["(intercept)", *np.ravel(solution["intercept"]).tolist()]]]] if "intercept" in solution else []
    header = "name", *(["x"] if x.ndim == 1 else solution.get("classes") or range(x.shape[1]))
    return Table(header, chain(named_rows(solution.get("feature_names"), x), intercept))


def named_rows(names: Sequence[Any] | None, values: NDArray[Any]) -> Iterator[Sequence[Columns]]:
    """Without names, they are numbered."""
    values = values if values.ndim == 2 else values[:, None]
    for span in _spans(len(values), 1 + values.shape[1]):
        labels = [[name] for name in names[span]] if names else np.arange(span.start, span.stop)[:, None]
        yield labels, values[span]


def _factor_blocks(solution: dict[str, Any]) -> Iterator[Sequence[Columns]]:
    """A line for s, with the mean as its effect, and one for each row and each column of the matrix."""
    yield [[["s", None, solution.get("mean", 0.0), *solution["s"].tolist()]]]
    for side, factor in ("row", solution["U"]), ("col", solution["Vt"].T):
        ids, effects = solution[f"{side}_ids"], solution.get(f"{side}_effects", np.zeros(len(factor)))
        for span in _spans(len(factor), 3 + factor.shape[1]):
            yield [[side, label] for label in ids[span]], np.column_stack([effects[span], factor[span]])


def _spans(rows: int, width: int) -> Iterator[slice]:
    height = 1 + PIECE_VALUES // width
    return (slice(first, min(first + height, rows)) for first in range(0, rows, height))
