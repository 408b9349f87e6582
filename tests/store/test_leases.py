import pytest

import proxserve
from proxserve.schema.limits import Limits
from proxserve.store import leases
from proxserve.store.leases import Leases, Progress
from proxserve.store.queue import queue_name
from proxserve.store.records import StoredSolution
from service import intake
from tests.support.api import TINY

OUTCOME = proxserve.solve(TINY).result, StoredSolution(arrays={})
QUEUE = queue_name("normal")


def submit(store):
    return intake.accept(store, intake.check(store, Limits(), {"problem": TINY})).id


def claim_and_go_silent(store, job_id):
    lease = Leases(store.redis, store.queue, seconds=0).claim(job_id)
    store.leases.recover()
    return lease


def test_a_duplicate_delivery_finds_the_job_claimed(store):
    job_id = submit(store)
    assert store.leases.claim(job_id)
    store.leases.recover()
    assert store.leases.claim(job_id) is None


def test_a_worker_whose_lease_ran_out_cannot_write(store):
    job_id = submit(store)
    stale = claim_and_go_silent(store, job_id)
    current = store.leases.claim(job_id)
    assert stale.renew(Progress({"iteration": 9}, [{"iteration": 9}])) == "lost"
    assert not stale.finish(Progress(), *OUTCOME)
    stale.hand_back()
    job, points = store.jobs.get_with_trace(job_id, -1)
    assert (job.status, job.attempt, points) == ("running", 2, [])
    assert current.finish(Progress(), *OUTCOME)
    assert not current.finish(Progress(), *OUTCOME)


def test_a_job_fails_after_three_lost_workers_but_not_for_being_handed_back(store):
    job_id = submit(store)
    for _ in range(4):
        store.leases.claim(job_id).hand_back()
    statuses = [claim_and_go_silent(store, job_id) and store.jobs.get(job_id).status for _ in range(3)]
    assert statuses == ["queued", "queued", "failed"]
    assert "3 workers" in store.jobs.get(job_id).error.detail


def test_a_cancel_outlives_the_worker_that_it_was_meant_for(store):
    job_id = submit(store)
    Leases(store.redis, store.queue, seconds=0).claim(job_id)
    store.jobs.cancel(job_id)
    store.leases.recover()
    assert store.jobs.get(job_id).status == "cancelled"


@pytest.mark.parametrize("lost", [0, 2])
def test_only_missing_messages_are_sent_again(store, monkeypatch, lost):
    monkeypatch.setattr(leases, "UNSENT_GRACE_SECONDS", 0)
    for _ in range(3):
        submit(store)
    for _ in range(lost):
        store.redis.rpop(QUEUE)
    store.leases.recover()
    store.leases.recover()
    assert store.redis.llen(QUEUE) == 3
