"""The service about itself: health, readiness, metrics and the catalog."""

from typing import Literal

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from proxserve.schema.base import Reply
from service.backend.metrics import scrape
from service.backend.resources import BackendDependency, SharedDependency
from service.catalog.entries import Catalog, build_catalog
from service.http.access import CHALLENGE
from service.http.errors import ApiError

router = APIRouter(tags=["service"])


class Health(Reply):
    status: Literal["ok"] = "ok"


class Readiness(Reply):
    status: Literal["ready"] = "ready"
    workers: int
    """Worker instances, each of which may run several processes."""


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def get_health(shared: SharedDependency, response: Response) -> Health:
    """The API process is alive. The reply has `WWW-Authenticate` if the other routes need a key."""
    response.headers.update(CHALLENGE if shared.keys else {})
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
def get_readiness(shared: SharedDependency) -> Readiness:
    """The store is reachable and a warmed-up worker is present; otherwise 503."""
    workers = shared.store.presence.workers()
    if not workers:
        raise ApiError(503, "no worker is ready yet; submitted jobs wait in the queue")
    return Readiness(workers=len(workers))


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(request: Request, shared: SharedDependency) -> Response:
    """For Prometheus. A tenant's key shows that tenant's figures, and `PROXSERVE_METRICS_KEY` shows all."""
    shows_all = not (shared.keys or shared.metrics_keys) or shared.metrics_keys.holder(request.headers)
    tenants = list(shared.backends) if shows_all else [shared.keys.require_holder(request.headers)]
    stored = await scrape(shared.store, tenants, with_others=bool(shows_all))
    own = await to_thread.run_sync(generate_latest, shared.registry) if shows_all else b""
    return Response(stored + own, media_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.get("/v1/catalog")
def get_catalog(backend: BackendDependency) -> Catalog:
    """What this server solves, and how: kinds, methods, file formats and limits, with runnable examples."""
    return build_catalog(backend.limits)
