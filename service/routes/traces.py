"""Watching a job converge: by polling its trace, or as server-sent events."""

from typing import Annotated, Any, Literal, get_args

import orjson
from fastapi import APIRouter, Header, Query, Response
from fastapi.responses import StreamingResponse

from proxserve.schema.jobs.results import TracePoint
from proxserve.schema.jobs.status import ACTIVE, TracePage
from service.backend.resources import Backend, BackendDependency
from service.events.feeds import DONE_ID
from service.exports.tables import Table
from service.http.errors import documented, found
from service.http.replies import csv_reply, json_reply, negotiate

TraceFormat = Literal["json", "csv", "svg"]
BEFORE_START = -1

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_TEXT = {"schema": {"type": "string"}}
_PICTURE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "Cache-Control": "no-cache",
    "Vary": "Accept",
}


def _event_schema(names: list[str], model: str) -> dict[str, Any]:
    content = {"contentMediaType": "application/json", "contentSchema": {"$ref": f"#/components/schemas/{model}"}}
    fields = {"event": {"enum": names}, "id": {"type": "string"}, "data": {"type": "string", **content}}
    return {"type": "object", "required": ["event", "data"], "properties": fields}


# OpenAPI 3.1 has no word for a stream, so by convention the schema is that of one event.
_EVENTS = {"schema": {"oneOf": [_event_schema(["status", "done"], "Job"), _event_schema(["trace"], "TracePoint")]}}


@router.get(
    "/{job_id}/trace",
    response_model=TracePage,
    responses={200: {"content": {"text/csv": _TEXT, "image/svg+xml": _TEXT}}, **documented(404)},
)
async def get_trace(
    job_id: str,
    backend: BackendDependency,
    after: Annotated[
        int, Query(ge=BEFORE_START, le=2**53, description="The `next` of an earlier reply.")
    ] = BEFORE_START,
    asked: Annotated[TraceFormat | None, Query(alias="format")] = None,
    accept: Annotated[str | None, Header(include_in_schema=False)] = None,
) -> Response:
    """The convergence trace so far; it can be read while the job runs. `svg` is a plot of it."""
    wanted = asked or negotiate(accept, get_args(TraceFormat))
    return await backend.offload(lambda: _trace_reply(backend, job_id, after, wanted), heavy=wanted == "svg")


def _trace_reply(backend: Backend, job_id: str, after: int, wanted: TraceFormat) -> Response:
    job, points = backend.store.jobs.get_with_trace(job_id, after)
    job = found(job, "job", job_id)
    if wanted == "svg":
        from service.exports.trace_plots import trace_svg  # Matplotlib would add half a second to every start.

        picture = trace_svg(job, [orjson.loads(point) for point, _ in points])
        return Response(picture, headers=_PICTURE_HEADERS, media_type="image/svg+xml")
    if wanted == "csv":
        fields = [field.alias or name for name, field in TracePoint.model_fields.items()]
        lines = ([[list(map(orjson.loads(point).get, fields))]] for point, _ in points)
        return csv_reply(f"{job.id}-trace", Table(fields, lines))
    following = str(points[-1][1] if points else after) if job.status in ACTIVE else None
    page = {"points": [orjson.Fragment(point) for point, _ in points], "next": following}
    return json_reply(page, headers={"Vary": "Accept"})


@router.get(
    "/{job_id}/events",
    response_class=StreamingResponse,
    responses={
        200: {"content": {"text/event-stream": _EVENTS}},
        204: {"description": "The client has already seen `done`; this stops an EventSource from reconnecting."},
        **documented(404),
    },
)
async def get_events(
    job_id: str,
    backend: BackendDependency,
    last_event_id: Annotated[str | None, Header(pattern=f"^([0-9]{{0,15}}|{DONE_ID})$")] = None,
) -> Response:
    """Server-sent events: `status` and `done` carry the job, and `trace` carries one trace point."""
    await backend.offload(lambda: backend.job(job_id))
    if last_event_id == DONE_ID:
        return Response(status_code=204)
    events = backend.feeds.stream(
        job_id,
        int(last_event_id or BEFORE_START),
        lambda after: backend.offload(lambda: backend.store.jobs.get_with_trace(job_id, after)),
    )
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(events, media_type="text/event-stream", headers=headers)
