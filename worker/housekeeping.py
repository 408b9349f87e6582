"""What every worker does beside its jobs: say that it is alive, and recover what dead processes dropped."""

import logging
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from redis import RedisError

from proxserve.store.store import Store
from worker.watchdog import Watchdog

RECOVERY_SECONDS, SWEEP_SECONDS = 0.5, 60

log = logging.getLogger(__name__)


class Housekeeper:
    def __init__(self, store: Store, watchdog: Watchdog, processes: int) -> None:
        self._store, self._watchdog = store, watchdog
        self._name = f"{socket.gethostname()}:{os.getpid()}/{processes}"

    def start(self, timer: Any, replace_the_dead: Callable[[], None]) -> None:
        """On Celery's own timer, since a thread in a process that forks could leave a child a held lock."""
        store, announce = self._store, partial(self._store.presence.announce, self._name)
        often = announce, replace_the_dead, self._watchdog.look, store.leases.recover
        for seconds, chores in (RECOVERY_SECONDS, often), (SWEEP_SECONDS, [store.blobs.sweep_this_machine]):
            _attempt(*chores)
            timer.call_repeatedly(seconds, _attempt, chores)

    def leave(self) -> None:
        with suppress(RedisError):
            self._store.presence.withdraw(self._name)


def _attempt(*chores: Callable[[], None]) -> None:
    """One that fails does not keep the others from their turn."""
    for chore in chores:
        try:
            chore()
        except (RedisError, OSError) as error:
            log.warning("housekeeping will try again: %s", error)
