"""Idempotency keys and batches."""

import json
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

import proxserve
from tests.support.api import ENDLESS, TINY, WAIT, problem_details, random_lasso

LARGE = random_lasso(40, 700, seed=5)


def keyed(api, key, path="/v1/jobs", **options):
    return api.post(path, headers={"Idempotency-Key": key}, **options)


def test_a_replay_returns_the_same_job_however_it_is_spelt(api):
    key, body = f"{uuid4()} :*{{}}", {"name": "once", "problem": TINY | {"upper": 10**30}}
    first = keyed(api, key, json=body)
    api.ended(first.json())
    again = keyed(api, key, content=json.dumps(body, indent=2, sort_keys=True))
    assert (again.json()["id"], again.headers["location"]) == (first.json()["id"], first.headers["location"])
    assert (again.status_code, again.json()["status"]) == (200, "completed")
    assert (first.headers.get("idempotent-replayed"), again.headers["idempotent-replayed"]) == (None, "true")


@pytest.mark.parametrize("path", ["/v1/jobs", "/v1/batches"])
def test_concurrent_replays_make_one_job_and_store_its_arrays_once(api, server, path):
    key, submitted, blobs = str(uuid4()), api.metric("jobs_submitted_total"), server.blobs()
    body = {"problem": LARGE} if path == "/v1/jobs" else {"jobs": [{"problem": LARGE}]}
    with ThreadPoolExecutor(12) as pool:
        replies = list(pool.map(lambda _: keyed(api, key, path, json=body).raise_for_status(), range(12)))
    assert len({reply.json()["id"] for reply in replies}) == 1
    assert sum("idempotent-replayed" not in reply.headers for reply in replies) == 1
    assert api.metric("jobs_submitted_total") == submitted + 1
    assert api.ended(replies[0].json())["status"] == "completed"
    api.delete(replies[0].headers["location"])
    assert server.blobs() <= blobs


def test_another_request_with_the_key_is_refused_until_the_job_is_deleted(api):
    key = str(uuid4())
    problem_details(keyed(api, key, json={"problem": {}}), 422)  # A refusal does not use the key up.
    job = keyed(api, key, json={"problem": TINY}).json()
    for path, body in ("/v1/jobs", {"problem": TINY | {"lambda": 2}}), ("/v1/batches", {"jobs": [{"problem": TINY}]}):
        (error,) = problem_details(keyed(api, key, path, json=body), 422)["errors"]
        assert error["pointer"] == "/header/idempotency-key"
    api.delete(job["links"]["self"])
    assert keyed(api, key, json={"problem": TINY | {"lambda": 2}}).status_code == 202
    assert (
        problem_details(keyed(api, 256 * "k", json={"problem": TINY}), 422)["errors"][0]["pointer"]
        == "/header/idempotency-key"
    )


def test_a_replay_needs_no_dataset(api):
    dataset, key = api.upload(b"a,y\n1,2\n3,5\n")["id"], str(uuid4())
    body = {"problem": TINY | {"A": {"dataset": dataset, "columns": ["a"]}}}
    job = keyed(api, key, json=body).json()
    api.delete(f"/v1/datasets/{dataset}")
    assert keyed(api, key, json=body).json()["id"] == job["id"]


def test_a_batch_runs_all_its_jobs_in_order_and_can_be_listed(api):
    problems = [random_lasso(seed=seed) for seed in range(40)] + [
        LARGE,
        {"kind": "least_squares", "A": [[2]], "b": [1]},
    ]
    body = {"name": "sweep", "jobs": [{"problem": problem, "name": str(n)} for n, problem in enumerate(problems)]}
    response = api.post("/v1/batches", json=body, headers=WAIT)
    batch = response.json()
    assert (response.status_code, response.headers["location"]) == (200, batch["links"]["self"])
    assert (batch["name"], batch["status"], batch["total"], batch["counts"]["completed"]) == (
        "sweep",
        "completed",
        42,
        42,
    )
    assert [(job["name"], job["batch"]) for job in batch["jobs"]] == [(str(n), batch["id"]) for n in range(42)]
    assert [job["started_at"] for job in batch["jobs"]] == sorted(job["started_at"] for job in batch["jobs"])
    for job, problem in zip(batch["jobs"], problems, strict=True):
        assert job["result"]["objective"] == pytest.approx(proxserve.solve(problem).result.objective, abs=1e-9)

    first = api.read("/v1/jobs", batch=batch["id"], limit=30)
    assert (
        first["items"] + api.read("/v1/jobs", batch=batch["id"], cursor=first["next"])["items"] == batch["jobs"][::-1]
    )
    assert (
        api.read("/v1/jobs", batch=batch["id"], kind="least_squares", status="completed")["items"] == batch["jobs"][-1:]
    )
    assert api.read("/v1/jobs", batch="no:such")["items"] == []
    api.delete(batch["jobs"][0]["links"]["self"])
    assert api.read(batch["links"]["self"])["counts"]["completed"] == 41
    assert api.delete(batch["links"]["self"]).status_code == 204
    for path in batch["links"]["self"], batch["jobs"][1]["links"]["self"]:
        problem_details(api.get(path), 404)


def test_a_batch_spreads_over_the_workers_and_can_be_cancelled(api):
    batch = api.batch(*5 * [{"problem": TINY, "solver": ENDLESS}])
    assert (batch["status"], batch["counts"]["queued"]) == ("queued", 5)
    next(event for event in api.events(batch["jobs"][1]) if event["event"] == "trace")
    assert api.read(batch["links"]["self"])["counts"].items() >= {"running": 2, "queued": 3}.items()
    batch = api.cancel(batch)
    assert (batch["status"], batch["counts"]["cancelled"]) == ("cancelled", 5)
    assert [job["result"] is not None for job in batch["jobs"]] == [True, True, False, False, False]


def test_one_bad_job_refuses_the_batch_and_every_fault_is_named(api, server):
    before = api.read("/v1/usage"), server.blobs(), api.read("/v1/jobs", limit=1)
    jobs = [{"problem": random_lasso(40, 700, seed=6)}, {"problem": TINY | {"b": [1]}}, {"problem": TINY}, 7]
    errors = problem_details(api.post("/v1/batches", json={"jobs": jobs}), 422)["errors"]
    assert [error["pointer"] for error in errors] == ["/jobs/1/problem/b", "/jobs/3"]
    assert (api.read("/v1/usage"), server.blobs(), api.read("/v1/jobs", limit=1)) == before


@pytest.mark.parametrize(
    ("body", "status", "pointer"),
    [
        ({}, 422, "/jobs"),
        ({"jobs": []}, 422, "/jobs"),
        ({"job": [1]}, 422, "/job"),
        ({"jobs": 10_001 * [1]}, 413, "/jobs"),
    ],
)
def test_a_bad_batch(api, body, status, pointer):
    assert problem_details(api.post("/v1/batches", json=body), status)["errors"][0]["pointer"] == pointer
