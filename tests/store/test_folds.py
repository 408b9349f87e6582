import numpy as np

from proxserve.schema.jobs.results import FoldScores
from proxserve.store.folds import Folds
from proxserve.store.leases import Progress
from tests.support.stores import submit

SCORES = FoldScores(scores=[1.5, None], unproven=0, note=None)


def offered(store):
    submit(store)
    lease = store.leases.claim().lease
    shared = store.folds.of(lease)
    shared.offer(np.array([2.0, 0.1]), 3)
    return lease, shared


def test_each_fold_has_one_holder(store):
    lease, shared = offered(store)
    assert shared.claim(0)
    helpers = [store.folds.take(lease.job_id) for _ in range(3)]
    assert [helper and helper.fold for helper in helpers] == [2, 1, None]
    assert helpers[0].strengths.tolist() == [2.0, 0.1]
    assert not shared.claim(1)
    helpers[0].finish(SCORES)
    helpers[1].finish(None)
    assert shared.scored({0}) == {2: SCORES}
    assert (shared.claim(1), shared.claim(2)) == (True, False)


def test_a_silent_helper_loses_its_fold_to_the_owner_and_cannot_write(store):
    lease, shared = offered(store)
    silent = Folds(store.connection, store.queue, seconds=0).take(lease.job_id)
    assert store.folds.take(lease.job_id).fold == 1
    assert shared.claim(silent.fold)
    assert silent.renew(Progress()) == "lost"
    silent.finish(SCORES)
    assert shared.scored(set()) == {}


def test_only_scored_folds_outlive_an_attempt_and_none_the_job(store, own):
    lease, shared = offered(store)
    store.folds.take(lease.job_id).finish(SCORES)
    helper = store.folds.take(lease.job_id)
    lease.hand_back(Progress(), "shutdown")
    shared.offer(np.ones(2), 3)
    helper.finish(SCORES)
    assert helper.renew(Progress()) == "lost"
    assert store.folds.take(lease.job_id) is None

    again = store.folds.of(store.leases.claim().lease)
    again.offer(np.array([2.0, 0.1]), 3)
    assert again.scored(set()) == {2: SCORES}
    assert store.folds.take(lease.job_id).fold == 1
    again.offer(np.array([3.0, 0.1]), 3)
    assert again.scored(set()) == {}
    own.jobs.delete(lease.job_id)
    assert store.redis.keys("*:folds") == []
