"""The service about itself: health, readiness and the catalog."""

from typing import Literal

from fastapi import APIRouter
from fastapi.responses import RedirectResponse

from proxserve.schema.base import Reply
from service.backend import BackendDependency
from service.catalog import Catalog, build_catalog
from service.errors import ApiError

router = APIRouter(tags=["service"])


class Health(Reply):
    status: Literal["ok"] = "ok"


class Readiness(Reply):
    status: Literal["ready"] = "ready"
    workers: int
    """Worker instances, each of which may run several processes."""


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def get_health() -> Health:
    """The API process is alive."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
def get_readiness(backend: BackendDependency) -> Readiness:
    """The store is reachable and a warmed-up worker is present; otherwise 503."""
    workers = backend.store.presence.workers()
    if not workers:
        raise ApiError(503, "no worker is ready yet; submitted jobs wait in the queue")
    return Readiness(workers=len(workers))


@router.get("/v1/catalog")
def get_catalog(backend: BackendDependency) -> Catalog:
    """What this server solves, and how: kinds, methods, file formats and limits, with runnable examples."""
    return build_catalog(backend.limits)


@router.get("/", include_in_schema=False)
async def index() -> RedirectResponse:
    return RedirectResponse("docs")
