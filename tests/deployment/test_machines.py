"""Two APIs and two workers that share only Redis and a bucket."""

import os

import numpy as np
import pytest

import proxserve
from proxserve.store.bucket import Bucket, BucketUnavailable
from tests.support import damage
from tests.support.api import ENDLESS, TINY, problem_details, random_lasso, saved
from tests.support.cluster import Cluster, needs_redis
from tests.support.processes import eventually
from tests.support.relay import Relay, answer, forbid_missing

pytestmark = needs_redis

CACHE_BYTES = 1_000_000


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    settings = {"cache_bytes": CACHE_BYTES, "checkpoint_seconds": 0.05, "max_overrun_seconds": 1}
    with Cluster(tmp_path_factory.mktemp("machines"), **settings) as running:
        running.redis()
        running.s3 = running.bucket()
        running.gateway = running.enter_context(Relay(running.bucket_url))
        running.gateway.rules["GET"], running.variables["AWS_ENDPOINT_URL"] = forbid_missing, running.gateway.url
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


def ended_after(cluster, seed, harm, solver=None):
    """A job whose matrix no worker has fetched, after `harm` was done to that object."""
    api, before = cluster.clients[0], set(cluster.objects())
    problem = uploaded(api, random_lasso(60, 700, seed))
    (key,) = set(cluster.objects()) - before
    blockers = [api.submit(TINY, ENDLESS) for _ in range(2)]
    job = api.submit(problem, solver)
    harm(key)
    for blocker in blockers:
        api.cancel(blocker)
    return api.ended(job)


def test_a_damaged_or_missing_object_is_not_computed_with(cluster):
    job = ended_after(cluster, 20, lambda key: cluster.s3_client.put(key, saved(np.save, np.ones((60, 700)))))
    assert "in the bucket does not match its checksum" in job["error"]["detail"]
    assert "is missing" in ended_after(cluster, 21, cluster.s3_client.delete)["error"]["detail"]


def test_a_job_waits_for_the_bucket_no_longer_than_it_could_run(cluster, monkeypatch):
    def forbid(_):
        monkeypatch.setitem(cluster.gateway.rules, "GET", answer("403 Forbidden"))

    error = ended_after(cluster, 22, forbid, {"time_limit": 0.1})["error"]
    assert (error["status"], "unavailable" in error["detail"]) == (503, True)


def test_a_damaged_copy_is_fetched_again(cluster):
    api, problem = cluster.clients[0], random_lasso(60, 700, seed=23)
    stored = uploaded(api, problem)
    sound = api.solve(stored)
    for path in cluster.folder.glob("*/.proxserve/cache/??/*.npy"):
        damage.write_zeros(path)
    assert api.read(f"/v1/datasets/{stored['A']['dataset']}/values")["values"] == np.ravel(problem["A"]).tolist()
    assert api.solve(stored)["solution"] == sound["solution"]


def test_a_delete_that_is_refused_is_logged_and_tried_again(cluster, monkeypatch):
    api, before = cluster.clients[0], set(cluster.objects())
    dataset = api.upload(saved(np.save, np.full(1000, 24.0)))
    with monkeypatch.context() as policy:
        for method in "POST", "DELETE":
            policy.setitem(cluster.gateway.rules, method, answer("403 Forbidden"))
        assert api.delete(f"/v1/datasets/{dataset['id']}").is_success
        assert any("cannot be deleted" in line["message"] for line in cluster.lines())
    eventually(lambda: set(cluster.objects()) == before)


@pytest.fixture
def bucket(cluster, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in cluster.variables.items():
        monkeypatch.setenv(name, value)
    return Bucket(cluster.settings["blob_url"], tmp_path, 0)


@pytest.mark.parametrize(("methods", "step"), [(["PUT"], "write"), (["GET"], "read"), (["POST", "DELETE"], "delete")])
def test_the_check_at_the_start_names_the_right_that_is_lacking(cluster, bucket, monkeypatch, methods, step):
    for method in methods:
        monkeypatch.setitem(cluster.gateway.rules, method, answer("403 Forbidden"))
    with pytest.raises(BucketUnavailable, match=f"cannot {step}"):
        bucket.check()


def test_a_profile_gives_the_credentials(cluster, bucket, tmp_path, monkeypatch):
    (tmp_path / "aws").write_text("[team]\naws_access_key_id = fake-of-team\naws_secret_access_key = fake\n")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_METADATA_ENDPOINT", cluster.gateway.url)  # Should obstore ever go looking.
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "aws"))
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "none"))
    monkeypatch.setenv("AWS_PROFILE", "misspelt")
    with pytest.raises(BucketUnavailable, match="AWS_PROFILE gives no credentials"):
        bucket.check()
    monkeypatch.setenv("AWS_PROFILE", "team")
    bucket.check()
    assert "Credential=fake-of-team/" in cluster.gateway.sent("PUT")[-1][0]["authorization"]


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
