"""LIBSVM text: on each line a label, then `index:value` pairs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from proxserve.arrays import Array, canonical_sparse
from proxserve.formats.batches import batches_of, refuse_first
from proxserve.formats.contents import Contents, Source, UnreadableFile
from proxserve.formats.text import lines_of

_refuse_first = partial(refuse_first, "LIBSVM")


class _Batch(NamedTuple):
    labels: Array
    counts: NDArray[Any]
    indices: NDArray[Any]
    values: Array


def read_libsvm(source: Source) -> Contents:
    batches, rows, entries = [], 0, 0
    for lines in batches_of(lines_of(source.path)):
        batches.append(batch := _parse(lines))
        rows, entries = rows + batch.labels.size, entries + batch.values.size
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


def _parse(lines: pl.DataFrame) -> _Batch:
    words = pl.col("words")
    rows = (
        lines.with_columns(
            words=pl.col("text").str.replace(r"#.*", "").str.replace(r"\sqid:\d+", "").str.extract_all(r"\S+")
        )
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
