"""From a file to a dataset, on a server or in the calling process."""

import math
from datetime import UTC, datetime

import numpy as np
from scipy import sparse

from proxserve.arrays import MISSING, Matrix, find_flaw
from proxserve.errors import quote, shorten
from proxserve.formats.contents import Contents, Source, Table
from proxserve.formats.reading import read_file
from proxserve.schema.stored_programs import BOUND_ARRAYS
from proxserve.store.arrays import Arrays
from proxserve.store.datasets import DatasetRecord

PREVIEW_ROWS, PREVIEW_COLUMNS = 5, 20


def ingest(arrays: Arrays, source: Source, dataset_id: str, owner: str) -> DatasetRecord:
    """Reads the file and saves its arrays for `owner`. Raises `UnreadableFile`."""
    file_format, contents = read_file(source)
    record = DatasetRecord(
        id=dataset_id, filename=source.options.filename, format=file_format, created_at=datetime.now(UTC), arrays={}
    )
    _save_contents(arrays, owner, contents, record)
    return record


def _save_contents(arrays: Arrays, owner: str, contents: Contents, record: DatasetRecord) -> None:
    table = contents.table
    record.warnings, record.preview, record.maximize = list(contents.warnings), {}, contents.maximize
    for name, values in contents.arrays.items():
        stored = record.arrays[name] = arrays.save(owner, values)
        stored.repeat = contents.repeat
        if labels := contents.labels.get(name):
            stored.parts["labels"] = arrays.save_json(owner, labels).parts["values"]
        saved = arrays.load(stored)
        record.preview[name] = _corner(saved, table)
        if table:
            stored.names, record.column_flaws = table.names, table.flaws
        elif flaw := find_flaw(saved):
            place = f"entry {list(flaw.position)} of " if flaw.position else ""
            stored.flaw = f"{place}array {quote(name)} {flaw.cause}"
            if name not in BOUND_ARRAYS or flaw.cause == MISSING:  # In a bound, infinity means none.
                record.warnings.append(stored.flaw)
    if table and table.text:
        record.text = arrays.save_json(owner, table.text)


def _corner(values: Matrix, table: Table | None) -> list[list[float | str | None]]:
    matrix = values if values.ndim == 2 else values.reshape((len(np.atleast_1d(values)), -1), order="F")
    corner = matrix[:PREVIEW_ROWS, :PREVIEW_COLUMNS]
    numbers = (corner.toarray() if sparse.issparse(corner) else corner).tolist()
    rows: list[list[float | str | None]] = [
        [value if math.isfinite(value) else None for value in row] for row in numbers
    ]
    if table:
        for position, name in enumerate(table.names[:PREVIEW_COLUMNS]):
            for row, cell in zip(rows, table.text.get(name, ()) if name in table.flaws else (), strict=False):
                row[position] = shorten(cell)
    return rows
