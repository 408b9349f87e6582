"""From submissions to queued jobs.

Arrays first, then the records, then the messages: a crash at any point loses no job that was answered.
"""

import hashlib
import json
from typing import Annotated, Any

import orjson
from fastapi import Header

from proxserve.errors import Fault, InvalidInput, within
from proxserve.runtime.logs import label
from proxserve.schema.base import MOST_FAULTS, parse
from proxserve.schema.jobs.batches import BatchSubmission
from proxserve.schema.jobs.status import ACTIVE, Batch, Job
from proxserve.store.admission import Idempotency, NewJob, Replay
from proxserve.store.ids import new_id
from proxserve.store.jobs import job_owner
from service.http.errors import ApiError, found
from service.intake.checking import Checked, Intake, Taken
from service.intake.specs import stored_spec

REPLAYED = {"Idempotent-Replayed": "true"}

IdempotencyKey = Annotated[
    str | None,
    Header(
        min_length=1,
        max_length=255,
        description="Sent again with the same body, it returns what the first request made, while that is kept.",
    ),
]


def idempotency_of(key: str | None, kind: str, document: Any) -> Idempotency | None:
    """Neither spacing nor the order of fields makes another request."""
    if key is None:
        return None
    try:
        canonical = orjson.dumps([kind, document], option=orjson.OPT_SORT_KEYS)
    except TypeError:  # An integer of over 64 bits.
        canonical = json.dumps([kind, document], sort_keys=True).encode()
    return Idempotency(key, hashlib.sha256(canonical).hexdigest())


def take_in_job(intake: Intake, document: Any, key: str | None, dry_run: bool) -> Taken:
    if dry_run:
        return Taken(intake.check(document).plan)
    idempotency = idempotency_of(key, "job", document)
    try:
        # A replay is answered even if its datasets are gone, and a full queue is no reason to store arrays.
        if idempotency or not intake.is_light:
            intake.store.admission.foresee(1, idempotency)
        return _taken(accept_job(intake, intake.check(document), idempotency))
    except Replay as replay:
        return _taken(found(intake.store.jobs.get(replay.record_id), "job", replay.record_id), is_replay=True)


def take_in_batch(intake: Intake, document: Any, key: str | None) -> Taken:
    asked, idempotency = parse(BatchSubmission, document, None), idempotency_of(key, "batch", document)
    try:
        return _taken(accept_batch(intake, asked, idempotency))
    except Replay as replay:
        return _taken(found(intake.store.batches.get(replay.record_id), "batch", replay.record_id), is_replay=True)


def _taken(record: Job | Batch, is_replay: bool = False) -> Taken:
    return Taken(record, record.id, record.status in ACTIVE, is_replay)


def accept_job(intake: Intake, checked: Checked, idempotency: Idempotency | None = None) -> Job:
    job_id = new_id("job")
    with intake.store.blobs.writing(job_owner(job_id)):
        return intake.store.admission.create([_stored(intake, job_id, checked, None)], idempotency)[0]


def accept_batch(intake: Intake, batch: BatchSubmission, idempotency: Idempotency | None) -> Batch:
    """One job at a time is checked and stored, so that only one has its arrays in memory."""
    limits, store, count = intake.limits, intake.store, len(batch.jobs)
    if count > (most := min(limits.max_batch_jobs, limits.max_queued_jobs, limits.max_active_jobs)):
        raise ApiError(413, f"the batch has {count:,} jobs, above the limit of {most:,}", "/jobs")
    store.admission.foresee(count, idempotency)
    batch_id, ids = new_id("batch"), [new_id("job") for _ in batch.jobs]
    jobs, faults = list[NewJob](), list[Fault]()
    with store.blobs.writing(*map(job_owner, ids)):
        for index, (job_id, document) in enumerate(zip(ids, batch.jobs, strict=True)):
            try:
                with within("jobs", index):
                    checked = intake.check(document)
                    jobs += [] if faults else [_stored(intake, job_id, checked, batch_id)]
            except InvalidInput as error:
                faults += error.errors
            if len(faults) >= MOST_FAULTS:
                break
        if faults:
            raise InvalidInput(*faults[:MOST_FAULTS])
        created = store.admission.create(jobs, idempotency, batch_id, batch.name)
    return store.batches.described(batch_id, batch.name, created, count)


def _stored(intake: Intake, job_id: str, checked: Checked, batch_id: str | None) -> NewJob:
    spec = stored_spec(intake.store, job_owner(job_id), checked)
    return NewJob.of(job_id, checked.submission, spec, batch=batch_id, request_id=label("request_id"))
