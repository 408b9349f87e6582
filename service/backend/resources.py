"""What the routes of one API process share, and the part of it that a request's tenant gets."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Request
from limits import RateLimitItemPerSecond
from limits.storage import MemoryStorage, RedisStorage
from limits.strategies import MovingWindowRateLimiter
from prometheus_client import CollectorRegistry
from redis import ResponseError

from proxserve.runtime.logs import add_labels
from proxserve.runtime.settings import Settings
from proxserve.schema.jobs.status import Job
from proxserve.store.connection import DEFAULT_TENANT, PREFIX
from proxserve.store.store import Store
from service.events.feeds import Feeds
from service.events.notifications import Notifications
from service.http.access import Keys
from service.http.bodies import json_body
from service.http.errors import ApiError, found
from service.intake.checking import Intake, Taken, TooHeavy, Work
from service.intake.parsers import Parsers

# Parsing takes many times a body's size in memory, so few run at once; and they leave the usual threads free.
MOST_HEAVY_TASKS = 2
THREADS_PER_TENANT = 32
LARGEST_PARSED_HERE, WORK_PER_DENSE_BYTE = 4 * 2**20, 16
"""Bytes of JSON; and what a byte of gzip, or of a batch, counts for."""

Value = TypeVar("Value")


class Shared:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.store = settings, Store(settings)
        self.notifications = Notifications(self.store.redis_url)
        self.parsers = Parsers(settings)
        self.registry = CollectorRegistry()
        self.keys = Keys(settings.tenants_by_key)
        self.metrics_keys = Keys({settings.metrics_key.get_secret_value(): "operator"} if settings.metrics_key else {})
        self.heavy = CapacityLimiter(MOST_HEAVY_TASKS)
        counts = RedisStorage("redis://", self.store.redis.connection_pool, key_prefix=PREFIX + "rate")
        self.rates, self.own_rates = MovingWindowRateLimiter(counts), MovingWindowRateLimiter(MemoryStorage())
        tenants = set(settings.tenants_by_key.values()) or {DEFAULT_TENANT}
        heavy_share = max(1, MOST_HEAVY_TASKS // len(tenants))
        self.backends = {tenant: Backend(self, tenant, heavy_share) for tenant in tenants}


class Backend:
    """Each tenant has threads of its own, and cannot take all the turns at heavy work."""

    def __init__(self, shared: Shared, tenant: str, heavy_share: int) -> None:
        self.shared, self.tenant, self.store = shared, tenant, shared.store.of(tenant)
        self.limits, self.notifications = shared.store.limits, shared.notifications
        self.feeds = Feeds(shared.notifications)
        self._threads, self._heavy = CapacityLimiter(THREADS_PER_TENANT), CapacityLimiter(heavy_share)

    async def offload(self, work: Callable[[], Value], heavy: bool = False) -> Value:
        if not heavy:
            return await to_thread.run_sync(work, limiter=self._threads)
        async with self._heavy:
            return await to_thread.run_sync(work, limiter=self.shared.heavy)

    async def take_in(self, request: Request, work: Work, is_batch: bool = False, **arguments: Any) -> Taken:
        """`work` gets the request's JSON document, in a thread or, if it is large, in another process."""

        def attempt(is_light: bool) -> Taken:
            intake = Intake(self.store, self.limits, self.shared.settings.webhook_networks, is_light)
            return work(intake, body.parse(), **arguments)

        async with json_body(request, self.limits, self.store.blobs.files.scratch_root) as body:
            if body.size * (WORK_PER_DENSE_BYTE if is_batch or body.is_compressed else 1) > LARGEST_PARSED_HERE:
                parsers = self.shared.parsers
                return await self.offload(lambda: parsers.take_in(self.tenant, body, work, arguments), heavy=True)
            if not (is_batch or body.is_heavy):
                with suppress(TooHeavy):
                    return await self.offload(lambda: attempt(is_light=True))
            return await self.offload(lambda: attempt(is_light=False), heavy=True)

    def location(self, collection: str, record_id: str) -> dict[str, str]:
        return {"Location": f"{self.shared.settings.root_path}{collection}/{record_id}"}

    def job(self, job_id: str) -> Job:
        return found(self.store.jobs.get(job_id), "job", job_id)

    def count_request(self, per_second: int) -> None:
        rate = RateLimitItemPerSecond(per_second)
        try:
            is_allowed = self.shared.rates.hit(rate, self.tenant)
        except ResponseError:  # Redis is full, and reading and deleting must go on. Each process counts for itself.
            is_allowed = self.shared.own_rates.hit(rate, self.tenant)
        if not is_allowed:
            raise ApiError(429, f"you may send {per_second:,} requests a second", headers={"Retry-After": "1"})


async def _shared(request: Request) -> Shared:
    shared: Shared = request.app.state.shared
    return shared


async def _backend(request: Request) -> Backend:
    shared = await _shared(request)
    backend = shared.backends[shared.keys.require_holder(request.headers) if shared.keys else DEFAULT_TENANT]
    add_labels(tenant=backend.tenant)
    if per_second := backend.limits.max_requests_per_second:
        await backend.offload(lambda: backend.count_request(per_second))
    return backend


SharedDependency = Annotated[Shared, Depends(_shared)]
BackendDependency = Annotated[Backend, Depends(_backend)]
