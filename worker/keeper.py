"""The thread that keeps a running job's lease, publishes its trace, and passes on the order to stop."""

import contextvars
import logging
import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from time import monotonic, sleep
from typing import Literal, Self

from redis import RedisError

from proxserve.solver.answers.trace import Trace
from proxserve.store.folds import FoldLease
from proxserve.store.leases import Lease, Point, Progress, Return

TICK_SECONDS = 0.1
BLIND_SHARE = 2 / 3
"""Of a lease: how long a solve goes on unrenewed. It stops before another worker could be given the job."""

log = logging.getLogger(__name__)


class _Ticker:
    """One thread for all of a process's jobs, since starting one costs a fifth of a tiny job."""

    def __init__(self) -> None:
        self._work: Callable[[], None] | None = None
        self._ticking, self._wanted = threading.Lock(), threading.Event()
        threading.Thread(target=self._tick, name="lease", daemon=True).start()

    def begin(self, work: Callable[[], None]) -> None:
        with self._ticking:
            self._work = work
            self._wanted.set()

    def end(self) -> None:
        """Once any tick that is under way is over."""
        with self._ticking:
            self._work = None

    def _tick(self) -> None:
        while self._wanted.wait():
            sleep(TICK_SECONDS)
            with self._ticking:
                try:
                    (self._work or self._wanted.clear)()
                except Exception:
                    log.exception("the lease could not be kept")


_ticker = cache(_Ticker)
"""Made on first use, which is after the fork."""


class Keeper:
    def __init__(
        self,
        lease: Lease | FoldLease,
        lease_seconds: float,
        shutting_down: Callable[[], bool],
        earlier: Point | None = None,
    ) -> None:
        """`earlier` is the last point that earlier attempts published."""
        self.trace = Trace()
        self.stop = threading.Event()
        self.reason: Literal["cancel", "lost"] | Return | None = None
        self.is_connected = True
        self._lease, self._patience, self._shutting_down = lease, BLIND_SHARE * lease_seconds, shutting_down
        self._earlier, self._published = earlier, 0
        self._publishing, self._renewed_at = threading.Lock(), monotonic()

    def __enter__(self) -> Self:
        _ticker().begin(partial(contextvars.copy_context().run, self._keep))
        return self

    def __exit__(self, *_: object) -> None:
        _ticker().end()

    @property
    def returning(self) -> Return | None:
        """Why the job goes back to the queue, if it does."""
        return None if self.reason == "cancel" or self.reason == "lost" else self.reason

    def progress(self, is_final: bool = False) -> Progress:
        return self._continuing(self.trace.latest, self.trace.points[self._published :], is_final)

    def _continuing(self, latest: Point | None, points: Sequence[Point], is_final: bool = False) -> Progress:
        """Iterations that are done again after a checkpoint are in the trace already, and its clock never goes back."""
        if (earlier := self._earlier) is None or latest is None:
            return Progress(latest, points)

        def timed(point: Point) -> Point:
            return {**point, "seconds": max(point["seconds"], earlier["seconds"])}

        if latest["iteration"] <= earlier["iteration"]:
            return Progress(timed(latest), [timed(latest)]) if is_final else Progress()
        return Progress(timed(latest), [timed(point) for point in points if point["iteration"] > earlier["iteration"]])

    def _keep(self) -> None:
        try:
            self.renew()
            self._renewed_at, self.is_connected = monotonic(), True
        except RedisError as error:
            if self.is_connected:
                log.warning("job %s: the store is unreachable: %s", self._lease.job_id, error)
            self.is_connected = False
            if self.reason is None and monotonic() > self._renewed_at + self._patience:
                self.reason = "outage"
        if self.reason is None and self._shutting_down():
            self.reason = "shutdown"
        if self.reason:
            self.stop.set()

    def renew(self) -> None:
        """And publish the trace so far."""
        with self._publishing:
            points = self.trace.points[self._published :]
            order = self._lease.renew(self._continuing(self.trace.latest, points))
            self._published += len(points)
        if order != "continue":
            self.reason = order
