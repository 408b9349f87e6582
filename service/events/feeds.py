"""One reader of a job's trace for all the event streams that follow it."""

import asyncio
from bisect import bisect_right
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress

from redis import RedisError

from proxserve.schema.jobs.status import ACTIVE, Job
from service.events.notifications import Notifications

DONE_ID = "done"
KEEP_ALIVE_SECONDS = 15
WOKEN_AT_ONCE, PAUSE_SECONDS = 4, 0.002
"""Streams are written to a few at a time, so that other requests do not wait for hundreds of them."""

Read = Callable[[int], Awaitable[tuple[Job | None, list[tuple[str, int]]]]]
"""The job, and its points after an iteration."""


class _Feed:
    def __init__(self, notifications: Notifications, job_id: str, read: Read) -> None:
        self.job: Job | None = None
        self.iterations: list[int] = []
        self.events: list[str] = []
        self.is_over = False
        self.followers: set[asyncio.Event] = set()
        self.task = asyncio.create_task(self._follow(notifications, job_id, read))

    async def _follow(self, notifications: Notifications, job_id: str, read: Read) -> None:
        try:
            with notifications.watch(job_id, trace=True) as watch, suppress(RedisError):
                while not notifications.closing:
                    self.job, points = await read(self.iterations[-1] if self.iterations else -1)
                    self.iterations += [iteration for _, iteration in points]
                    self.events += [f"event: trace\nid: {iteration}\ndata: {point}\n\n" for point, iteration in points]
                    if self.job is None or self.job.status not in ACTIVE:
                        break
                    await self._wake()
                    await watch.wait(KEEP_ALIVE_SECONDS)
        finally:
            self.is_over = True
            await self._wake()

    async def _wake(self) -> None:
        for number, follower in enumerate(list(self.followers)):
            if number and not number % WOKEN_AT_ONCE:
                await asyncio.sleep(PAUSE_SECONDS)
            follower.set()


class Feeds:
    """Of one tenant."""

    def __init__(self, notifications: Notifications) -> None:
        self._notifications = notifications
        self._feeds: dict[str, _Feed] = {}

    async def stream(self, job_id: str, after: int, read: Read) -> AsyncIterator[str]:
        """Ends without `done` if the job is deleted or the server or store stops; the client then reconnects."""
        if (feed := self._feeds.get(job_id)) is None or feed.is_over:
            feed = self._feeds[job_id] = _Feed(self._notifications, job_id, read)
        feed.followers.add(woken := asyncio.Event())
        try:
            if feed.job is None:
                await woken.wait()
            announced = None
            while (job := feed.job) is not None:
                woken.clear()
                events, is_over = feed.events[bisect_right(feed.iterations, after) :], feed.is_over
                after = feed.iterations[-1] if events else after
                if announced != (job.status, job.attempt):
                    # A change to a final status comes after the points that led to it.
                    events.insert(len(events) if announced and job.status not in ACTIVE else 0, _event("status", job))
                    announced = job.status, job.attempt
                if job.status not in ACTIVE:
                    events.append(_event("done", job, f"id: {DONE_ID}\n"))
                yield "".join(events) or ": still working\n\n"
                if is_over:
                    return
                await woken.wait()
        finally:
            feed.followers.remove(woken)
            if not feed.followers:
                feed.task.cancel()
                if self._feeds.get(job_id) is feed:
                    del self._feeds[job_id]


def _event(name: str, job: Job, id_line: str = "") -> str:
    # Some clients split lines at these characters too, so in a user's text they are sent as JSON escapes.
    data = job.model_dump_json().translate({code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)})
    return f"event: {name}\n{id_line}data: {data}\n\n"
