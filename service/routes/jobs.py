"""Submitting, reading, listing, cancelling and deleting jobs."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json
from redis import RedisError

from proxserve.logs import add_labels
from proxserve.schema.jobs import ACTIVE, Job, JobPage
from proxserve.schema.results import Plan
from proxserve.store.admission import Replay
from proxserve.store.bucket import BucketUnavailable
from service.acceptance import REPLAYED, IdempotencyKey, accept_job, idempotency_of
from service.backend import Backend, BackendDependency, found
from service.catalog import EXAMPLES
from service.errors import documented
from service.intake import Intake, resubmittable
from service.queries import Include, JobsQuery, SubmitQuery
from service.replies import json_reply
from service.routes.solutions import load_solution
from service.waiting import CANCEL_WAIT_SECONDS, WaitSeconds, applied, job_once_ended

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
    headers: dict[str, str] = {}

    def take_in(intake: Intake, document: Any) -> Job | Plan:
        if query.dry_run:
            return intake.check(document).plan
        idempotency = idempotency_of(idempotency_key, "job", document)
        try:
            # A replay is answered even if its datasets are gone, and a full queue is no reason to store arrays.
            if idempotency or not intake.is_light:
                backend.store.admission.foresee(1, idempotency)
            return accept_job(intake, intake.check(document), idempotency)
        except Replay as replay:
            headers.update(REPLAYED)
            return backend.job(replay.record_id)

    job = await backend.take_in(request, take_in)
    if isinstance(job, Plan):
        return json_reply(job.model_dump())
    accepted = job
    add_labels(job_id=job.id)
    try:
        job = await job_once_ended(backend, job.id, wait) if wait else job
        response = await _job_reply(backend, job, query.include, wait)
    except (RedisError, BucketUnavailable):
        # The job is accepted, and an error here would make its owner send it twice.
        job, response = accepted, await _job_reply(backend, accepted, None, 0)
    response.status_code = 202 if job.status in ACTIVE else 200
    response.headers.update(headers | {"Location": job.links["self"]})
    return response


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
    return await _job_reply(backend, await job_once_ended(backend, job_id, wait), include, wait)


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
    job = await job_once_ended(backend, job_id, CANCEL_WAIT_SECONDS)
    response.status_code = 202 if job.status in ACTIVE else 200
    return job


@router.delete("/{job_id}", status_code=204, responses=documented(404))
def delete_job(job_id: str, backend: BackendDependency) -> None:
    """Stop a job if needed, and remove all that is stored for it."""
    found(backend.store.jobs.delete(job_id), "job", job_id)


async def _job_reply(backend: Backend, job: Job, include: Include | None, wait: float) -> Response:
    content: dict[str, Any] = job.model_dump(mode="json")
    headers = applied(wait)
    if not (include and job.result):
        return json_reply(content, headers=headers)
    return await backend.offload(
        lambda: json_reply({**content, "solution": load_solution(backend, job)}, headers=headers)
    )
