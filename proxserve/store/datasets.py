"""Dataset records."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from proxserve.schema.uploads.datasets import ArrayInfo, Dataset, Preview
from proxserve.schema.uploads.reading import Detected, FileFormat
from proxserve.store.arrays import StoredArray
from proxserve.store.blobs import Blobs, OverQuota
from proxserve.store.connection import (
    FORMAT_VERSION,
    Connection,
    is_visible,
    moment,
    new_id,
    own,
    page_of_ids,
    record_key,
)


class DatasetRecord(BaseModel):
    id: str
    filename: str | None = None
    format: FileFormat | Literal["job"]
    created_at: datetime
    expires_at: datetime | None = Field(default=None, exclude=True)
    """Not stored: it follows from the last use and the server's setting."""
    arrays: dict[str, StoredArray]
    column_flaws: dict[str, str] = {}
    """For a table: the first unusable cell of each column that has one."""
    text: StoredArray | None = None
    """For a table: the cells of the columns that numbers do not render, as UTF-8 JSON, {name: [cell, …]}."""
    text_columns: list[str] = []
    hidden: dict[str, int] = {}
    """For a table: the columns that a request gets only by naming them, and where its blob has them."""
    detected: Detected | None = None
    maximize: bool = False
    """For a model."""
    warnings: list[str] = []
    preview: Preview | None = None

    def describe(self, with_preview: bool) -> Dataset:
        return Dataset(
            id=self.id,
            filename=self.filename,
            format=self.format,
            created_at=self.created_at,
            expires_at=self.expires_at,
            arrays={
                name: ArrayInfo(shape=list(array.shape), sparse=array.is_sparse, stored_entries=array.entries)
                for name, array in self.arrays.items()
            },
            columns=self.arrays["table"].names if "table" in self.arrays else None,
            text_columns=self.text_columns,
            detected=self.detected,
            maximize=self.maximize if self.format == "mps" else None,
            warnings=self.warnings,
            preview=self.preview if with_preview else None,
        )


class Datasets:
    """Of one tenant."""

    def __init__(self, connection: Connection, blobs: Blobs, tenant: str, retention_seconds: float) -> None:
        self._redis, self._call = connection.redis, connection.call
        self._blobs, self._tenant, self._retention = blobs, tenant, retention_seconds

    def create(self, build: Callable[[str, str], DatasetRecord], dataset_id: str | None = None) -> DatasetRecord:
        """`build` gets the new id, and the owner under which to save arrays. Raises `OverQuota`."""
        dataset_id = dataset_id or new_id("ds")
        with self._blobs.writing(owner := f"dataset:{dataset_id}"):
            record = build(dataset_id, owner)
            text, quota = record.model_dump_json(), self._blobs.quota
            if not (created_at := self._call("create_dataset", self._tenant, dataset_id, FORMAT_VERSION, text, quota)):
                raise OverQuota
        return self._with_expiry(record, created_at)

    def get(self, dataset_id: str) -> DatasetRecord | None:
        fields: Any = self._redis.hmget(record_key("dataset", dataset_id), ["format", "tenant", "record", "used_at"])
        if not is_visible(self._tenant, *fields[:2]):
            return None
        return self._with_expiry(DatasetRecord.model_validate_json(fields[2]), fields[3])

    def use(self, record: DatasetRecord) -> None:
        """Starts its retention afresh."""
        self._call("use_dataset", record.id)

    def page(self, limit: int, cursor: int | None) -> tuple[list[DatasetRecord], str | None]:
        ids, following = page_of_ids(self._redis, own(self._tenant, "datasets"), limit, cursor)
        return [record for record in map(self.get, ids) if record], following

    def delete(self, dataset_id: str) -> bool:
        if self.get(dataset_id) is None:
            return False
        self._call("delete_dataset", self._tenant, dataset_id)
        self._blobs.collect()
        return True

    def _with_expiry(self, record: DatasetRecord, used_at: str | None) -> DatasetRecord:
        record.expires_at = moment(used_at, self._retention) if used_at and self._retention else None
        return record
