"""Running one job: claim it, solve it, store the outcome."""

import errno
import logging
import time
from collections.abc import Callable
from typing import TypeVar

import redis

from proxserve.errors import InvalidInput
from proxserve.schema.forms import DatasetReference
from proxserve.schema.jobs import ProblemDetails
from proxserve.schema.limits import Limits
from proxserve.schema.operands import Context, Operand
from proxserve.schema.submission import Submission, parse_submission
from proxserve.solver.run import run
from proxserve.store.connection import NewerFormat
from proxserve.store.jobs import job_owner
from proxserve.store.records import JobSpec
from proxserve.store.references import operand_for
from proxserve.store.solutions import save_solution
from proxserve.store.store import Store
from worker.keeper import Keeper

RETRY_SECONDS = 0.5

log = logging.getLogger(__name__)
Value = TypeVar("Value")


def run_job(store: Store, limits: Limits, job_id: str, shutting_down: Callable[[], bool]) -> None:
    def patiently(write: Callable[[], Value]) -> Value:
        """A finished solve is worth more than the wait for the store to come back."""
        while True:
            try:
                return write()
            except (redis.ConnectionError, redis.TimeoutError):
                if shutting_down():
                    raise
                time.sleep(RETRY_SECONDS)

    lease = None if shutting_down() else store.leases.claim(job_id)
    if lease is None:
        return
    with Keeper(lease, shutting_down) as keeper:
        try:
            submission = load_submission(store, job_id, lease.spec())
            answer = run(
                submission.problem, submission.solver, limits, keeper.stop, keeper.trace, store.folds.of(lease)
            )
            if answer.result.termination == "cancelled" and keeper.reason != "cancel":
                lease.hand_back()
                return
            solution = patiently(lambda: save_solution(store.arrays, job_owner(job_id), answer.solution()))
            stored = patiently(lambda: lease.finish(keeper.progress(), answer.result, solution))
            log.info("job %s: %s in %.3f s", job_id, answer.result.termination, answer.result.seconds)
        except redis.RedisError as error:
            log.warning("job %s is left for its lease to expire: %s", job_id, error)
            return
        except Exception as error:
            failure = _explain(job_id, error)
            stored = patiently(lambda: lease.fail(keeper.progress(), failure))
    if not stored:
        store.blobs.release(job_owner(job_id))  # The job may have been deleted while its solution was saved.


def load_submission(store: Store, job_id: str, spec: JobSpec) -> Submission:
    def resolve(reference: DatasetReference) -> Operand:
        return operand_for(store.arrays, spec.inputs[str(reference.array)].array)

    request = spec.request_with_own_arrays(job_id, list(spec.inputs))
    # The API applied its limits when it accepted the job, and this worker's may differ.
    return parse_submission(request, Context(resolve, max_dimension=2**31))


def _explain(job_id: str, error: Exception) -> ProblemDetails:
    if isinstance(error, InvalidInput):
        return ProblemDetails.of_refusal(error)
    log.error("job %s failed", job_id, exc_info=error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return ProblemDetails.of(507, "the worker's disk is full, so the solution could not be stored")
    if isinstance(error, FileNotFoundError):
        return ProblemDetails.of(500, "the worker cannot find the job's arrays; it must share the API's blob store")
    if isinstance(error, MemoryError):
        return ProblemDetails.of(500, "the worker ran out of memory")
    if isinstance(error, NewerFormat):
        return ProblemDetails.of(500, str(error))
    return ProblemDetails.of(500, f"the solver failed with {type(error).__name__}; the worker's log has the details")
