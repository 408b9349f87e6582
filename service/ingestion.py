"""From an uploaded file to a dataset."""

import math
from datetime import UTC, datetime

import numpy as np
from scipy import sparse

from proxserve.arrays import Matrix, find_flaw
from proxserve.errors import quote, shorten
from proxserve.formats.contents import Contents, FileTooLarge, Source, Table, UnreadableFile
from proxserve.formats.reading import read_file
from proxserve.schema.datasets import FileFormat
from proxserve.store.datasets import DatasetRecord
from proxserve.store.store import TenantStore
from service.errors import ApiError

PREVIEW_ROWS, PREVIEW_COLUMNS = 5, 20


def ingest(store: TenantStore, source: Source, filename: str | None, asked: FileFormat | None) -> DatasetRecord:
    try:
        file_format, contents = read_file(source, filename, asked)
    except UnreadableFile as error:
        raise ApiError(413 if isinstance(error, FileTooLarge) else 422, str(error), "") from None

    def build(dataset_id: str, owner: str) -> DatasetRecord:
        record = DatasetRecord(
            id=dataset_id, filename=filename, format=file_format, created_at=datetime.now(UTC), arrays={}
        )
        _save_contents(store, owner, contents, record)
        return record

    return store.datasets.create(build)


def _save_contents(store: TenantStore, owner: str, contents: Contents, record: DatasetRecord) -> None:
    table = contents.table
    record.warnings, record.preview = list(contents.warnings), {}
    for name, values in contents.arrays.items():
        stored = record.arrays[name] = store.arrays.save(owner, values)
        stored.repeat = contents.repeat
        saved = store.arrays.load(stored)
        record.preview[name] = _corner(saved, table)
        if table:
            stored.names, record.column_flaws = table.names, table.flaws
        elif flaw := find_flaw(saved):
            place = f"entry {list(flaw.position)} of " if flaw.position else ""
            stored.flaw = f"{place}array {quote(name)} {flaw.cause}"
            record.warnings.append(stored.flaw)
    if table and table.text:
        record.text = store.arrays.save_json(owner, table.text)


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
