"""Fitting one fold of another worker's cross-validation."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress

from redis import RedisError

from proxserve.runtime.settings import Settings
from proxserve.schema.jobs.results import FoldScores
from proxserve.solver.control import Interrupted
from proxserve.solver.run import run_fold
from proxserve.store.arrays import Arrays
from proxserve.store.folds import FoldLease
from proxserve.store.integrity import computing_with_blobs
from proxserve.store.store import Store
from worker.keeper import Keeper
from worker.task import load_submission

log = logging.getLogger(__name__)


def help_with(store: Store, settings: Settings, job_id: str, shutting_down: Callable[[], bool]) -> None:
    """Whatever goes wrong here, the job's own worker fits the fold again, and is the one to report a failure."""
    with suppress(RedisError):
        lease, scores = None if shutting_down() else store.folds.take(job_id), None
        if lease is None:
            return
        log.info("job %s: process %d takes fold %d", job_id, os.getpid(), lease.fold)
        with Keeper(lease, settings.lease_seconds, shutting_down) as keeper:
            try:
                scores = _fit(store, lease, keeper)
            except Interrupted:
                log.info("job %s: fold %d was stopped", job_id, lease.fold)
            except Exception as error:
                log.warning("job %s: fold %d is left to its own worker: %r", job_id, lease.fold, error)
        lease.finish(scores)
        if scores is not None:
            log.info("job %s: helped with fold %d", job_id, lease.fold)
        if scores is not None or keeper.reason == "cancel":
            store.queue.call_for_help(job_id)


def _fit(store: Store, lease: FoldLease, keeper: Keeper) -> FoldScores:
    with computing_with_blobs():
        submission = load_submission(Arrays(store.blobs), lease.job_id, lease.spec())
        return run_fold(submission.problem, submission.solver, store.limits, keeper.stop, lease.strengths, lease.fold)
