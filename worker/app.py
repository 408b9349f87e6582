"""Assembling and running the Celery prefork worker."""

import ctypes
import multiprocessing
import warnings
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning

from proxserve.logs import configure_logging
from proxserve.settings import Settings
from proxserve.solver.programs.process import start_ahead
from proxserve.store.queue import FOLD_TASK, SOLVE_TASK
from proxserve.store.store import Store
from worker.helping import help_with
from worker.housekeeping import Housekeeper
from worker.task import run_job
from worker.warmup import warm_up


def run_worker(settings: Settings) -> int:
    configure_logging(settings.log_level)
    warnings.filterwarnings("ignore", category=SecurityWarning)  # About pickle as root; messages are JSON.
    warm_up()  # Before the fork, so that every child, and every replacement, starts warm.
    store, limits = Store(settings), settings.limits
    housekeeper = Housekeeper(store)
    # Shared memory: only the parent gets the signal, but the children hold the jobs.
    shutting_down = multiprocessing.RawValue(ctypes.c_bool, False)

    def solve(job_id: str) -> None:
        run_job(store, limits, job_id, lambda: shutting_down.value)

    def fold(job_id: str) -> None:
        help_with(store, limits, job_id, lambda: shutting_down.value)

    def on_ready(sender: Any, **_: Any) -> None:
        housekeeper.start(sender.timer)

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
    )
    signals.setup_logging.connect(lambda **_: None, weak=False)  # Any receiver keeps Celery out of logging.
    signals.worker_process_init.connect(lambda **_: start_ahead(), weak=False)
    signals.worker_ready.connect(on_ready)
    signals.worker_shutting_down.connect(on_shutdown_signal)
    signals.worker_shutdown.connect(lambda **_: housekeeper.leave(), weak=False)
    app.set_current()
    worker = app.Worker(
        pool_cls="prefork",
        concurrency=settings.workers,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    return int(worker.exitcode or 0)
