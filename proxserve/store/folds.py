"""Sharing the folds of a cross-validation among workers.

The job's own worker never waits for a message to be picked up: it works through the folds itself, and idle workers
take some off it. So one worker is enough, and nothing can deadlock.
"""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from redis import RedisError

from proxserve.arrays import Array
from proxserve.schema.jobs.results import FoldScores
from proxserve.store.connection import Connection
from proxserve.store.leases import Lease, Order, Progress
from proxserve.store.queue import JobQueue
from proxserve.store.records import JobSpec

MOST_CALLS = 32
"""For help, at once. A helper that finishes a fold sends another."""
LONGEST_LEASE_SECONDS = 2
"""Short, since a lapse only means that a fold is fitted twice."""
PATIENCE_MILLISECONDS = 200


@dataclass
class SharedFolds:
    """The side of the job's own worker. While the store is unreachable, it works alone."""

    _lease: Lease
    _call: Callable[..., Any]
    _queue: JobQueue
    _count: int = 0

    def offer(self, strengths: Array, folds: int) -> None:
        with suppress(RedisError):
            self._call("offer_folds", self._lease.job_id, self._lease.token, orjson.dumps(strengths.tolist()), folds)
            self._count = folds
            for _ in range(min(folds, MOST_CALLS)):
                self._queue.call_for_help(self._lease.job_id)

    def claim(self, fold: int) -> bool:
        with suppress(RedisError):
            return bool(self._call("claim_fold", self._lease.job_id, self._lease.token, fold))
        return True

    def scored(self, known: set[int]) -> dict[int, FoldScores]:
        wanted = [fold for fold in range(self._count) if fold not in known]
        with suppress(RedisError):
            texts = self._call("fold_scores", self._lease.job_id, *wanted) if wanted else []
            return {
                fold: FoldScores.model_validate_json(text) for fold, text in zip(wanted, texts, strict=True) if text
            }
        return {}


@dataclass(frozen=True)
class FoldLease:
    """A helper's right to one fold."""

    job_id: str
    fold: int
    strengths: Array
    _token: str
    _milliseconds: int
    _stored: tuple[str, str]
    _call: Callable[..., Any]

    def spec(self) -> JobSpec:
        return JobSpec.read(*self._stored)

    def renew(self, progress: Progress) -> Order:
        order: Order = self._call(
            "renew_fold", self.job_id, self._token, self.fold, self._milliseconds, PATIENCE_MILLISECONDS
        )
        return order

    def finish(self, scores: FoldScores | None) -> None:
        self._call("finish_fold", self.job_id, self._token, self.fold, scores.model_dump_json() if scores else "")


class Folds:
    def __init__(self, connection: Connection, queue: JobQueue, seconds: float) -> None:
        self._call, self._queue = connection.call, queue
        self._milliseconds = int(min(seconds, LONGEST_LEASE_SECONDS) * 1000)

    def of(self, lease: Lease) -> SharedFolds:
        return SharedFolds(lease, self._call, self._queue)

    def take(self, job_id: str) -> FoldLease | None:
        """None if there is none left, or the job has ended."""
        token = secrets.token_hex(12)
        if not (taken := self._call("take_fold", job_id, token, self._milliseconds)):
            return None
        fold, strengths, version, spec = taken
        strengths = np.array(orjson.loads(strengths), np.float64)
        return FoldLease(job_id, fold, strengths, token, self._milliseconds, (version, spec), self._call)
