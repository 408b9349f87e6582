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
from proxserve.schema.submission import Place, Submission, misfit_of_factors, misfit_of_start, parse_submission
from proxserve.solver.planning.planner import make_plan
from proxserve.store.arrays import StoredArray
from proxserve.store.blobs import BlobGone
from proxserve.store.connection import new_id
from proxserve.store.jobs import job_owner
from proxserve.store.records import JobInput, JobSpec, replaced, written_at
from proxserve.store.references import StoredOperand, keep, operand_for, select
from proxserve.store.store import Store

# An array of up to this many numbers stays in the request as it was written.
MOST_INLINE_NUMBERS = 1000


@dataclass(frozen=True)
class Checked:
    document: dict[str, Any]
    submission: Submission
    plan: Plan
    warm_start: dict[str, StoredArray]
    """By the `solver` field that each array stands in for."""


def context_for(store: Store, limits: Limits) -> Context:
    """In which a request's arrays may refer to datasets."""
    find_dataset = cache(store.find_dataset)

    def resolve(reference: DatasetReference) -> Operand:
        dataset = find_dataset(reference.dataset)
        if dataset is None:
            raise refusal(f"there is no dataset {quote(reference.dataset)}", "dataset")
        return operand_for(store.arrays, select(dataset, reference))

    return Context(resolve, limits.max_dimension)


def check(store: Store, limits: Limits, document: Any) -> Checked:
    """Raises `InvalidInput`. Stores nothing."""
    try:
        submission = parse_submission(document, context_for(store, limits))
        warm_start = _warm_start(store, submission)
        starts = {field: operand_for(store.arrays, array) for field, array in warm_start.items() if "." not in field}
        plan = make_plan(submission.problem, submission.solver.model_copy(update=starts), limits)
    except FileNotFoundError:
        raise refusal("a dataset was deleted while the request was being checked", "problem") from None
    return Checked(document, submission, plan, warm_start)


def _warm_start(store: Store, submission: Submission) -> dict[str, StoredArray]:
    if submission.warm_start is None:
        return {}
    solution = store.jobs.solution(submission.warm_start)
    if solution is None:
        job = store.jobs.get(submission.warm_start)
        cause = f"that job is {job.status} and has no solution" if job else "there is no such job"
        raise refusal(f"cannot start from {quote(submission.warm_start)}: {cause}", "warm_start")
    if "U" in solution.arrays:
        factors = {f"factors0.{name}": solution.arrays[name] for name in ("U", "s", "Vt")}
        if misfit := misfit_of_factors(submission.problem, *(array.shape for array in factors.values())):
            raise refusal(f"that job's solution {misfit}", "warm_start")
        return factors if solution.arrays["s"].entries else {}
    x, dual = solution.arrays["x"], solution.arrays.get("dual")
    if misfit := misfit_of_start(submission.problem, x.shape):
        raise refusal(f"that job's solution {misfit}", "warm_start")
    has_own_dual = submission.solver.dual0 is not None
    return {"x0": x} if dual is None or not dual.entries or has_own_dual else {"x0": x, "dual0": dual}


def accept(store: Store, checked: Checked) -> Job:
    """Arrays first, then the record, then the message: a crash at any point loses no job that was answered."""
    job_id = new_id("job")
    with store.blobs.writing(job_owner(job_id)):
        job = store.jobs.create(job_id, checked.submission, _spec(store, job_owner(job_id), checked))
    store.queue.send(job_id, job.priority)
    return job


def _spec(store: Store, owner: str, checked: Checked) -> JobSpec:
    request, inputs = dict(checked.document), {}

    def take(place: Place, operand: Operand, pointer: Place) -> None:
        try:
            array = keep(store.arrays, owner, operand)
        except BlobGone:
            raise refusal("what this refers to was deleted while the request was being checked", *pointer) from None
        section, *keys = place
        nested = keys if len(keys) > 1 else None
        inputs[".".join(map(str, keys))] = JobInput(section=str(section), array=array, keys=nested)

    for place, operand in checked.submission.operands():
        if isinstance(operand, StoredOperand):
            take(place, operand, place)
        elif _numbers_in(written_at(request, place), operand) > MOST_INLINE_NUMBERS:
            take(place, operand, place)
            request = replaced(request, place, None)
    for name, array in checked.warm_start.items():
        take(("solver", *name.split(".")), operand_for(store.arrays, array), ("warm_start",))
    return JobSpec(request=request, inputs=inputs)


def _numbers_in(written: Any, operand: Operand) -> int:
    if isinstance(written, dict):
        return sum(len(part) for part in written.values() if isinstance(part, list))
    return int(operand.values.size)


def resubmittable(store: Store, job_id: str, spec: JobSpec) -> dict[str, Any]:
    """The request as submitted, but referring to the job's own copy of what is large or has since been deleted."""

    def still_there(name: str) -> bool:
        written = written_at(spec.request, spec.place_of(name))
        if written is None and spec.inputs[name].section == "solver" and spec.request.get("warm_start"):
            return store.jobs.get(spec.request["warm_start"]) is not None
        return written is not None and store.find_dataset(written["dataset"]) is not None

    request = spec.request_with_own_arrays(job_id, [name for name in spec.inputs if not still_there(name)])
    if request.get("warm_start") and store.jobs.get(request["warm_start"]) is None:
        del request["warm_start"]  # It was a matrix of rank 0, which is the usual start.
    return request
