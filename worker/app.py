"""Assembling and running the Celery prefork worker."""

import ctypes
import itertools
import logging
import multiprocessing
import warnings
from collections.abc import Sequence
from typing import Any

import billiard
from celery import signals
from celery.concurrency.asynpool import AsynPool
from celery.concurrency.prefork import TaskPool
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown

from proxserve.runtime.logs import configure_logging, labelled
from proxserve.runtime.settings import Settings
from proxserve.runtime.startup import loading
from proxserve.store.queue import FOLD_TASK, SOLVE_TASK
from proxserve.store.store import Store
from worker.cores import Cores
from worker.helping import help_with
from worker.housekeeping import Housekeeper
from worker.slots import REPLACED, Slot, shared_slots
from worker.solving import prepare_process, take_jobs
from worker.warmup import warm_up
from worker.watchdog import Watchdog

RECONNECT_SECONDS = 0.5

log = logging.getLogger(__name__)


def _pool_for(slots: Sequence[Slot]) -> type:
    class Processes(AsynPool):  # type: ignore[misc]
        def process_flush_queues(self, process: Any) -> None:
            """The pool calls this for a process that has ended, before it forks the next."""
            slot = slots[process.index]
            slot.exit_code, slot.pid = process.exitcode or 0, REPLACED
            super().process_flush_queues(process)

    class Pool(TaskPool):  # type: ignore[misc]
        Pool = Processes

        def did_start_ok(self) -> bool:
            """Celery would exit if a process was killed before the first connection. It is replaced like any other."""
            return True

    return Pool


class _PromptConsumer(Consumer):  # type: ignore[misc]
    def ensure_connected(self, connection: Any) -> Any:
        """Celery's own pause between tries grows to 30 s."""

        def note(error: Exception, _: float) -> None:
            if next(failures) == 0:
                log.warning("the worker waits for the store: %s", error)

        failures = itertools.count()
        connection.ensure_connection(note, None, RECONNECT_SECONDS, 0, RECONNECT_SECONDS, maybe_shutdown)
        return super().ensure_connected(connection)


def run_worker(settings: Settings) -> int:
    configure_logging(settings.log_level, settings.log_format)
    warnings.filterwarnings("ignore", category=SecurityWarning)  # About pickle as root; messages are JSON.
    with loading():
        warm_up()  # Before the fork, so that every child, and every replacement, starts warm.
    store, slots = Store(settings), shared_slots(settings.workers)
    housekeeper = Housekeeper(store, Watchdog(store.leases, slots, settings.max_overrun_seconds), settings.workers)
    cores = Cores(settings, slots)
    # Shared memory: only the parent gets the signal, but the children hold the jobs.
    shutting_down = multiprocessing.RawValue(ctypes.c_bool, False)

    def solve() -> None:
        take_jobs(store, settings, slots[billiard.current_process().index], cores, lambda: shutting_down.value)

    def fold(job_id: str) -> None:
        with labelled(job_id=job_id):
            help_with(store, settings, job_id, lambda: shutting_down.value)

    def on_ready(sender: Any, **_: Any) -> None:
        housekeeper.start(sender.timer, sender.pool.maintain_pool)  # Celery's own round can take five seconds.

    def on_shutdown_signal(**_: Any) -> None:
        shutting_down.value = True

    app = store.queue.celery
    app.task(name=SOLVE_TASK)(solve)
    app.task(name=FOLD_TASK)(fold)
    app.conf.update(
        # Acknowledging late stops a busy process from holding a second message. Leases do the recovering.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,  # Redis refuses writes while its disk is full.
    )
    signals.setup_logging.connect(lambda **_: None, weak=False)  # Any receiver keeps Celery out of logging.
    signals.worker_process_init.connect(lambda **_: prepare_process(), weak=False)
    signals.worker_ready.connect(on_ready)
    signals.worker_shutting_down.connect(on_shutdown_signal)
    signals.worker_shutdown.connect(lambda **_: housekeeper.leave(), weak=False)
    app.set_current()
    worker = app.Worker(
        pool_cls=_pool_for(slots),
        consumer_cls=_PromptConsumer,
        concurrency=settings.workers,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    # Only now, since Celery has just set both otherwise.
    billiard.get_logger().propagate = True
    warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)
    worker.start()
    return int(worker.exitcode or 0)
