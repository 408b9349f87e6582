"""What the routes of one API process share."""

from collections.abc import Callable
from typing import Annotated, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Request

from proxserve.errors import quote
from proxserve.schema.jobs import Job
from proxserve.settings import Settings
from proxserve.store.store import Store
from service.errors import ApiError
from service.notifications import Notifications

# Parsing takes many times a body's size in memory, so few run at once; and they leave the usual threads free.
MOST_HEAVY_TASKS = 2

Value = TypeVar("Value")


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.limits = settings.limits
        self.store = Store(settings)
        self.notifications = Notifications(self.store.redis_url)
        self._heavy = CapacityLimiter(MOST_HEAVY_TASKS)

    async def offload(self, work: Callable[[], Value], heavy: bool = False) -> Value:
        return await to_thread.run_sync(work, limiter=self._heavy if heavy else None)

    def job(self, job_id: str) -> Job:
        return found(self.store.jobs.get(job_id), "job", job_id)


def found(value: Value | None, kind: str, identifier: str) -> Value:
    if not value:
        raise ApiError(404, f"there is no {kind} {quote(identifier)}")
    return value


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


BackendDependency = Annotated[Backend, Depends(_backend)]
