"""The workers' side of job records: claiming, renewing, finishing, and recovering what others dropped."""

import logging
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import orjson
from redis import OutOfMemoryError

from proxserve.runtime.logs import labelled
from proxserve.schema.jobs.results import Result
from proxserve.schema.jobs.status import ProblemDetails
from proxserve.store.connection import Connection
from proxserve.store.queue import JOB_QUEUE, MOST_MESSAGES, JobQueue
from proxserve.store.records import JobSpec, StoredSolution

UNSENT_GRACE_SECONDS = 1.0
OUTAGE_SECONDS, LONGEST_CALM_SECONDS = 2, 5
"""If nobody has looked for expired leases for the first, none expires for the second."""
FAIRNESS_PATIENCE_SECONDS = 3

log = logging.getLogger(__name__)

Point = Mapping[str, Any]
Order = Literal["continue", "cancel", "yield", "lost"]
Loss = Literal["died", "crashed", "silent", "memory"]
Return = Literal["shutdown", "yield", "outage"]

_CAUSES: dict[Loss, str] = {
    "died": "its worker died",
    "silent": "its worker died or froze, possibly from being out of memory",
    "memory": "it ran out of memory",
}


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
    _leases: "Leases"

    def renew(self, progress: Progress) -> Order:
        return self._renew(self._leases.milliseconds, progress)

    def order(self) -> Order:
        """Without renewing."""
        return self._renew(0, Progress())

    def save_checkpoint(self, owner: str, checkpoint: StoredSolution) -> None:
        """It replaces the last one. `owner` has its blobs."""
        self._leases.call("save_checkpoint", self.job_id, self.token, owner, checkpoint.model_dump_json())

    def finish(self, progress: Progress, result: Result, solution: StoredSolution) -> bool:
        status = "cancelled" if result.termination == "cancelled" else "completed"
        fields = "result", result.model_dump_json(), "solution", solution.model_dump_json()
        return self._end(progress, status, result.termination, *fields)

    def fail(self, progress: Progress, error: ProblemDetails) -> bool:
        return self._end(progress, "failed", "none", "error", error.model_dump_json())

    def hand_back(self, progress: Progress, reason: Return) -> None:
        """Queue the job again, without counting it as a loss."""
        self._leases.call("hand_back", self.job_id, self.token, *progress.encode(), reason)
        self._leases.wake_workers()

    def lose(self, cause: Loss, in_words: str | None = None) -> bool:
        """Queue the job again, or fail it if that has happened too often. False if the lease had already gone."""
        was_held = self._leases.call("lose", self.job_id, self.token, cause, *self._leases.last_straw(cause, in_words))
        self._leases.wake_workers()
        return bool(was_held)

    def _renew(self, milliseconds: int, progress: Progress) -> Order:
        order: Order = self._leases.call("renew", self.job_id, self.token, milliseconds, *progress.encode())
        return order

    def _end(self, progress: Progress, *outcome: str) -> bool:
        return bool(self._leases.call("finish", self.job_id, self.token, *progress.encode(), *outcome))


@dataclass(frozen=True)
class Claim:
    lease: Lease
    tenant: str
    attempt: int
    request_id: str | None
    published: Point | None
    """The last trace point of earlier attempts."""
    _checkpoint: str | None
    _stored: tuple[str, str]

    def spec(self) -> JobSpec:
        return JobSpec.read(*self._stored)

    def checkpoint(self) -> StoredSolution | None:
        return None if self._checkpoint is None else StoredSolution.model_validate_json(self._checkpoint)


class Leases:
    def __init__(self, connection: Connection, queue: JobQueue, seconds: float, most_losses: int) -> None:
        self.call, self.milliseconds = connection.call, int(seconds * 1000)
        self._queue, self._most_losses = queue, most_losses

    def claim(self) -> Claim | None:
        """The job whose turn it is, if any is queued."""
        token = secrets.token_hex(12)
        if not (stored := self.call("claim", token, self.milliseconds)):
            return None
        job_id, tenant, checkpoint, version, spec, attempt, progress, request_id = stored
        published = orjson.loads(progress or "null")
        return Claim(
            Lease(job_id, token, self), tenant, int(attempt), request_id, published, checkpoint, (version, spec)
        )

    def recover(self) -> None:
        """Queue the jobs whose workers went silent, share the workers fairly, and wake any that should be at work."""
        calm = min(self.milliseconds, LONGEST_CALM_SECONDS * 1000)
        lost: list[str] = self.call("expire_leases", OUTAGE_SECONDS * 1000, calm, *self.last_straw("silent"))
        for job_id in lost:
            with labelled(job_id=job_id):
                log.warning("job %s: its worker went silent", job_id)
        self.call("rebalance", FAIRNESS_PATIENCE_SECONDS * 1000)
        self.wake_workers(0 if lost else UNSENT_GRACE_SECONDS)

    def revoke_all(self) -> None:
        """For when every worker is known to be dead."""
        self.call("revoke_leases", *self.last_straw("died"))

    def wake_workers(self, grace: float = 0.0) -> None:
        """Send the messages that are missing, if a job has waited `grace` seconds."""
        with suppress(OutOfMemoryError):  # No job can start then.
            self._queue.wake(self.call("messages_lacking", JOB_QUEUE, MOST_MESSAGES, int(grace * 1000)))

    def last_straw(self, cause: Loss, in_words: str | None = None) -> tuple[int, str]:
        """The number of losses at which a job fails, and its error if this is the last."""
        detail = f"the job lost its worker in {self._most_losses} attempts; the last time, {in_words or _CAUSES[cause]}"
        return self._most_losses, ProblemDetails.of(500, detail).model_dump_json()
