"""What a tenant can ask about itself."""

from fastapi import APIRouter, Response

from proxserve.schema.base import Reply
from proxserve.schema.jobs.status import Counts
from proxserve.schema.jobs.webhooks import WebhookSecret
from proxserve.store.presence import processes_of
from service.backend.resources import BackendDependency

router = APIRouter(prefix="/v1", tags=["account"])


class Usage(Reply):
    tenant: str
    queued_jobs: int
    running_jobs: int
    stored_bytes: int


class Queue(Reply):
    counts: Counts
    """Your stored jobs, by status."""
    longest_wait_seconds: float
    """Of your queued jobs."""
    workers: int
    solver_processes: int
    """Of all workers together. Each runs one job at a time, for any tenant."""


@router.get("/queue")
def get_queue(backend: BackendDependency) -> Queue:
    """Your jobs in numbers, and the workers that serve them."""
    store = backend.shared.store
    lanes, workers = store.statistics.of(backend.tenant).lanes, store.presence.workers()
    return Queue(
        counts=backend.store.jobs.counts(),
        longest_wait_seconds=max(lane.oldest_milliseconds for lane in lanes) / 1000,
        workers=len(workers),
        solver_processes=processes_of(workers),
    )


@router.get("/usage")
def get_usage(backend: BackendDependency) -> Usage:
    """What counts against your limits, which the catalog states."""
    tally = backend.shared.store.statistics.of(backend.tenant)
    queued = sum(lane.jobs for lane in tally.lanes)
    return Usage(tenant=backend.tenant, queued_jobs=queued, running_jobs=tally.running, stored_bytes=tally.stored_bytes)


@router.get("/webhook-secret")
def get_webhook_secret(backend: BackendDependency, response: Response) -> WebhookSecret:
    """The secret that signs your webhooks, unless a submission brings its own."""
    response.headers["Cache-Control"] = "no-store"
    return WebhookSecret(secret=backend.shared.store.outbox.secret(backend.tenant))
