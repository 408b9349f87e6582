"""The thread that keeps a running job's lease, publishes its trace, and passes on the order to stop."""

import logging
import threading
from collections.abc import Callable
from typing import Literal, Self

from redis import RedisError

from proxserve.solver.trace import Trace
from proxserve.store.folds import FoldLease
from proxserve.store.leases import Lease, Progress

TICK_SECONDS = 0.1

log = logging.getLogger(__name__)


class Keeper:
    def __init__(self, lease: Lease | FoldLease, shutting_down: Callable[[], bool]) -> None:
        self.trace = Trace()
        self.stop = threading.Event()
        self.reason: Literal["cancel", "lost", "shutdown"] | None = None
        self._lease, self._shutting_down = lease, shutting_down
        self._published = 0
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="lease", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def progress(self) -> Progress:
        return Progress(self.trace.latest, self.trace.points[self._published :])

    def _keep(self) -> None:
        reachable = True
        while not self._done.wait(TICK_SECONDS):
            try:
                self._renew()
                reachable = True
            except RedisError as error:
                if reachable:
                    log.warning("job %s runs on while the store is unreachable: %s", self._lease.job_id, error)
                reachable = False
            if self.reason is None and self._shutting_down():
                self.reason = "shutdown"
            if self.reason:
                self.stop.set()

    def _renew(self) -> None:
        progress = self.progress()
        order = self._lease.renew(progress)
        self._published += len(progress.new_points)
        if order != "continue":
            self.reason = order
