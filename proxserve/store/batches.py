"""Batch records. A batch's state follows from its jobs'."""

from typing import Any

import orjson

from proxserve.schema.jobs.status import ACTIVE, Batch, Counts, Job
from proxserve.store.blobs import Blobs
from proxserve.store.connection import Connection, harmless, is_visible, record_key
from proxserve.store.jobs import Jobs, index_of


class Batches:
    """Of one tenant."""

    def __init__(self, connection: Connection, blobs: Blobs, jobs: Jobs, tenant: str) -> None:
        self._redis, self._call = connection.redis, connection.call
        self._blobs, self._jobs, self._tenant = blobs, jobs, tenant

    def get(self, batch_id: str) -> Batch | None:
        fields: Any = self._redis.hmget(
            record_key("batch", batch_id), ["format", "tenant", "name", "total", "cancelled"]
        )
        version, tenant, name, total, cancelled = fields
        if not is_visible(self._tenant, version, tenant):
            return None
        ids: Any = self._redis.zrange(index_of(self._tenant, batch_id), 0, -1)
        jobs = self._jobs.get_all(ids)
        return self.described(batch_id, orjson.loads(name), jobs, int(total), bool(cancelled)) if jobs else None

    def is_active(self, batch_id: str) -> bool:
        return bool(self._redis.exists(*(index_of(self._tenant, batch_id, None, status) for status in ACTIVE)))

    def cancel(self, batch_id: str) -> None:
        self._call("cancel_batch", self._tenant, harmless(batch_id))

    def delete(self, batch_id: str) -> bool:
        if not self._redis.exists(index_of(self._tenant, batch_id)):
            return False
        self._call("delete_batch", self._tenant, batch_id)
        self._blobs.collect()
        return True

    def described(
        self, batch_id: str, name: str | None, jobs: list[Job], total: int, is_cancelled: bool = False
    ) -> Batch:
        counts = {status: sum(job.status == status for job in jobs) for status in Counts.model_fields}
        if not any(counts[status] for status in ACTIVE):
            status = "cancelled" if is_cancelled else "completed"
        else:
            status = "queued" if counts["queued"] == len(jobs) else "running"
        path = f"{self._jobs.root_path}/v1/batches/{batch_id}"
        links = {"self": path, "cancel": f"{path}/cancel", "jobs": f"{self._jobs.root_path}/v1/jobs?batch={batch_id}"}
        fields = {"id": batch_id, "name": name, "status": status, "created_at": jobs[0].created_at, "total": total}
        return Batch.model_validate(fields | {"counts": counts, "jobs": jobs, "links": links})
