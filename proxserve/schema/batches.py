"""Many submissions at once."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from proxserve.errors import refusal
from proxserve.schema.base import Reply, Request
from proxserve.schema.jobs import Job
from proxserve.schema.submission import Submission


def _documents(jobs: Any) -> list[Any]:
    """Left as they are, to be validated and stored one at a time."""
    if not isinstance(jobs, list) or not jobs:
        raise refusal("jobs should be a list of one or more submissions")
    return jobs


class BatchSubmission(Request):
    jobs: Annotated[
        list[Any], PlainValidator(_documents, json_schema_input_type=Annotated[list[Submission], Field(min_length=1)])
    ]
    """Accepted all or none."""
    name: Annotated[str, Field(max_length=1000)] | None = None
    """A label of your own."""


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
