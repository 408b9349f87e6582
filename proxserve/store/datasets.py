"""Dataset records."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel
from redis import Redis

from proxserve.schema.datasets import FileFormat, Preview
from proxserve.store.arrays import StoredArray
from proxserve.store.blobs import Blobs
from proxserve.store.connection import FORMAT_VERSION, PREFIX, is_well_formed, new_id, page_of_ids, require_readable

_INDEX = PREFIX + "datasets"


class DatasetRecord(BaseModel):
    id: str
    filename: str | None = None
    format: FileFormat | Literal["job"]
    created_at: datetime
    arrays: dict[str, StoredArray]
    column_flaws: dict[str, str] = {}
    """For a table: the first unusable cell of each column that has one."""
    text: StoredArray | None = None
    """For a table: the cells of the columns that numbers do not render, as UTF-8 JSON, {name: [cell, …]}."""
    warnings: list[str] = []
    preview: Preview | None = None


class Datasets:
    def __init__(self, redis: Redis, blobs: Blobs) -> None:
        self._redis, self._blobs = redis, blobs

    def create(self, build: Callable[[str, str], DatasetRecord]) -> DatasetRecord:
        """`build` gets the new id, and the owner under which to save arrays."""
        dataset_id = new_id("ds")
        with self._blobs.writing(_owner(dataset_id)):
            record = build(dataset_id, _owner(dataset_id))
            order: Any = self._redis.incr(_INDEX + ":count")
            with self._redis.pipeline() as together:
                together.hset(_key(dataset_id), mapping={"format": FORMAT_VERSION, "record": record.model_dump_json()})
                together.zadd(_INDEX, {dataset_id: order})
                together.execute()
        return record

    def get(self, dataset_id: str) -> DatasetRecord | None:
        if not is_well_formed(dataset_id):
            return None
        version, record = self._redis.hmget(_key(dataset_id), ["format", "record"])
        if version is None or record is None:
            return None
        require_readable(int(version))
        return DatasetRecord.model_validate_json(record)

    def page(self, limit: int, cursor: int | None) -> tuple[list[DatasetRecord], str | None]:
        ids, following = page_of_ids(self._redis, _INDEX, limit, cursor)
        return [record for record in map(self.get, ids) if record], following

    def delete(self, dataset_id: str) -> bool:
        if self.get(dataset_id) is None:
            return False
        with self._blobs.deleting(_owner(dataset_id)), self._redis.pipeline() as together:
            together.delete(_key(dataset_id))
            together.zrem(_INDEX, dataset_id)
            together.execute()
        return True


def _owner(dataset_id: str) -> str:
    return f"dataset:{dataset_id}"


def _key(dataset_id: str) -> str:
    return PREFIX + _owner(dataset_id)
