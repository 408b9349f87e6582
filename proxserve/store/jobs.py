"""Job records, as the API reads, stops and removes them. `admission` creates them; `leases` is the workers' side."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson

from proxserve.schema.jobs.status import Counts, Job, Status
from proxserve.store.blobs import Blobs
from proxserve.store.connection import PREFIX, Connection, harmless, is_visible, moment, own, page_of_ids, record_key
from proxserve.store.records import JobSpec, StoredSolution

EVENTS_CHANNEL = PREFIX + "events"
"""Carries "trace ID"; "status ID" for a job, a batch or `webhooks`; and "beat"."""

_TEXT_FIELDS = ("kind", "status", "priority", "attempt", "batch")
_TIME_FIELDS = ("created_at", "started_at", "finished_at")
_JSON_FIELDS = ("name", "progress", "result", "error")
_SUMMARY = ["format", "tenant", "delivery", *_TEXT_FIELDS, *_TIME_FIELDS, *_JSON_FIELDS]
_LINKS = ("request", "solution", "trace", "events", "cancel", "predict")


def job_owner(job_id: str) -> str:
    return f"job:{job_id}"


def index_of(tenant: str, batch: str | None = None, kind: str | None = None, status: str | None = None) -> str:
    filters = {"batch": batch and harmless(batch), "kind": kind, "status": status}
    return own(tenant, "jobs") + "".join(f":{name}:{value}" for name, value in filters.items() if value)


class Jobs:
    """Of one tenant. To it, another's job is one that does not exist."""

    def __init__(
        self, connection: Connection, blobs: Blobs, tenant: str, retention_seconds: float, root_path: str
    ) -> None:
        self._redis, self._call = connection.redis, connection.call
        self._blobs, self._tenant, self._retention = blobs, tenant, retention_seconds
        self.root_path = root_path
        """What links start with."""

    def get(self, job_id: str) -> Job | None:
        return self._summary(job_id, self._redis.hmget(record_key("job", job_id), _SUMMARY))

    def get_all(self, ids: Sequence[str]) -> list[Job]:
        with self._redis.pipeline(transaction=False) as together:
            for job_id in ids:
                together.hmget(record_key("job", job_id), _SUMMARY)
            return [job for job in map(self._summary, ids, together.execute()) if job]

    def get_with_trace(self, job_id: str, after: int) -> tuple[Job | None, list[tuple[str, int]]]:
        """The job and its trace points past an iteration, as (JSON, iteration). An ended job has all of them."""
        with self._redis.pipeline(transaction=False) as together:  # A full Redis refuses any transaction.
            together.hmget(record_key("job", job_id), _SUMMARY)
            together.zrangebyscore(record_key("job", job_id) + ":trace", f"({after}", "+inf", withscores=True)
            summary, points = together.execute()
        job = self._summary(job_id, summary)
        return job, [(point, int(iteration)) for point, iteration in points] if job else []

    def spec(self, job_id: str) -> JobSpec | None:
        text = self._field(job_id, "spec")
        return None if text is None else JobSpec.model_validate_json(text)

    def solution(self, job_id: str) -> StoredSolution | None:
        text = self._field(job_id, "solution")
        return None if text is None else StoredSolution.model_validate_json(text)

    def page(
        self, status: Status | None, kind: str | None, limit: int, cursor: int | None, batch: str | None = None
    ) -> tuple[list[Job], str | None]:
        ids, following = page_of_ids(self._redis, index_of(self._tenant, batch, kind, status), limit, cursor)
        return [job for job in self.get_all(ids) if status in (None, job.status)], following

    def counts(self) -> Counts:
        statuses = Counts.model_fields
        return Counts(**dict(zip(statuses, self._call("counts", self._tenant, *statuses), strict=True)))

    def cancel(self, job_id: str) -> None:
        """A queued job ends now; a running one when its worker next renews the lease."""
        self._call("cancel", self._tenant, harmless(job_id))

    def delete(self, job_id: str) -> bool:
        if self.get(job_id) is None:
            return False
        self._call("delete", self._tenant, job_id)
        self._blobs.collect()
        return True

    def described(self, job_id: str, stored: Mapping[str, Any]) -> Job:
        fields = {name: stored.get(name) for name in _TEXT_FIELDS}
        fields |= {name: stored.get(name) and moment(stored[name]) for name in _TIME_FIELDS}
        fields |= {name: orjson.loads(stored.get(name) or "null") for name in _JSON_FIELDS}
        # What was stored before there was retention is kept until it is deleted.
        if stored.get("finished_at") and self._retention and int(stored["format"]) > 1:
            fields["expires_at"] = moment(stored["finished_at"], self._retention)
        path = f"{self.root_path}/v1/jobs/{job_id}"
        links = {"self": path} | {part: f"{path}/{part}" for part in _LINKS}
        webhook = orjson.loads(stored.get("delivery") or "null")
        return Job.model_validate({**fields, "id": job_id, "webhook": webhook, "links": links})

    def _field(self, job_id: str, field: str) -> Any:
        values: Any = self._redis.hmget(record_key("job", job_id), ["format", "tenant", field])
        return values[2] if is_visible(self._tenant, *values[:2]) else None

    def _summary(self, job_id: str, values: Any) -> Job | None:
        if not is_visible(self._tenant, *values[:2]):
            return None
        return self.described(job_id, dict(zip(_SUMMARY, values, strict=True)))
