"""The folds of a cross-validation, over real workers."""

import re

import numpy as np
import psutil
import pytest

import proxserve
from tests.support.api import TINY, random_lasso
from tests.support.processes import Server, eventually

PROBLEM = random_lasso(200, 300, lambda_ratio=None, path={"count": 20}, cv={"folds": 4})
STEADY = {"method": "fista", "tol": 0, "max_iter": 200}
"""Each fold then takes a while, and the same steps wherever it runs."""


@pytest.fixture(scope="module")
def scores():
    return proxserve.solve(PROBLEM, STEADY).cv["scores"]


def helped(server, job):
    return re.findall(rf"job {job['id']}: helped with fold (\d)", server.output)


def times(server, job, words):
    return len(re.findall(rf"job {job['id']}: .*{words}", server.output))


def helper_at_work(server, job):
    """The process that has taken the job's last fold."""
    pid = int(server.wait_for(rf"job {job['id']}: process (\d+) takes fold 3")[1])
    return psutil.Process(pid)


def test_one_worker_does_all_the_folds_of_several_jobs(tmp_path, scores):
    with Server(tmp_path, workers=1, log_level="info") as server:
        for job in [server.api.submit(PROBLEM, STEADY) for _ in range(2)]:
            np.testing.assert_allclose(server.api.ended(job)["solution"]["cv"]["scores"], scores)
            assert helped(server, job) == []


def test_idle_workers_take_folds_and_can_be_lost_or_stopped(tmp_path, scores):
    with Server(tmp_path, workers=2, log_level="info", lease_seconds=2) as server:
        api = server.api
        job = api.ended(api.submit(PROBLEM, STEADY))
        np.testing.assert_allclose(job["solution"]["cv"]["scores"], scores)
        assert "3" in helped(server, job)
        assert job["progress"]["folds_done"] == 4
        assert 3 not in {point.get("fold") for point in api.read(job["links"]["trace"])["points"]}

        job = api.submit(PROBLEM, STEADY)
        helper_at_work(server, job).kill()
        job = api.ended(job)
        np.testing.assert_allclose(job["solution"]["cv"]["scores"], scores)
        assert (job["attempt"], "3" in helped(server, job)) == (1, False)

        job = api.submit(PROBLEM, STEADY | {"max_iter": 10**12})
        helper_at_work(server, job)
        assert eventually(lambda: api.iterating(job))["progress"]["lambda_index"] == 0
        assert api.solve(TINY, priority="low")["status"] == "completed"  # The helper makes way, and comes back.
        eventually(lambda: times(server, job, "takes fold 3") == 2)
        assert api.cancel(job)["status"] == "cancelled"
        eventually(lambda: times(server, job, "fold 3 was stopped") == 2)
