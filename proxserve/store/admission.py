"""Creating jobs: all or none, once for each idempotency key, and within the tenant's limits."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import orjson

from proxserve.schema.jobs.status import Job
from proxserve.schema.jobs.webhooks import Delivery
from proxserve.schema.limits import Limits
from proxserve.store.blobs import OverQuota
from proxserve.store.connection import FORMAT_VERSION, Connection
from proxserve.store.jobs import Jobs
from proxserve.store.queue import JOB_QUEUE, MOST_MESSAGES, JobQueue
from proxserve.store.records import JobSpec

if TYPE_CHECKING:  # The launcher opens the store, and should not wait for the models of all problems to be built.
    from proxserve.schema.jobs.submission import Submission


class Idempotency(NamedTuple):
    key: str
    fingerprint: str
    """Of the request."""


class Replay(Exception):
    """This key and request already made a job or a batch."""

    def __init__(self, record_id: str) -> None:
        self.record_id = record_id


class KeyReused(Exception):
    """This key came with another request before."""


class TooManyJobs(Exception):
    pass


@dataclass(frozen=True)
class NewJob:
    id: str
    fields: dict[str, str]

    @classmethod
    def of(cls, job_id: str, submission: "Submission", spec: JobSpec, **labels: str | None) -> Self:
        fields = {
            "format": str(FORMAT_VERSION),
            "kind": submission.problem.kind,
            "priority": submission.priority,
            "name": orjson.dumps(submission.name).decode(),
            "spec": spec.model_dump_json(),
        }
        if submission.webhook is not None:
            fields |= {"webhook": submission.webhook.model_dump_json(), "delivery": Delivery().model_dump_json()}
        return cls(job_id, fields | {name: value for name, value in labels.items() if value})


class Admission:
    def __init__(self, connection: Connection, queue: JobQueue, jobs: Jobs, tenant: str, limits: Limits) -> None:
        self._call, self._queue, self._jobs, self._tenant, self._limits = connection.call, queue, jobs, tenant, limits

    def foresee(self, count: int, idempotency: Idempotency | None) -> None:
        """Raises what `create` would raise now, to spare the work before it."""
        self._raise_for(self._call("obstacle", self._asking(idempotency), count))

    def create(
        self, jobs: Sequence[NewJob], idempotency: Idempotency | None, batch_id: str = "", name: str | None = None
    ) -> list[Job]:
        """Raises `Replay`, `KeyReused`, `TooManyJobs` or `OverQuota`."""
        records = orjson.dumps([(job.id, job.fields) for job in jobs])
        batch = orjson.dumps({"format": FORMAT_VERSION, "name": orjson.dumps(name).decode()})
        reply = self._call("create", self._asking(idempotency), records, batch_id, batch, JOB_QUEUE, MOST_MESSAGES)
        self._raise_for(reply)
        _, created_at, messages = reply
        self._queue.wake(messages)
        state = {"created_at": created_at, "status": "queued", "attempt": 1}
        return [self._jobs.described(job.id, job.fields | state) for job in jobs]

    def _asking(self, idempotency: Idempotency | None) -> bytes:
        limits = self._limits
        asked: dict[str, Any] = {
            "tenant": self._tenant,
            "limits": {
                "queued": limits.max_queued_jobs,
                "active": limits.max_active_jobs,
                "bytes": limits.max_stored_bytes,
            },
        }
        if idempotency is not None:
            # Hashed, so that a user's text is never part of a key.
            asked |= {
                "key": hashlib.sha256(idempotency.key.encode()).hexdigest(),
                "fingerprint": idempotency.fingerprint,
            }
        return orjson.dumps(asked)

    def _raise_for(self, reply: list[Any] | None) -> None:
        match reply:
            case ["replay", record_id]:
                raise Replay(record_id)
            case ["conflict"]:
                raise KeyReused
            case ["queued"]:
                raise TooManyJobs(f"the queue is full: it takes {self._limits.max_queued_jobs:,} of your jobs")
            case ["active"]:
                raise TooManyJobs(f"you may have {self._limits.max_active_jobs:,} jobs queued or running at once")
            case ["bytes"]:
                raise OverQuota
