"""A solver process: what it does when a message wakes it."""

import faulthandler
import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from redis import RedisError

from proxserve.runtime.logs import labelled
from proxserve.runtime.out_of_memory import ask_to_be_killed_first
from proxserve.runtime.settings import Settings
from proxserve.solver.algorithms.programs.process import start_ahead
from proxserve.store.store import Store
from worker.cores import Cores
from worker.slots import Slot
from worker.task import Attempt
from worker.watchdog import report_death

log = logging.getLogger(__name__)


def prepare_process() -> None:
    ask_to_be_killed_first()
    faulthandler.enable(all_threads=False)  # A crash leaves its place in the log.
    start_ahead()


def take_jobs(store: Store, settings: Settings, slot: Slot, cores: Cores, shutting_down: Callable[[], bool]) -> None:
    """Until none is queued."""
    try:
        if left_behind := slot.lease(store.leases):  # By the process that this one replaces.
            with labelled(job_id=left_behind.job_id):
                report_death(left_behind, slot.exit_code)
        with _catching_sigterm() as signalled:

            def stopping() -> bool:
                return signalled.is_set() or shutting_down()

            while not stopping() and (claim := store.leases.claim()):
                with labelled(job_id=claim.lease.job_id, request_id=claim.request_id, tenant=claim.tenant):
                    Attempt(store, settings, claim, slot, cores, stopping).run()
    except RedisError as error:
        log.warning("the store is full or unreachable; recovery will take it from here: %s", error)


@contextmanager
def _catching_sigterm() -> Iterator[threading.Event]:
    """A service manager may signal every process of the worker at once."""
    signalled = threading.Event()
    usual = signal.signal(signal.SIGTERM, lambda *_: signalled.set())
    try:
        yield signalled
    finally:
        signal.signal(signal.SIGTERM, usual)
