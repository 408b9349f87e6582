"""From a submitted document to a queued job, and back to a document that can be submitted again."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from proxserve.errors import quote, refusal
from proxserve.schema.forms import DatasetReference
from proxserve.schema.jobs import Job
from proxserve.schema.limits import Limits
from proxserve.schema.operands import Context, Operand
from proxserve.schema.results import Plan
from proxserve.schema.submission import Submission, parse_submission
from proxserve.solver.planner import make_plan
from proxserve.store.arrays import StoredArray
from proxserve.store.blobs import BlobGone
from proxserve.store.connection import new_id
from proxserve.store.jobs import job_owner
from proxserve.store.records import JobInput, JobSpec
from proxserve.store.references import StoredOperand, operand_for, select
from proxserve.store.store import Store

# An array of up to this many numbers stays in the request as it was written.
MOST_INLINE_NUMBERS = 1000


@dataclass(frozen=True)
class Checked:
    document: dict[str, Any]
    submission: Submission
    plan: Plan
    warm_start: StoredArray | None


def check(store: Store, limits: Limits, document: Any) -> Checked:
    """Raises `InvalidInput`. Stores nothing."""
    find_dataset = cache(store.find_dataset)

    def resolve(reference: DatasetReference) -> Operand:
        dataset = find_dataset(reference.dataset)
        if dataset is None:
            raise refusal(f"there is no dataset {quote(reference.dataset)}", "dataset")
        return operand_for(store.arrays, select(dataset, reference))

    try:
        submission = parse_submission(document, Context(resolve, limits.max_dimension))
        plan = make_plan(submission.problem, submission.solver, limits)
    except FileNotFoundError:
        raise refusal("a dataset was deleted while the request was being checked", "problem") from None
    return Checked(document, submission, plan, _warm_start(store, submission))


def _warm_start(store: Store, submission: Submission) -> StoredArray | None:
    if submission.warm_start is None:
        return None
    solution = store.jobs.solution(submission.warm_start)
    if solution is None:
        job = store.jobs.get(submission.warm_start)
        cause = f"that job is {job.status} and has no solution" if job else "there is no such job"
        raise refusal(f"cannot start from {quote(submission.warm_start)}: {cause}", "warm_start")
    x, columns = solution.arrays["x"], submission.problem.A.shape[1]
    if x.entries != columns:
        raise refusal(f"that job's solution has {x.entries} entries but A has {columns} columns", "warm_start")
    return x


def accept(store: Store, checked: Checked) -> Job:
    """Arrays first, then the record, then the message: a crash at any point loses no job that was answered."""
    job_id = new_id("job")
    with store.blobs.writing(job_owner(job_id)):
        job = store.jobs.create(job_id, checked.submission, _spec(store, job_owner(job_id), checked))
    store.queue.send(job_id, job.priority)
    return job


def _spec(store: Store, owner: str, checked: Checked) -> JobSpec:
    request, inputs = dict(checked.document), {}

    def share(array: StoredArray, *path: str) -> StoredArray:
        try:
            return store.arrays.share(owner, array)
        except BlobGone:
            raise refusal("what this refers to was deleted while the request was being checked", *path) from None

    for section, field, operand in checked.submission.operands():
        if isinstance(operand, StoredOperand):
            inputs[field] = JobInput(section=section, array=share(operand.stored, section, field))
        elif _numbers_in(request[section][field], operand) > MOST_INLINE_NUMBERS:
            inputs[field] = JobInput(section=section, array=store.arrays.save(owner, operand.values))
            request[section] = {**request[section], field: None}
    if checked.warm_start:
        inputs["x0"] = JobInput(section="solver", array=share(checked.warm_start, "warm_start"))
    return JobSpec(request=request, inputs=inputs)


def _numbers_in(written: Any, operand: Operand) -> int:
    if isinstance(written, dict):
        return sum(len(part) for part in written.values() if isinstance(part, list))
    return int(operand.values.size)


def resubmittable(store: Store, job_id: str, spec: JobSpec) -> dict[str, Any]:
    """The request as submitted, but referring to the job's own copy of what is large or has since been deleted."""

    def still_there(field: str) -> bool:
        if field == "x0" and spec.request.get("warm_start"):
            return store.jobs.get(spec.request["warm_start"]) is not None
        written = spec.request[spec.inputs[field].section][field]
        return written is not None and store.find_dataset(written["dataset"]) is not None

    return spec.request_with_own_arrays(job_id, [field for field in spec.inputs if not still_there(field)])
