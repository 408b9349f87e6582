"""LIBSVM text: on each line a label, then `index:value` pairs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from proxserve.arrays import Array, canonical_sparse
from proxserve.errors import quote
from proxserve.formats.contents import Contents, Source, UnreadableFile
from proxserve.formats.text import lines_of

BATCH_CHARACTERS = 8 * 2**20


class _Batch(NamedTuple):
    labels: Array
    counts: NDArray[Any]
    indices: NDArray[Any]
    values: Array


def read_libsvm(source: Source) -> Contents:
    batches, next_line, rows, entries = [], 1, 0, 0
    for lines in _batches_of_lines(source):
        batches.append(batch := _parse(lines, next_line))
        next_line, rows, entries = next_line + len(lines), rows + batch.labels.size, entries + batch.values.size
        source.require_within_limits("A", (rows, 1), entries)
    labels, counts, indices, values = map(np.concatenate, zip(*batches, strict=True))
    if not indices.size:
        raise UnreadableFile("the file has no index:value pair")

    warnings = []
    if indices.min() == 0:
        warnings.append("index 0 appears, so indices are taken to start at 0, not at 1")
    else:
        indices -= 1
    shape = labels.size, int(indices.max()) + 1
    source.require_within_limits("A", shape, values.size)
    starts = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    A = canonical_sparse(sparse.csr_array((values, indices, starts), shape=shape))
    return Contents({"A": A, "b": labels}, warnings=warnings)


def _batches_of_lines(source: Source) -> Iterator[list[str]]:
    batch: list[str] = []
    characters = 0
    for line in lines_of(source.path):
        if characters >= BATCH_CHARACTERS:
            yield batch
            batch, characters = [], 0
        batch.append(line)
        characters += len(line) + 50  # What a string costs beyond its text.
    yield batch


def _parse(lines: list[str], first_line: int) -> _Batch:
    words = pl.col("words")
    rows = (
        pl.DataFrame({"words": lines}, schema={"words": pl.String})
        .with_row_index("line", first_line)
        .with_columns(words.str.replace(r"#.*", "").str.replace(r"\sqid:\d+", "").str.extract_all(r"\S+"))
        .filter(words.list.len() > 0)
        .select("line", word=words.list.first(), pairs=words.list.slice(1))
        .with_columns(label=pl.col("word").cast(pl.Float64, strict=False), count=pl.col("pairs").list.len())
    )
    _refuse_first(rows, pl.col("label").is_null(), "is not a number, and a line starts with one numeric label")

    halves = pl.col("word").str.splitn(":", 2).struct
    pairs = (
        rows.filter(pl.col("count") > 0)
        .select("line", word="pairs")
        .explode("word")
        .with_columns(
            index=halves.field("field_0").cast(pl.Int64, strict=False),
            value=halves.field("field_1").cast(pl.Float64, strict=False),
        )
    )
    index, line = pl.col("index"), pl.col("line")
    malformed = index.is_null() | (index < 0) | pl.col("value").is_null()
    _refuse_first(pairs, malformed, "is not index:value, with a whole index from 0 up and a numeric value")
    if pairs.select(((index <= index.shift()) & (line == line.shift())).any()).item():
        _refuse_first(pairs, ~pl.struct("line", "index").is_first_distinct(), "repeats an index of its line")
    return _Batch(
        rows["label"].to_numpy(), rows["count"].to_numpy(), pairs["index"].to_numpy(), pairs["value"].to_numpy()
    )


def _refuse_first(words: pl.DataFrame, wrong: pl.Expr, cause: str) -> None:
    found = words.filter(wrong)
    if found.height:
        raise UnreadableFile(f"read as LIBSVM, line {found['line'][0]}: {quote(found['word'][0])} {cause}")
