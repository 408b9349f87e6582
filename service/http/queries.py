"""Query strings. Where a misspelt name would change what happens, unknown names are refused."""

from typing import Annotated, Literal

import fastapi
from pydantic import ConfigDict, Field

from proxserve.schema.base import Request
from proxserve.schema.jobs.status import Status
from proxserve.schema.kinds.problems import KINDS
from proxserve.schema.uploads.reading import ReadOptions

Include = Literal["solution"]


class Query(Request):
    model_config = ConfigDict(strict=False)


NoQuery = Annotated[Query, fastapi.Query()]


class SubmitQuery(Query):
    include: Include | None = None
    """Embed the solution, if there is one by the time of the reply."""
    dry_run: bool = False
    """Validate and return the plan; nothing is stored."""


class PageQuery(Query):
    limit: int = Field(default=50, ge=1, le=1000)
    cursor: int | None = Field(default=None, ge=0, le=2**53)
    """The `next` of the previous page."""


class JobsQuery(PageQuery):
    status: Status | None = None
    kind: Annotated[str, Field(pattern="^[a-z_]{1,40}$", examples=list(KINDS))] | None = None
    batch: Annotated[str, Field(max_length=100)] | None = None


class UploadQuery(ReadOptions):
    model_config = Query.model_config
