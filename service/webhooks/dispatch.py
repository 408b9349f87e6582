"""Working through the outbox. The API does this, so that no receiver can hold up a solve."""

import asyncio
import logging
import random
from collections import Counter
from contextlib import suppress

from anyio import to_thread
from redis import RedisError

from proxserve.runtime.logs import labelled
from proxserve.store.outbox import Due
from proxserve.store.store import Store
from service.events.notifications import Notifications, Watch
from service.webhooks.sending import TIMEOUT_SECONDS, Sender

RETRY_SECONDS = (1, 4, 15, 60, 300, 1800, 7200, 18_000, 36_000, 50_400, 72_000)
AT_ONCE_PER_TENANT = 16
LOOK_SECONDS = 0.5

log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, store: Store, notifications: Notifications, sender: Sender) -> None:
        self._store, self._notifications, self._sender = store, notifications, sender
        self._busy: Counter[str] = Counter()

    async def run(self) -> None:
        with self._notifications.watch("webhooks") as watch:
            async with asyncio.TaskGroup() as deliveries:
                while True:
                    with suppress(RedisError):
                        terms = dict(self._busy), AT_ONCE_PER_TENANT, TIMEOUT_SECONDS + 5
                        for due in await to_thread.run_sync(self._store.outbox.take, *terms):
                            self._busy[due.tenant] += 1
                            deliveries.create_task(self._see_to(due, watch))
                    await watch.wait(LOOK_SECONDS)

    async def _see_to(self, due: Due, watch: Watch) -> None:
        """An attempt that is not reported is made again when its lease ends."""
        with labelled(job_id=due.job_id, tenant=due.tenant):
            try:
                await self._deliver(due)
            except Exception as error:
                is_expected = isinstance(error, RedisError)
                log.warning("job %s: its webhook will be tried again: %s", due.job_id, error, exc_info=not is_expected)
        self._busy[due.tenant] -= 1
        watch.changed.set()

    async def _deliver(self, due: Due) -> None:
        outbox = self._store.outbox
        job = await to_thread.run_sync(self._store.of(due.tenant).jobs.get, due.job_id)
        if job is None or job.webhook is None:
            return
        secret = due.webhook.secret or await to_thread.run_sync(outbox.secret, due.tenant)
        outcome, earlier = await self._sender.send(due.webhook.url, secret, job), job.webhook.attempts
        delay = None
        if outcome.error and not outcome.is_hopeless and earlier < len(RETRY_SECONDS):
            delay = max(RETRY_SECONDS[earlier] * random.uniform(1, 1.2), min(outcome.retry_after, RETRY_SECONDS[-1]))
        await to_thread.run_sync(outbox.report, due.job_id, earlier + 1, outcome.error, delay)
        log.info("job %s: webhook attempt %d: %s", due.job_id, earlier + 1, outcome.error or "delivered")
