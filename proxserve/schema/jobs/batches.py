"""Many submissions at once."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from proxserve.errors import refusal
from proxserve.schema.base import Request
from proxserve.schema.jobs.submission import Submission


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
