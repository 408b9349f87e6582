import time

import numpy as np
import pytest

import proxserve
from proxserve.schema.jobs.status import ProblemDetails
from proxserve.store import leases
from proxserve.store.leases import Leases, Progress
from proxserve.store.queue import JOB_QUEUE
from proxserve.store.records import StoredSolution
from proxserve.store.solutions import load_solution, save_solution
from tests.support.api import TINY
from tests.support.processes import eventually
from tests.support.stores import submit

OUTCOME = proxserve.solve(TINY).result, StoredSolution(arrays={})


def claim_briefly(store):
    return Leases(store.connection, store.queue, 0, 3).claim().lease


def claim_and_go_silent(store):
    lease = claim_briefly(store)
    store.leases.recover()
    return lease


def test_a_job_is_claimed_once_even_if_the_call_is_repeated(store):
    first, second = submit(store), submit(store)
    assert [store.connection.call("claim", "token", 60_000)[0] for _ in range(2)] == [first, first]
    assert store.leases.claim().lease.job_id == second
    store.leases.recover()
    assert store.leases.claim() is None


def test_a_worker_whose_lease_ran_out_cannot_write(store, own):
    job_id = submit(store)
    stale = claim_and_go_silent(store)
    current = store.leases.claim().lease
    assert stale.renew(Progress({"iteration": 9}, [{"iteration": 9}])) == "lost"
    assert not stale.finish(Progress(), *OUTCOME)
    assert not stale.lose("died")
    stale.hand_back(Progress(), "shutdown")
    job, points = own.jobs.get_with_trace(job_id, -1)
    assert (job.status, job.attempt, points) == ("running", 2, [])
    assert current.finish(Progress(), *OUTCOME)
    ended = own.jobs.get(job_id)
    current.fail(Progress(), ProblemDetails.of(500, "late"))
    assert own.jobs.get(job_id) == ended


def test_a_job_fails_after_three_lost_workers_but_not_for_being_handed_back(store, own):
    job_id = submit(store)
    for _ in range(4):
        store.leases.claim().lease.hand_back(Progress(), "shutdown")
    statuses = [claim_and_go_silent(store) and own.jobs.get(job_id).status for _ in range(3)]
    assert statuses == ["queued", "queued", "failed"]
    assert "3 attempts" in own.jobs.get(job_id).error.detail


def test_a_cancel_outlives_the_worker_that_it_was_meant_for(store, own):
    job_id = submit(store)
    claim_briefly(store)
    own.jobs.cancel(job_id)
    store.leases.recover()
    assert own.jobs.get(job_id).status == "cancelled"


def test_after_an_outage_workers_get_time_to_renew(store, own):
    job_id = submit(store)
    lease = claim_briefly(store)
    store.redis.hset("proxserve:clock", "checked_at", int(1000 * time.time()) - 60_000)
    store.leases.recover()
    assert (lease.renew(Progress()), own.jobs.get(job_id).attempt) == ("continue", 1)


@pytest.mark.parametrize("lost", [0, 2])
def test_only_missing_messages_are_sent_again(store, monkeypatch, lost):
    monkeypatch.setattr(leases, "UNSENT_GRACE_SECONDS", 0)
    for _ in range(3):
        submit(store)
    for _ in range(lost):
        store.redis.rpop(JOB_QUEUE)
    store.leases.recover()
    store.leases.recover()
    assert store.redis.llen(JOB_QUEUE) == 3


def test_a_checkpoint_replaces_the_last_and_goes_with_the_jobs_end(store, own, tmp_path):
    def save(lease, owner, value):
        lease.save_checkpoint(owner, save_solution(own.arrays, owner, {"x": np.full(1000, value)}))
        own.blobs.collect()

    submit(store)
    stale = claim_briefly(store)
    save(stale, "checkpoint:1", 1.0)
    save(stale, "checkpoint:2", 2.0)
    store.leases.recover()
    save(stale, "checkpoint:3", 3.0)
    claim = store.leases.claim()
    assert load_solution(own.arrays, claim.checkpoint())["x"][0] == 2
    assert len(list(tmp_path.rglob("*.npy"))) == 1
    claim.lease.finish(Progress(), *OUTCOME)
    own.blobs.collect()
    assert (list(tmp_path.rglob("*.npy")), store.redis.keys("*checkpoint*")) == ([], [])


def order_of_service(store):
    while claim := store.leases.claim():
        claim.lease.finish(Progress(), *OUTCOME)
        yield claim.lease.job_id


def test_priority_then_age_orders_the_queue_and_a_job_that_lost_its_worker_goes_first(store):
    lost = submit(store, priority="low")
    lease = store.leases.claim().lease
    queued = [(priority, submit(store, priority=priority)) for priority in 5 * ("low", "high", "normal")]
    lease.lose("died")
    expected = [job_id for wanted in ("high", "normal", "low") for priority, job_id in queued if priority == wanted]
    assert list(order_of_service(store)) == [lost, *expected]


def test_tenants_take_turns_whatever_their_priorities(store):
    flood = [submit(store, "a", priority="high") for _ in range(6)]
    modest = [submit(store, "b", priority="low") for _ in range(2)]
    assert list(order_of_service(store)) == [flood[0], modest[0], flood[1], modest[1], *flood[2:]]


def test_only_a_tenant_with_two_workers_more_makes_way_and_only_one_job(store, monkeypatch):
    monkeypatch.setattr(leases, "FAIRNESS_PATIENCE_SECONDS", 0)

    def orders():
        for _ in range(2):
            store.leases.recover()
        return [lease.order() for lease in held]

    def start():
        submit(store, "a")
        began = store.redis.time()
        eventually(lambda: store.redis.time() > (began[0], began[1] + 1000))
        return store.leases.claim().lease

    held = [start()]
    waiting = submit(store, "b")
    assert orders() == ["continue"]
    store.of("b").jobs.cancel(waiting)
    held += [start(), start()]
    submit(store, "a")
    assert orders() == 3 * ["continue"]
    waiting = submit(store, "b")
    assert orders() == ["continue", "continue", "yield"]
    held[2].hand_back(Progress(), "yield")
    assert store.leases.claim().lease.job_id == waiting
