"""Running one job: solve it from its checkpoint, and store the outcome or hand it back."""

import errno
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from redis import RedisError

from proxserve.errors import InvalidInput
from proxserve.runtime.deaths import ProcessDied
from proxserve.runtime.settings import Settings
from proxserve.schema.arrays.forms import DatasetReference
from proxserve.schema.arrays.operands import Context, Operand
from proxserve.schema.jobs.status import ProblemDetails
from proxserve.schema.jobs.submission import Submission, parse_submission
from proxserve.schema.limits import DEFAULT_TIME_LIMIT
from proxserve.solver.answers.answer import Answer
from proxserve.solver.planning.memory import estimated_bytes, require_memory
from proxserve.solver.run import run
from proxserve.store.arrays import Arrays
from proxserve.store.bucket import BucketUnavailable
from proxserve.store.connection import NewerFormat
from proxserve.store.integrity import DamagedBlob, computing_with_blobs
from proxserve.store.jobs import job_owner
from proxserve.store.leases import Claim
from proxserve.store.records import JobSpec, written_at
from proxserve.store.references import operand_for
from proxserve.store.solutions import save_solution
from proxserve.store.store import Store
from worker.checkpoints import StoredCheckpoints
from worker.cores import Cores
from worker.keeper import Keeper
from worker.slots import Slot

RETRY_SECONDS = 0.5
UNAVAILABLE = RedisError, BucketUnavailable

log = logging.getLogger(__name__)
Value = TypeVar("Value")


class BucketStaysAway(Exception):
    pass


class Attempt:
    def __init__(
        self,
        store: Store,
        settings: Settings,
        claim: Claim,
        slot: Slot,
        cores: Cores,
        shutting_down: Callable[[], bool],
    ) -> None:
        self._store, self._own, self._settings = store, store.of(claim.tenant, has_quota=False), settings
        self._claim, self._lease, self._slot, self._shutting_down = claim, claim.lease, slot, shutting_down
        self._cores = cores
        self._keeper = Keeper(claim.lease, settings.lease_seconds, shutting_down, claim.published)

    def run(self) -> None:
        log.info("job %s: attempt %d starts", self._lease.job_id, self._claim.attempt)
        with self._slot.holding(self._lease), self._keeper:
            try:
                self._solve_and_store()
            except Exception as error:
                self._give_up(error)

    def _solve_and_store(self) -> None:
        claim, keeper, job_id = self._claim, self._keeper, self._lease.job_id

        def load() -> tuple[Submission, StoredCheckpoints]:
            submission = load_submission(self._own.arrays, job_id, claim.spec())
            if memory := self._settings.container_memory_bytes:  # Past it, the kernel may kill every job here.
                require_memory(estimated_bytes(submission.problem, submission.solver), memory, "problem")
            return submission, StoredCheckpoints(self._own, claim, keeper, self._settings.checkpoint_seconds)

        with computing_with_blobs():
            submission, checkpoints = self._patiently(load, unless=keeper.stop.is_set)
            answer = self._solve(submission, checkpoints)
        # Even if it has ended: a stop during set-up leaves an approximate λ.
        if reason := keeper.returning:
            with suppress(BucketStaysAway):
                self._patiently(checkpoints.save_parting)
            self._patiently(lambda: self._lease.hand_back(keeper.progress(), reason))
            log.info("job %s: handed back (%s)", job_id, reason)
        elif keeper.reason != "lost" and self._store_answer(answer):
            log.info("job %s: %s in %.3f s", job_id, answer.result.termination, answer.result.seconds)
        else:
            log.info("job %s is no longer this worker's, so its work is dropped", job_id)
            self._own.blobs.release(job_owner(job_id))  # The job may have been deleted while its solution was saved.

    def _solve(self, submission: Submission, checkpoints: StoredCheckpoints) -> Answer:
        keeper, limits, spent = self._keeper, self._store.limits, (checkpoints.earlier or {}).get("seconds", 0.0)
        left = max(limits.time_limit(submission.solver.time_limit) - spent, 0.0)
        self._slot.deadline = time.monotonic() + left + limits.max_overrun_seconds
        try:
            helpers = self._store.folds.of(self._lease)
            with self._cores.lent_to(submission, checkpoints) as watched:
                return run(submission.problem, submission.solver, limits, keeper.stop, keeper.trace, helpers, watched)
        finally:
            self._slot.deadline = math.inf

    def _store_answer(self, answer: Answer) -> bool:
        owner = job_owner(self._lease.job_id)
        solution = self._patiently(lambda: save_solution(self._own.arrays, owner, answer.solution()))
        return self._patiently(
            lambda: self._lease.finish(self._keeper.progress(is_final=True), answer.result, solution)
        )

    def _give_up(self, error: Exception) -> None:
        """Raises `RedisError` if the store is away, which leaves the job for its lease to expire."""
        lease, progress = self._lease, self._keeper.progress()
        if isinstance(error, UNAVAILABLE) or self._shutting_down():  # The signal may have hit the PIQP process too.
            log.warning("job %s is handed back: %s", lease.job_id, error)
            lease.hand_back(progress, "shutdown" if self._shutting_down() else "outage")
        elif isinstance(error, MemoryError):
            log.warning("job %s ran out of memory: %s", lease.job_id, error)
            self._patiently(lambda: lease.lose("memory"))
        elif lease.order() != "lost":  # Otherwise it was deleted, with its arrays.
            failure = _explain(lease.job_id, error)
            self._patiently(lambda: lease.fail(progress, failure))

    def _patiently(self, action: Callable[[], Value], unless: Callable[[], bool] = lambda: False) -> Value:
        """An accepted job is worth the wait for the store or the bucket to come back."""
        waiting_since = None
        while True:
            try:
                return action()
            except UNAVAILABLE as error:
                if self._shutting_down() or self._keeper.reason == "lost" or unless():
                    raise
                if waiting_since is None:
                    log.warning("job %s waits for the store: %s", self._lease.job_id, error)
                    waiting_since = time.monotonic()
                if isinstance(error, BucketUnavailable):
                    self._require_time_left(time.monotonic() - waiting_since)
                time.sleep(RETRY_SECONDS)

    def _require_time_left(self, waited: float) -> None:
        """Waiting for the bucket may hold the process as long as the solve could. Without Redis, no job could run."""
        limits, asked = self._store.limits, written_at(self._claim.spec().request, ("solver", "time_limit"))
        if waited > limits.time_limit(asked or DEFAULT_TIME_LIMIT) + limits.max_overrun_seconds:
            raise BucketStaysAway(f"the store of arrays was unavailable for {waited:.0f} s; submit the job again later")


def load_submission(arrays: Arrays, job_id: str, spec: JobSpec) -> Submission:
    def resolve(reference: DatasetReference) -> Operand:
        operand = operand_for(arrays, spec.inputs[str(reference.array)].array)
        _ = operand.values  # A download is no part of the solve's time.
        return operand

    request = spec.request_with_own_arrays(job_id, list(spec.inputs))
    # The API applied its limits when it accepted the job, and this worker's may differ.
    return parse_submission(request, Context(resolve, max_dimension=2**31))


def _explain(job_id: str, error: Exception) -> ProblemDetails:
    if isinstance(error, InvalidInput):
        return ProblemDetails.of_refusal(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        log.error("job %s failed: the disk is full", job_id)
        return ProblemDetails.of(507, "the worker's disk is full, so the job's arrays could not be written")
    if isinstance(error, NewerFormat | DamagedBlob | BucketStaysAway | ProcessDied):
        log.error("job %s failed: %s", job_id, error)
        return ProblemDetails.of(503 if isinstance(error, BucketStaysAway) else 500, str(error))
    log.error("job %s failed", job_id, exc_info=error)
    return ProblemDetails.of(500, f"the solver failed with {type(error).__name__}; the worker's log has the details")
