"""Job records, as the API creates, reads and removes them. `leases` is the workers' side."""

from typing import Any

import orjson
from redis import Redis

from proxserve.schema.jobs import Job, Status
from proxserve.schema.submission import Submission
from proxserve.store.blobs import Blobs
from proxserve.store.connection import (
    FORMAT_VERSION,
    PREFIX,
    is_well_formed,
    moment,
    operations,
    page_of_ids,
    require_readable,
)
from proxserve.store.records import JobSpec, StoredSolution

EVENTS_CHANNEL = PREFIX + "events"
"""Carries "status ID" and "trace ID"."""

_TEXT_FIELDS = ("format", "kind", "status", "priority", "attempt")
_TIME_FIELDS = ("created_at", "started_at", "finished_at")
_JSON_FIELDS = ("name", "progress", "result", "error")
_SUMMARY = [*_TEXT_FIELDS, *_TIME_FIELDS, *_JSON_FIELDS]


def job_owner(job_id: str) -> str:
    return f"job:{job_id}"


class Jobs:
    def __init__(self, redis: Redis, blobs: Blobs) -> None:
        self._redis, self._blobs = redis, blobs
        self._call = operations(redis, "jobs.lua")

    def create(self, job_id: str, submission: Submission, spec: JobSpec) -> Job:
        kind, priority, name = submission.problem.kind, submission.priority, orjson.dumps(submission.name)
        created_at = self._call("create", job_id, FORMAT_VERSION, kind, priority, name, spec.model_dump_json())
        fields = {"kind": kind, "priority": priority, "name": name, "created_at": created_at}
        return _job(job_id, {**fields, "format": FORMAT_VERSION, "status": "queued", "attempt": 1})

    def get(self, job_id: str) -> Job | None:
        return _summary(job_id, self._redis.hmget(_key(job_id), _SUMMARY))

    def get_with_trace(self, job_id: str, after: int) -> tuple[Job | None, list[tuple[str, int]]]:
        """The job and, from the same instant, its trace points past an iteration, as (JSON, iteration)."""
        with self._redis.pipeline() as together:
            together.hmget(_key(job_id), _SUMMARY)
            together.zrangebyscore(_key(job_id) + ":trace", f"({after}", "+inf", withscores=True)
            summary, points = together.execute()
        return _summary(job_id, summary), [(point, int(iteration)) for point, iteration in points]

    def spec(self, job_id: str) -> JobSpec | None:
        text = self._field(job_id, "spec")
        return None if text is None else JobSpec.model_validate_json(text)

    def solution(self, job_id: str) -> StoredSolution | None:
        text = self._field(job_id, "solution")
        return None if text is None else StoredSolution.model_validate_json(text)

    def page(
        self, status: Status | None, kind: str | None, limit: int, cursor: int | None
    ) -> tuple[list[Job], str | None]:
        index = PREFIX + "jobs" + (f":kind:{kind}" if kind else "") + (f":status:{status}" if status else "")
        ids, following = page_of_ids(self._redis, index, limit, cursor)
        with self._redis.pipeline(transaction=False) as together:
            for job_id in ids:
                together.hmget(_key(job_id), _SUMMARY)
            jobs = map(_summary, ids, together.execute())
        return [job for job in jobs if job and status in (None, job.status)], following

    def cancel(self, job_id: str) -> None:
        """A queued job ends now; a running one when its worker next renews the lease."""
        if is_well_formed(job_id):
            self._call("cancel", job_id)

    def delete(self, job_id: str) -> bool:
        if self.get(job_id) is None:
            return False
        with self._blobs.deleting(job_owner(job_id)):
            self._call("delete", job_id)
        return True

    def _field(self, job_id: str, field: str) -> Any:
        version, text = self._redis.hmget(_key(job_id), ["format", field])
        require_readable(int(version or 0))
        return text


def _key(job_id: str) -> str:
    return PREFIX + job_owner(job_id if is_well_formed(job_id) else "")


def _summary(job_id: str, values: Any) -> Job | None:
    return None if values[0] is None else _job(job_id, dict(zip(_SUMMARY, values, strict=True)))


def _job(job_id: str, stored: dict[str, Any]) -> Job:
    require_readable(stored["format"])
    fields = {name: stored[name] for name in _TEXT_FIELDS}
    fields |= {name: stored.get(name) and moment(stored[name]) for name in _TIME_FIELDS}
    fields |= {name: orjson.loads(stored.get(name) or "null") for name in _JSON_FIELDS}
    own = f"/v1/jobs/{job_id}"
    links = {"self": own} | {
        part: f"{own}/{part}" for part in ("request", "solution", "trace", "events", "cancel", "predict")
    }
    return Job.model_validate({**fields, "id": job_id, "links": links})
