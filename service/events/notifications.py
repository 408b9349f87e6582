"""One Redis subscription per process, which wakes every request that waits on a job."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError, ResponseError
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from proxserve.store.jobs import EVENTS_CHANNEL
from proxserve.store.primary import TIMEOUT_SECONDS

RECONNECT_SECONDS = 0.5
BEAT_SECONDS, LONGEST_SILENCE_SECONDS = 1, 3
"""Every API publishes a beat. A subscription that misses them is on a dead or demoted node."""


class Watch:
    def __init__(self, wants_trace: bool) -> None:
        self.wants_trace = wants_trace
        self.changed = asyncio.Event()

    async def wait(self, seconds: float) -> None:
        """Until the job may have changed since the last wait, or the time is up."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.changed.wait()
        self.changed.clear()


class Notifications:
    def __init__(self, redis_url: str) -> None:
        self._redis_url = redis_url
        self._watches: defaultdict[str, set[Watch]] = defaultdict(set)
        self.closing = False
        """The server is stopping, so waiters should answer with what they have."""

    @contextmanager
    def watch(self, job_id: str, trace: bool = False) -> Iterator[Watch]:
        """Enter before reading the job, so that no change can fall between the read and the wait."""
        watch = Watch(trace)
        self._watches[job_id].add(watch)
        try:
            yield watch
        finally:
            self._watches[job_id].remove(watch)
            if not self._watches[job_id]:
                del self._watches[job_id]

    def close(self) -> None:
        self.closing = True
        self._wake_all()

    async def listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                try:
                    await self._relay()
                except ResponseError:
                    self._wake_all()  # The channel is forbidden, so waiters have to look for themselves.
            await asyncio.sleep(RECONNECT_SECONDS)

    async def _relay(self) -> None:
        redis = Redis.from_url(self._redis_url, decode_responses=True, retry=Retry(NoBackoff(), 0))
        async with redis, redis.pubsub() as subscription:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                await subscription.subscribe(EVENTS_CHANNEL)
            while message := await subscription.get_message(timeout=LONGEST_SILENCE_SECONDS):
                if message["type"] == "subscribe":
                    self._wake_all()  # Changes may have been missed while there was no subscription.
                elif message["type"] == "message":
                    change, _, job_id = message["data"].partition(" ")
                    for watch in self._watches.get(job_id, ()):
                        if change == "status" or watch.wants_trace:
                            watch.changed.set()

    def _wake_all(self) -> None:
        for watches in self._watches.values():
            for watch in watches:
                watch.changed.set()
