"""Parquet tables."""

from collections.abc import Iterator

import polars as pl

from proxserve.arrays import LARGEST_EXACT_INTEGER
from proxserve.errors import quote, shorten
from proxserve.formats.contents import Contents, Source, UnreadableFile
from proxserve.formats.isolation import read_apart
from proxserve.formats.tables.blocks import GROUP_CELLS, Block
from proxserve.formats.tables.building import Grid, build_table, require_narrow
from proxserve.formats.tables.layout import SAMPLE_ROWS, Layout, Row


def read_parquet(source: Source) -> Contents:
    """Apart, since a page can declare any size. A sound one can expand to the limit, too."""
    return read_apart(read_columns, source, max(source.path.stat().st_size, source.limits.max_upload_bytes // 16))


def read_columns(source: Source) -> Contents:
    try:
        frame, warnings = _read(source)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise UnreadableFile(f"the Parquet file is damaged: {shorten(str(error))}") from None
    header = [name.strip() for name in frame.columns]

    def blocks(*_: object) -> Iterator[Block]:
        return map(Block.of_frame, frame.iter_slices(max(1000, GROUP_CELLS // frame.width)))

    layout = Layout(Row(1, header), header, frame.width, warnings)
    return build_table(source, Grid(layout, Block.of_frame(frame.head(SAMPLE_ROWS)), blocks))


def _read(source: Source) -> tuple[pl.DataFrame, list[str]]:
    scan = pl.scan_parquet(source.path.resolve(), glob=False, hive_partitioning=False)
    schema = scan.collect_schema()
    require_narrow(len(schema))
    height = scan.select(pl.len()).collect().item()
    source.require_within_limits("the table", (height, len(schema)), height * len(schema))
    source.require_expansion(8 * height * len(schema))
    usable = {name: at for at, (name, kind) in enumerate(schema.items()) if not kind.is_nested() and kind != pl.Binary}
    if not usable:
        raise UnreadableFile("the table has no column of numbers or text")
    columns = scan.select(pl.nth(list(usable.values()))).collect().iter_columns()
    warnings = [
        f"column {quote(name)} holds lists, records or bytes, and is left out" for name in schema if name not in usable
    ]
    return pl.DataFrame([_as_numbers_or_text(column) for column in columns]), warnings[:10]


def _as_numbers_or_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric() or column.dtype == pl.Null:
        numbers = column.cast(pl.Float64)
        if not column.dtype.is_integer() or not (numbers.abs() >= LARGEST_EXACT_INTEGER).any():
            return numbers
    return column.dt.to_string() if column.dtype.is_temporal() else column.cast(pl.String)
