"""Jobs and batches as clients see them. It does not import the models of problems, which take a second to build."""

from collections.abc import Iterable
from datetime import datetime
from http import HTTPStatus
from typing import Literal, Self

from pydantic import Field

from proxserve.errors import Fault, InvalidInput
from proxserve.schema.base import Reply, is_none
from proxserve.schema.jobs.results import Result, TracePoint
from proxserve.schema.jobs.solutions import Solution
from proxserve.schema.jobs.webhooks import Delivery

Priority = Literal["high", "normal", "low"]
Status = Literal["queued", "running", "completed", "failed", "cancelled"]
ACTIVE: tuple[Status, ...] = ("queued", "running")


class ErrorItem(Reply):
    pointer: str
    """A JSON pointer into the body; `/query/NAME` and `/header/NAME` point outside it."""
    detail: str


class ProblemDetails(Reply):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[ErrorItem]

    @classmethod
    def of(cls, status: int, detail: str, faults: Iterable[Fault] = ()) -> Self:
        errors = [ErrorItem(pointer=pointer, detail=cause) for pointer, cause in faults]
        return cls(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors)

    @classmethod
    def of_refusal(cls, refusal: InvalidInput) -> Self:
        others = len(refusal.errors) - 1
        return cls.of(422, refusal.errors[0].detail + (f" (and {others} more)" if others else ""), refusal.errors)


class Job(Reply):
    id: str
    name: str | None
    kind: str
    status: Status
    priority: Priority
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None = None
    """When an ended job will be removed."""
    batch: str | None = None
    attempt: int
    """1, and one more each time a worker stopped or was lost and another took the job up."""
    progress: TracePoint | None
    """The latest iteration."""
    result: Result | None
    error: ProblemDetails | None
    webhook: Delivery | None = None
    links: dict[str, str]
    solution: Solution | None = Field(default=None, exclude_if=is_none)
    """With `include=solution`, once there is one."""


class JobPage(Reply):
    items: list[Job]
    next: str | None
    """The `cursor` of the next page, or null on the last."""


class TracePage(Reply):
    points: list[TracePoint]
    next: str | None
    """Pass as `after` for later points. Null once the job has ended and there are no more."""


class Counts(Reply):
    queued: int
    running: int
    completed: int
    failed: int
    cancelled: int


class Batch(Reply):
    id: str
    name: str | None
    status: Literal["queued", "running", "completed", "cancelled"]
    """The last two mean that every job has ended, and `counts` says how; `cancelled`, that the batch was stopped."""
    created_at: datetime
    total: int
    """As submitted. Jobs that were deleted since are in neither `counts` nor `jobs`."""
    counts: Counts
    jobs: list[Job]
    """In the order of submission."""
    links: dict[str, str]
