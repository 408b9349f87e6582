"""Submitting, reading, cancelling and deleting batches."""

from contextlib import suppress

from fastapi import APIRouter, Request, Response
from redis import RedisError

from proxserve.runtime.logs import add_labels
from proxserve.schema.jobs.status import ACTIVE, Batch
from service.backend.resources import Backend, BackendDependency
from service.backend.waiting import CANCEL_WAIT_SECONDS, WaitSeconds, applied, once_settled
from service.catalog.entries import EXAMPLES
from service.http.errors import documented, found
from service.http.queries import NoQuery
from service.intake.acceptance import REPLAYED, IdempotencyKey, take_in_batch

router = APIRouter(prefix="/v1/batches", tags=["batches"])

_BODY = {
    "schema": {"$ref": "#/components/schemas/BatchSubmission"},
    "example": {"jobs": [EXAMPLES[name]["value"] for name in ("lasso", "least_squares")]},
}


@router.post(
    "",
    status_code=202,
    response_model=Batch,
    response_description="Accepted; `Location` is the batch.",
    responses={200: {"model": Batch, "description": "Every job has ended."}, **documented(400, 404, 413, 415, 507)},
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
)
async def submit_batch(
    request: Request, backend: BackendDependency, wait: WaitSeconds, _: NoQuery, idempotency_key: IdempotencyKey = None
) -> Response:
    """Validate many submissions, and queue all of them or none."""
    taken = await backend.take_in(request, take_in_batch, is_batch=True, key=idempotency_key)
    batch_id = str(taken.record_id)
    add_labels(batch_id=batch_id)
    headers = applied(wait) | backend.location(router.prefix, batch_id) | (REPLAYED if taken.is_replay else {})
    if wait:
        with suppress(RedisError):  # The batch is accepted, and an error here would make its owner send it twice.
            return await _reply(backend, await _once_ended(backend, batch_id, wait), 202, headers)
    return Response(await backend.offload(taken.reply), 202 if taken.is_active else 200, headers, "application/json")


@router.get("/{batch_id}", response_model=Batch, responses=documented(404))
async def get_batch(batch_id: str, backend: BackendDependency, wait: WaitSeconds) -> Response:
    """A batch's jobs, and how many are in each state. A wait lasts until all have ended."""
    return await _reply(backend, await _once_ended(backend, batch_id, wait), 200, applied(wait))


@router.post(
    "/{batch_id}/cancel",
    response_model=Batch,
    response_description="Every job has ended.",
    responses={202: {"model": Batch, "description": "Some worker has not stopped yet."}, **documented(404)},
)
async def cancel_batch(batch_id: str, backend: BackendDependency) -> Response:
    """Stop those of its jobs that have not ended."""
    await backend.offload(lambda: backend.store.batches.cancel(batch_id))
    return await _reply(backend, await _once_ended(backend, batch_id, CANCEL_WAIT_SECONDS), 202, {})


@router.delete("/{batch_id}", status_code=204, responses=documented(404))
async def delete_batch(batch_id: str, backend: BackendDependency) -> None:
    """Remove a batch and all its jobs."""
    found(await backend.offload(lambda: backend.store.batches.delete(batch_id)), "batch", batch_id)


def _batch(backend: Backend, batch_id: str) -> Batch:
    return found(backend.store.batches.get(batch_id), "batch", batch_id)


async def _once_ended(backend: Backend, batch_id: str, seconds: float) -> Batch:
    await once_settled(backend, batch_id, seconds, lambda: backend.store.batches.is_active(batch_id), bool)
    return await backend.offload(lambda: _batch(backend, batch_id))


async def _reply(backend: Backend, batch: Batch, status_while_active: int, headers: dict[str, str]) -> Response:
    status = status_while_active if batch.status in ACTIVE else 200
    return Response(await backend.offload(batch.model_dump_json), status, headers, "application/json")
