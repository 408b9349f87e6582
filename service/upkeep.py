"""What every API process does between requests. Any number may do it at once."""

import asyncio
import logging
from collections.abc import Callable

from anyio import CapacityLimiter, to_thread
from redis import RedisError

from proxserve.store.store import Store
from service.events.notifications import BEAT_SECONDS
from service.intake.parsers import Parsers

RECOVERY_SECONDS, EXPIRY_SECONDS, SWEEP_SECONDS = 1, 1, 60

log = logging.getLogger(__name__)


async def keep_up(store: Store, parsers: Parsers) -> None:
    """Workers recover jobs too, but the queue must also be right while there is none, to scale on."""
    async with asyncio.TaskGroup() as chores:
        chores.create_task(_repeat(store.leases.recover, RECOVERY_SECONDS))
        chores.create_task(_repeat(store.expire, EXPIRY_SECONDS))
        chores.create_task(_repeat(store.blobs.sweep, SWEEP_SECONDS))
        chores.create_task(_repeat(parsers.retire_idle, SWEEP_SECONDS))
        chores.create_task(_repeat(store.beat, BEAT_SECONDS))


async def _repeat(chore: Callable[[], None], seconds: float) -> None:
    thread, is_failing = CapacityLimiter(1), False
    while True:
        try:
            await to_thread.run_sync(chore, limiter=thread, abandon_on_cancel=True)
            is_failing = False
        except Exception as error:
            if not is_failing:
                is_expected = isinstance(error, RedisError | OSError)
                log.warning("%s will be tried again: %s", chore.__name__, error, exc_info=not is_expected)
            is_failing = True
        await asyncio.sleep(seconds)
