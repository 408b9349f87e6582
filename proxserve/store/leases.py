"""The workers' side of job records: claiming, renewing, finishing, and recovering what others dropped."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import orjson
from redis import Redis

from proxserve.schema.jobs import ProblemDetails
from proxserve.schema.results import Result
from proxserve.schema.submission import Priority
from proxserve.store.connection import operations, require_readable
from proxserve.store.queue import JobQueue, queue_name
from proxserve.store.records import JobSpec, StoredSolution

MOST_LOSSES = 3
UNSENT_GRACE_SECONDS = 2

_KEPT_DYING = ProblemDetails.of(
    500, f"{MOST_LOSSES} workers in turn died or froze while running this job; it may need more memory"
)

Point = Mapping[str, Any]
Order = Literal["continue", "cancel", "lost"]


@dataclass(frozen=True)
class Progress:
    latest: Point | None = None
    new_points: Sequence[Point] = ()

    def encode(self) -> tuple[bytes, bytes]:
        points = [(point["iteration"], orjson.dumps(point).decode()) for point in self.new_points]
        return orjson.dumps(self.latest) if self.latest else b"", orjson.dumps(points)


@dataclass(frozen=True)
class Lease:
    """One worker's right to run one job. Once it is lost, nothing that the worker sends is stored."""

    job_id: str
    token: str
    _milliseconds: int
    _stored: tuple[str, str]
    _call: Callable[..., Any]
    _queue: JobQueue

    def spec(self) -> JobSpec:
        version, spec = self._stored
        require_readable(version)
        return JobSpec.model_validate_json(spec)

    def renew(self, progress: Progress) -> Order:
        order: Order = self._call("renew", self.job_id, self.token, self._milliseconds, *progress.encode())
        return order

    def finish(self, progress: Progress, result: Result, solution: StoredSolution) -> bool:
        status = "cancelled" if result.termination == "cancelled" else "completed"
        return self._end(progress, status, "result", result.model_dump_json(), "solution", solution.model_dump_json())

    def fail(self, progress: Progress, error: ProblemDetails) -> bool:
        return self._end(progress, "failed", "error", error.model_dump_json())

    def hand_back(self) -> None:
        """Queue the job again, without counting it as a loss."""
        if priority := self._call("hand_back", self.job_id, self.token):
            self._queue.send(self.job_id, priority)

    def _end(self, progress: Progress, status: str, *fields: str) -> bool:
        return bool(self._call("finish", self.job_id, self.token, *progress.encode(), status, *fields))


class Leases:
    def __init__(self, redis: Redis, queue: JobQueue, seconds: float) -> None:
        self._call, self._queue = operations(redis, "jobs.lua"), queue
        self._milliseconds = int(seconds * 1000)

    def claim(self, job_id: str) -> Lease | None:
        """None if the job is not queued, as when its message is a duplicate."""
        token = secrets.token_hex(12)
        stored = self._call("claim", job_id, token, self._milliseconds)
        return Lease(job_id, token, self._milliseconds, tuple(stored), self._call, self._queue) if stored else None

    def recover(self) -> None:
        """Queue the jobs whose workers went silent, and send messages for queued jobs that have none."""
        for job_id, priority in self._call("expire_leases", MOST_LOSSES, _KEPT_DYING.model_dump_json()):
            self._queue.send(job_id, priority)
        for priority in get_args(Priority):
            for job_id in self._call("unsent", priority, queue_name(priority), UNSENT_GRACE_SECONDS * 1000):
                self._queue.send(job_id, priority)
