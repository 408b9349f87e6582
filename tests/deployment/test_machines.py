"""Two APIs and two workers that share only Redis and a bucket."""

import numpy as np
import pytest

import proxserve
from tests.support.api import ENDLESS, TINY, problem_details, random_lasso, saved
from tests.support.cluster import Cluster, needs_redis
from tests.support.processes import eventually

pytestmark = needs_redis

CACHE_BYTES = 1_000_000


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("machines"), cache_bytes=CACHE_BYTES, checkpoint_seconds=0.05) as running:
        running.redis()
        running.s3 = running.bucket()
        running.workers = [running.worker(f"worker-{number}") for number in (1, 2)]
        running.clients = [running.api(f"api-{number}").client for number in (1, 2)]
        eventually(lambda: running.clients[0].metric("workers") == 2)
        yield running


def cached_bytes(cluster, name):
    return sum(path.stat().st_size for path in (cluster.folder / name).rglob("*.npy"))


def uploaded(api, problem):
    return problem | {name: {"dataset": api.upload(saved(np.save, problem[name]))["id"]} for name in "Ab"}


def test_any_api_and_any_worker_serve_any_job_and_caches_stay_bounded(cluster):
    first, second = cluster.clients
    # The last is larger than a cache, and goes up in several parts.
    problems = [random_lasso(60, columns, seed) for seed, columns in enumerate(6 * [700] + [25_000])]
    slow = ENDLESS | {"time_limit": 0.5}
    batch = second.batch(
        *(2 * [{"problem": TINY, "solver": slow}]), *({"problem": uploaded(first, each)} for each in problems)
    )
    jobs = first.ended(batch)["jobs"]
    for problem, job in zip(problems, jobs[2:], strict=True):
        expected = proxserve.solve(problem).x
        for api in cluster.clients:
            np.testing.assert_allclose(api.read(job["links"]["solution"])["x"], expected, atol=1e-9)
    assert all("attempt 1 starts" in worker.output for worker in cluster.workers)
    warm = second.solve(problems[0], warm_start=jobs[2]["id"])
    assert warm["result"]["iterations"] == 0
    sizes = [cached_bytes(cluster, f"{role}-{number}") for role in ("api", "worker") for number in (1, 2)]
    assert 0 < max(sizes) <= CACHE_BYTES
    assert not list(cluster.folder.glob("*/.proxserve/blobs"))

    assert len(cluster.objects()) >= 14
    for record in batch, warm:
        assert second.delete(record["links"]["self"]).is_success
    for dataset in second.read("/v1/datasets")["items"]:
        assert second.delete(f"/v1/datasets/{dataset['id']}").is_success
    assert (cluster.objects(), first.read("/v1/usage")["stored_bytes"]) == ([], 0)


def test_a_key_and_the_metrics_hold_across_apis(cluster):
    headers = {"Idempotency-Key": "across"}
    assert (
        len({api.post("/v1/jobs", json={"problem": TINY}, headers=headers).json()["id"] for api in cluster.clients})
        == 1
    )
    assert len({api.metric("jobs_submitted_total") for api in cluster.clients}) == 1


def test_a_damaged_object_is_not_computed_with(cluster):
    api, before = cluster.clients[0], set(cluster.objects())
    problem = uploaded(api, random_lasso(60, 3000, seed=9))
    blockers = [api.submit(TINY, ENDLESS) for _ in range(2)]
    job = api.submit(problem)
    (key,) = set(cluster.objects()) - before
    cluster.s3_client.put(key, saved(np.save, np.ones((60, 3000))))
    for blocker in blockers:
        api.cancel(blocker)
    assert "damaged" in api.ended(job)["error"]["detail"]


def test_a_job_moves_to_another_machine_with_its_checkpoint(cluster):
    api = cluster.clients[1]
    job = api.submit(random_lasso(60, 700), ENDLESS)
    eventually(lambda: api.iterating(job))
    (leaving,) = (worker for worker in cluster.workers if job["id"] in worker.output)
    leaving.popen.terminate()
    assert leaving.popen.wait(30) == 0
    reached = api.read(job["links"]["self"])["progress"]["iteration"]
    eventually(lambda: api.read(job["links"]["self"])["progress"]["iteration"] > reached)
    job = api.cancel(job)
    assert (job["attempt"], "from its checkpoint" in job["result"]["plan"][-1]) == (2, True)


def test_while_the_bucket_is_away_the_api_says_so_and_a_job_waits(cluster):
    api = cluster.clients[0]
    blocker, job = api.submit(TINY, ENDLESS), api.submit(random_lasso(60, 3000, seed=10))
    cluster.s3.kill()
    response = api.post("/v1/jobs", json={"problem": random_lasso(60, 700, seed=11)})
    problem_details(response, 503)
    assert response.headers["retry-after"]
    api.cancel(blocker)
    eventually(lambda: any(f"job {job['id']} waits" in worker.output for worker in cluster.workers))
    assert api.read(job["links"]["self"])["status"] == "running"
    assert api.cancel(job)["status"] == "cancelled"
    assert api.solve(TINY)["status"] == "completed"
