"""Matrix Market.

Polars converts the lines. SciPy's `mmread` takes `1,5` and `1D3` for 1, and fills a truncated triangle with zeros.
"""

import re
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from proxserve.arrays import Array, canonical_and_repeat
from proxserve.errors import quote, suggest
from proxserve.formats.batches import batches_of, refuse_first
from proxserve.formats.contents import Contents, Source, UnreadableFile
from proxserve.formats.text import lines_of

_BANNER = {
    "object": ("matrix",),
    "layout": ("coordinate", "array"),
    "field": ("real", "double", "integer", "unsigned-integer", "pattern"),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_refuse_first = partial(refuse_first, "Matrix Market")


class _Header(NamedTuple):
    is_sparse: bool
    is_pattern: bool
    mirror: int
    """An entry's mirror image is this times the entry."""
    shape: tuple[int, int]
    entries: int
    line: int


def read_mtx(source: Source) -> Contents:
    with closing(lines_of(source.path)) as lines:
        header = _header(lines)
        held = header.entries * (2 if header.mirror else 1)
        source.require_within_limits("the matrix", header.shape, held)
        batches, count = [], 0
        for batch in batches_of(lines, header.line + 1):
            batches.append(_entries(batch, header, header.entries - count))
            count += len(batches[-1][0])
    if count < header.entries:
        raise UnreadableFile(f"line {header.line} calls for {header.entries:,} entries, but the file has {count:,}")
    values, *positions = map(np.concatenate, zip(*batches, strict=True))
    return _sparse(header, values, *positions) if header.is_sparse else Contents({"A": _dense(header, values)})


def _header(lines: Iterator[str]) -> _Header:
    filled = ((number, line.strip()) for number, line in enumerate(lines, 1) if line.strip())
    words = next(filled, (0, ""))[1].lower().lstrip("%").split()
    if len(words) != 5 or words[0] != "matrixmarket":
        raise UnreadableFile("the first line should be a banner like '%%MatrixMarket matrix coordinate real general'")
    if words[3] == "complex":
        raise UnreadableFile("the matrix is complex, and only real numbers can be used")
    for word, (role, choices) in zip(words[1:], _BANNER.items(), strict=True):
        if word not in choices:
            raise UnreadableFile(f"the banner's {role} is {quote(word)}; {suggest(word, choices)}")
    is_sparse, is_pattern, mirror = words[2] == "coordinate", words[3] == "pattern", _MIRRORS[words[4]]
    if is_pattern and not is_sparse:
        raise UnreadableFile("the banner says 'array pattern', but only a coordinate file can be a pattern")

    number, line = next(((number, line) for number, line in filled if line[0] != "%"), (0, ""))
    if not line:
        raise UnreadableFile("the file ends before the line that gives its size")
    if not re.fullmatch(rf"[0-9]{{1,30}}(\s+[0-9]{{1,30}}){{{1 + is_sparse}}}", line):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise UnreadableFile(f"line {number} should give the numbers of {wanted}, but is {quote(line)}")
    rows, columns, *declared = map(int, line.split())
    if not rows * columns or (mirror and rows != columns):
        cause = f"a {words[4]} matrix is square" if rows * columns else "the matrix is empty"
        raise UnreadableFile(f"line {number} gives the shape {[rows, columns]}: {cause}")
    written = rows * (rows + mirror) // 2 if mirror else rows * columns
    return _Header(is_sparse, is_pattern, mirror, (rows, columns), declared[0] if is_sparse else written, number)


def _entries(batch: pl.DataFrame, header: _Header, room: int) -> list[NDArray[Any]]:
    """The values and, in a coordinate file, their rows and columns from 0."""
    word, fields = pl.col("word"), pl.col("fields").list
    sides = ("row", "column") if header.is_sparse else ()
    roles = [*sides, *(() if header.is_pattern else ("value",))]
    entries = (
        batch.select("line", word=pl.col("text").str.replace(r"%.*", "").str.strip_chars(" \t\r\n\x1a"))
        .filter(word != "")
        .with_columns(fields=word.str.extract_all(r"\S+"))
    )
    _refuse_first(entries, fields.len() != len(roles), f"should be just: {', '.join(roles)}")
    _refuse_first(entries[room:], pl.lit(True), f"is past the {header.entries:,} entries of line {header.line}")
    value = fields.last().str.replace("[dD]", "e").cast(pl.Float64, strict=False)  # Fortran writes 1.5D+03.
    entries = entries.with_columns(
        *(fields.get(axis).cast(pl.Int64, strict=False).alias(side) for axis, side in enumerate(sides)),
        value=pl.lit(1.0) if header.is_pattern else value,
    )
    _refuse_first(entries, pl.col("value").is_null(), "has a value that is not a number with a decimal point")
    for side, size in zip(sides, header.shape, strict=False):
        is_inside = pl.col(side).is_between(1, size).fill_null(False)
        _refuse_first(entries, ~is_inside, f"has a {side} that is not a whole number from 1 to {size}")
    if header.is_sparse and header.mirror < 0:
        on_diagonal = (pl.col("row") == pl.col("column")) & (pl.col("value") != 0)
        _refuse_first(entries, on_diagonal, "is on the diagonal, which is zero in a skew-symmetric matrix")
    return [entries["value"].to_numpy(), *((entries[side] - 1).cast(pl.Int32).to_numpy() for side in sides)]


def _dense(header: _Header, values: Array) -> Array:
    if not header.mirror:
        return values.reshape(header.shape, order="F")
    matrix = np.zeros(header.shape)
    upper = ~np.tri(len(matrix), k=-1 if header.mirror > 0 else 0, dtype=bool)
    matrix[upper] = header.mirror * values + 0.0
    matrix.T[upper] = values
    return matrix


def _sparse(header: _Header, values: Array, rows: NDArray[Any], columns: NDArray[Any]) -> Contents:
    if header.mirror:
        off = rows != columns
        values = np.concatenate([values, header.mirror * values[off]])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    matrix, repeat = canonical_and_repeat(sparse.coo_array((values, (rows, columns)), shape=header.shape))
    if repeat is None:
        return Contents({"A": matrix})
    entry = f"the entry in row {repeat[0] + 1} and column {repeat[1] + 1} is given more than once"
    if header.mirror:
        advice = "the file should hold one triangle, or its banner should say 'general'"
        raise UnreadableFile(f"counting mirror images, {entry}; {advice}")
    return Contents({"A": matrix}, warnings=[f"{entry}; repeats are summed"], repeat=repeat)
