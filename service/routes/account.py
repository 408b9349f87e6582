"""What a tenant can ask about itself."""

from fastapi import APIRouter, Response

from proxserve.schema.base import Reply
from proxserve.schema.webhooks import WebhookSecret
from service.backend import BackendDependency

router = APIRouter(prefix="/v1", tags=["account"])


class Usage(Reply):
    tenant: str
    queued_jobs: int
    running_jobs: int
    stored_bytes: int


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
