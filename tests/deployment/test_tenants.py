"""A server with keys."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.api import ENDLESS, TINY, Api, problem_details, random_lasso, saved
from tests.support.processes import Server, eventually

KEYS = {name: f"{name}-k3y:x" for name in ("ada", "bob", "cyd", "dee")}
METRICS_KEY = "operator-k3y"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    settings = {
        "api_keys": ", ".join(f"{name}:{key}" for name, key in KEYS.items()) + ",ada:spare-k3y",
        "metrics_key": METRICS_KEY,
        "max_queued_jobs": 4 * 6,
        "max_active_jobs": 7,
        "max_stored_bytes": 4_000_000,  # Well above the traces of a few endless jobs.
        "log_level": "debug",
    }
    with Server(tmp_path_factory.mktemp("tenants"), **settings) as server:
        yield server
        assert "k3y" not in server.output
        assert "Traceback" not in server.output


@pytest.fixture
def client(shared):
    clients = {name: Api(shared.url, key) for name, key in KEYS.items()}
    yield clients.__getitem__
    for each in clients.values():
        each.cancel_all()
        each.close()


def operations(api):
    for path, methods in api.read("/openapi.json")["paths"].items():
        for method, operation in methods.items():
            yield method.upper(), path, operation


@pytest.mark.parametrize(
    "authorization", [None, "Bearer", "Bearer ada-k3y", "Basic ada-k3y:x", b"Bearer \xe9", f"Bearer {METRICS_KEY}x"]
)
def test_every_route_but_the_probes_needs_a_key(shared, authorization):
    headers, unguarded = {"Authorization": authorization} if authorization else {}, set()
    for method, path, operation in operations(shared.api):
        response = shared.api.request(method, path, headers=headers, params={"key": KEYS["ada"]})
        if "security" not in operation:
            unguarded.add(path)
            continue
        problem_details(response, 401)
        assert response.headers["www-authenticate"].startswith("Bearer")
        assert "k3y" not in response.text
    assert unguarded == {"/healthz", "/readyz"}


def test_to_a_tenant_anothers_records_do_not_exist(shared, client):
    ada, bob = client("ada"), client("bob")
    untouched = bob.read("/v1/usage"), bob.get("/metrics").text
    dataset = ada.upload(saved(np.save, np.eye(2)))
    batch = ada.batch({"problem": random_lasso(40, 60)}, {"problem": TINY, "solver": ENDLESS})
    done, running = ada.ended(batch["jobs"][0]), batch["jobs"][1]

    def answer(method, path, **options):
        response = bob.request(method, path, **options)
        return response.status_code, re.sub("_[0-9a-f]{24}", "", response.text)

    checked = 0
    for job in done, running:
        real = {"job_id": job["id"], "batch_id": batch["id"], "dataset_id": job["id"] if job is done else dataset["id"]}
        invented = {name: value[:-24] + 24 * "0" for name, value in real.items()}
        for method, path, _ in operations(bob):
            if "{" in path:
                status, text = answer(method, path.format(**real), json={"A": [[1, 2]]})
                assert (status, text) == answer(method, path.format(**invented), json={"A": [[1, 2]]})
                assert status == 404
                checked += 1
        for uses in (
            lambda ids: {"problem": TINY, "warm_start": ids["job_id"]},
            lambda ids: {"problem": TINY | {"A": {"dataset": ids["dataset_id"], "array": "A"}}},
        ):
            status, text = answer("POST", "/v1/jobs", json=uses(real))
            assert (status, text) == (422, answer("POST", "/v1/jobs", json=uses(invented))[1])
    assert checked >= 26
    for path in "/v1/jobs", "/v1/jobs?status=running", batch["links"]["jobs"], "/v1/datasets":
        assert bob.get(path).json() == {"items": [], "next": None}
    assert (bob.read("/v1/usage"), bob.get("/metrics").text) == untouched
    assert bob.read("/v1/webhook-secret") != ada.read("/v1/webhook-secret")

    with Api(shared.url, "spare-k3y") as also_ada:
        assert also_ada.ended(done) == done
        assert eventually(lambda: also_ada.iterating(running))
        assert also_ada.read(f"/v1/datasets/{dataset['id']}") == dataset
    # Not even a cursor counts the jobs of others.
    assert [bob.solve(TINY) and bob.read("/v1/jobs", limit=1)["next"] for _ in range(2)] == [None, "2"]


def test_idempotency_keys_are_each_tenants_own(client):
    replies = [
        client(name).post("/v1/jobs", json={"problem": TINY, "name": label}, headers={"Idempotency-Key": "same"})
        for name, label in (("ada", "x"), ("bob", "x"), ("cyd", "y"))
    ]
    assert len({reply.raise_for_status().json()["id"] for reply in replies}) == 3


def test_a_flood_meets_its_own_limits_and_makes_way_for_another_tenant(shared, client):
    ada, bob, body = client("ada"), client("bob"), {"problem": TINY, "solver": ENDLESS, "priority": "high"}
    running = ada.batch(body, body)["jobs"]
    eventually(lambda: all(map(ada.iterating, running)))
    with ThreadPoolExecutor(10) as pool:
        replies = list(pool.map(lambda _: ada.post("/v1/jobs", json=body), range(10)))
    refused = [reply for reply in replies if reply.status_code != 202]
    assert len(refused) == 5
    assert all(problem_details(reply, 429) and int(reply.headers["retry-after"]) for reply in refused)
    assert "7 jobs queued or running" in refused[0].text
    assert "the queue is full" in problem_details(ada.post("/v1/batches", json={"jobs": 2 * [body]}), 429)["detail"]
    problem_details(bob.post("/v1/batches", json={"jobs": 7 * [body]}), 413)

    assert bob.solve(TINY, priority="low")["status"] == "completed"
    eventually(lambda: sorted(bool(ada.iterating(job, attempt=2)) for job in running) == [False, True])
    with Api(shared.url, METRICS_KEY) as operator:
        assert operator.metric("job_retries_total", tenant="ada", reason="yield") == 1
        problem_details(operator.get("/v1/jobs"), 401)


def test_stored_bytes_are_limited_and_come_back_with_deletion(client):
    dee, array = client("dee"), saved(np.save, np.ones((600, 600)))
    upload = {"content": array, "headers": {"Idempotency-Key": "first"}}
    first = dee.expect(201, "POST", "/v1/datasets", **upload)
    assert len(array) < dee.read("/v1/usage")["stored_bytes"] < len(array) + 10_000
    for response in (
        dee.post("/v1/datasets", content=saved(np.save, np.zeros((600, 600)))),
        dee.post("/v1/jobs", json={"problem": random_lasso(400, 400)}),
    ):
        assert "4,000,000 stored bytes" in problem_details(response, 413)["detail"]
    assert client("cyd").upload(array)
    # An accepted job is finished though its solution does not fit.
    job = dee.solve({"kind": "composite", "shape": [200_000], "terms": [{"type": "sum_squares", "b": 1}]})
    assert job["result"]["termination"] == "optimal"
    problem_details(dee.post("/v1/jobs", json={"problem": TINY}), 413)
    assert dee.expect(201, "POST", "/v1/datasets", **upload)["id"] == first["id"]
    problem_details(dee.post("/v1/datasets", **upload | {"content": b"a\n1\n"}), 413)
    dee.delete(job["links"]["self"])
    dee.delete(f"/v1/datasets/{first['id']}")
    assert dee.read("/v1/usage")["stored_bytes"] == 0


def test_the_log_ties_a_request_to_its_job(shared, client):
    headers = {"X-Request-ID": "mine-1", "Prefer": "wait=60"}
    job = client("cyd").post("/v1/jobs", json={"problem": TINY, "name": "\n{}"}, headers=headers).json()

    def lines():
        found = [line for line in shared.lines() if line.get("job_id") == job["id"]]
        return len(found) == 3 and found

    assert {(line["logger"].split(".")[0], line["request_id"], line["tenant"]) for line in eventually(lines)} == {
        ("service", "mine-1", "cyd"),
        ("worker", "mine-1", "cyd"),
    }
