"""The datasets in Redis."""

from collections.abc import Callable
from typing import Any

from proxserve.store.blobs import Blobs, OverQuota
from proxserve.store.connection import (
    FORMAT_VERSION,
    Connection,
    is_visible,
    moment,
    own,
    page_of_ids,
    record_key,
)
from proxserve.store.dataset_record import DatasetRecord
from proxserve.store.ids import new_id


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
