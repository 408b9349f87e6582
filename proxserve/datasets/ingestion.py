"""From a file to a dataset, on a server or in the calling process."""

import math
from datetime import UTC, datetime

import numpy as np
from scipy import sparse

from proxserve.arrays import MISSING, Array, Matrix, find_flaw
from proxserve.errors import quote, shorten
from proxserve.formats.contents import Contents, Source, Table
from proxserve.formats.reading import read_file
from proxserve.schema.arrays.cells import is_text
from proxserve.schema.tables.labels import plain
from proxserve.schema.uploads.stored_programs import BOUND_ARRAYS
from proxserve.store.arrays import Arrays
from proxserve.store.dataset_record import DatasetRecord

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
    record.warnings, record.preview, record.maximize = list(contents.warnings), {}, contents.maximize
    record.detected = contents.detected
    if contents.table:
        _save_table(arrays, owner, contents.arrays["table"], contents.table, record)
        return
    for name, values in contents.arrays.items():
        stored = record.arrays[name] = arrays.save(owner, values)
        stored.repeat = contents.repeat
        if labels := contents.labels.get(name):
            stored.parts["labels"] = arrays.save_json(owner, labels).parts["values"]
        saved = arrays.load(stored)
        record.preview[name] = _corner(saved)
        if flaw := find_flaw(saved):
            place = f"entry {list(flaw.position)} of " if flaw.position else ""
            stored.flaw = f"{place}array {quote(name)} {flaw.cause}"
            if name not in BOUND_ARRAYS or flaw.cause == MISSING:  # In a bound, infinity means none.
                record.warnings.append(stored.flaw)


def _save_table(arrays: Arrays, owner: str, values: Array, table: Table, record: DatasetRecord) -> None:
    stored = record.arrays["table"] = arrays.save(owner, values)
    position, hidden = {name: at for at, name in enumerate(table.names)}, set(table.hidden)
    stored.names = shown = [name for name in table.names if name not in hidden]
    if hidden:
        stored.columns, record.hidden = [position[name] for name in shown], {name: position[name] for name in hidden}
        stored.shape, stored.entries = (len(values), len(shown)), len(values) * len(shown)
    if table.index is not None:
        numbers = map(plain, values[:, position[table.index]].tolist())
        labels = list(table.text.get(table.index, numbers))
        stored.parts["labels"] = arrays.save_json(owner, {"row_names": labels}).parts["values"]
    record.column_flaws = table.flaws
    record.text_columns = [
        name for name in shown if name in table.text and is_text(values[:, position[name]], table.text[name])
    ]
    record.text = arrays.save_json(owner, table.text) if table.text else None
    corner = _corner(values[:PREVIEW_ROWS, [position[name] for name in shown[:PREVIEW_COLUMNS]]])
    for at, name in enumerate(shown[:PREVIEW_COLUMNS]):
        for row, cell in zip(corner, table.text.get(name, ()) if name in table.flaws else (), strict=False):
            row[at] = shorten(cell)
    record.preview = {"table": corner}


def _corner(values: Matrix) -> list[list[float | str | None]]:
    matrix = values if values.ndim == 2 else values.reshape((len(np.atleast_1d(values)), -1), order="F")
    corner = matrix[:PREVIEW_ROWS, :PREVIEW_COLUMNS]
    numbers = (corner.toarray() if sparse.issparse(corner) else corner).tolist()
    return [[value if math.isfinite(value) else None for value in row] for row in numbers]
