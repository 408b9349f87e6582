"""Submitting, reading, listing, cancelling and deleting jobs."""

from contextlib import suppress
from operator import itemgetter
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json
from redis import RedisError

from proxserve.runtime.logs import add_labels
from proxserve.schema.jobs.results import Plan
from proxserve.schema.jobs.status import ACTIVE, Job, JobPage
from proxserve.store.bucket import BucketUnavailable
from proxserve.store.integrity import DamagedBlob
from service.backend.resources import Backend, BackendDependency
from service.backend.solutions import load_solution
from service.backend.waiting import CANCEL_WAIT_SECONDS, WaitSeconds, applied, once_settled
from service.catalog.entries import EXAMPLES
from service.http.errors import documented, found
from service.http.queries import Include, JobsQuery, SubmitQuery
from service.http.replies import json_reply
from service.intake.acceptance import REPLAYED, IdempotencyKey, take_in_job
from service.intake.specs import resubmittable

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_SUBMISSION = {"schema": {"$ref": "#/components/schemas/Submission"}}
_SUBMISSION_BODY = {"required": True, "content": {"application/json": {**_SUBMISSION, "examples": EXAMPLES}}}


@router.post(
    "",
    status_code=202,
    response_model=Job,
    response_description="Accepted; `Location` is the job.",
    responses={
        200: {"model": Job | Plan, "description": "The job ended within the wait; or, for a dry run, the plan."},
        **documented(400, 404, 413, 415, 507),
    },
    openapi_extra={"requestBody": _SUBMISSION_BODY},
)
async def submit_job(
    request: Request,
    backend: BackendDependency,
    query: Annotated[SubmitQuery, Query()],
    wait: WaitSeconds,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Validate a problem, store it and queue it."""
    taken = await backend.take_in(request, take_in_job, key=idempotency_key, dry_run=query.dry_run)
    if (job_id := taken.record_id) is None:
        return Response(taken.reply(), media_type="application/json")
    add_labels(job_id=job_id)
    headers = backend.location(router.prefix, job_id) | (REPLAYED if taken.is_replay else {})
    if wait or (query.include and not taken.is_active):
        # The job is accepted, and an error here would make its owner send it twice.
        with suppress(RedisError, BucketUnavailable, DamagedBlob):
            return await _once_ended(backend, job_id, query.include, wait, 202, headers)
    return Response(taken.reply(), 202 if taken.is_active else 200, headers, "application/json")


@router.get("")
def list_jobs(backend: BackendDependency, query: Annotated[JobsQuery, Query()]) -> JobPage:
    """Jobs, newest first."""
    jobs, following = backend.store.jobs.page(query.status, query.kind, query.limit, query.cursor, query.batch)
    return JobPage(items=jobs, next=following)


@router.get("/{job_id}", response_model=Job, responses=documented(404))
async def get_job(
    job_id: str, backend: BackendDependency, wait: WaitSeconds, include: Include | None = None
) -> Response:
    """A job's status, progress and result."""
    return await _once_ended(backend, job_id, include, wait, 200, {})


@router.get("/{job_id}/request", responses={200: {"content": {"application/json": _SUBMISSION}}, **documented(404)})
def get_request(job_id: str, backend: BackendDependency) -> Response:
    """What was submitted, with large arrays as dataset references. It can be submitted again."""
    spec = found(backend.store.jobs.spec(job_id), "job", job_id)
    # Unlike orjson, pydantic writes integers of any size, such as a bound of 1e20 spelt out.
    body = to_json(resubmittable(backend.store, job_id, spec), inf_nan_mode="null")
    return Response(body, media_type="application/json")


@router.post(
    "/{job_id}/cancel",
    response_description="The job has ended.",
    responses={202: {"model": Job, "description": "The worker has not stopped yet."}, **documented(404)},
)
async def cancel_job(job_id: str, backend: BackendDependency, response: Response) -> Job:
    """Stop a job. A running one keeps its best point as its solution; one that has ended is left as it is."""
    await backend.offload(lambda: backend.store.jobs.cancel(job_id))
    job = await once_settled(
        backend, job_id, CANCEL_WAIT_SECONDS, lambda: backend.job(job_id), lambda job: job.status in ACTIVE
    )
    response.status_code = 202 if job.status in ACTIVE else 200
    return job


@router.delete("/{job_id}", status_code=204, responses=documented(404))
def delete_job(job_id: str, backend: BackendDependency) -> None:
    """Stop a job if needed, and remove all that is stored for it."""
    found(backend.store.jobs.delete(job_id), "job", job_id)


async def _once_ended(
    backend: Backend,
    job_id: str,
    include: Include | None,
    wait: float,
    status_while_active: int,
    headers: dict[str, str],
) -> Response:
    def read() -> tuple[Response, bool]:
        job = backend.job(job_id)
        solution = {"solution": load_solution(backend.store, job)} if include and job.result else {}
        status = status_while_active if (is_active := job.status in ACTIVE) else 200
        return json_reply(job.model_dump(mode="json") | solution, status, headers | applied(wait)), is_active

    return (await once_settled(backend, job_id, wait, read, itemgetter(1)))[0]
