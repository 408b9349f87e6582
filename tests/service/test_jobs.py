import csv
import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import proxserve
from tests.support.api import ENDLESS, TINY, WAIT, problem_details, random_lasso
from tests.support.processes import eventually


def occupy_workers(api):
    jobs = [api.submit(TINY, ENDLESS) for _ in range(2)]
    eventually(lambda: all(map(api.iterating, jobs)))
    return jobs


def test_a_submission_is_accepted_then_completed(api):
    response = api.post("/v1/jobs", json={"problem": TINY, "name": "first <b>try</b>\n"})
    assert (response.status_code, response.json()["status"]) == (202, "queued")
    job = api.get(response.headers["location"], headers=WAIT).json()
    assert (job["status"], job["attempt"], job["name"]) == ("completed", 1, "first <b>try</b>\n")
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert job["result"]["objective"] == pytest.approx(2.505)
    assert job["progress"]["iteration"] == job["result"]["iterations"]
    assert job["error"] is None
    assert "solution" not in job


@pytest.mark.parametrize("method", ["auto", "fista"])
def test_the_service_and_solve_give_the_same(api, method):
    problem = random_lasso(80, 600, fit_intercept=True, standardize=True, lower=[-0.5] * 599 + [None])
    remote, local = api.solve(problem, {"method": method}), proxserve.solve(problem, {"method": method})
    np.testing.assert_allclose(remote["solution"]["x"], local.x, atol=1e-9)
    assert remote["solution"]["intercept"] == pytest.approx(local.intercept)
    assert remote["result"]["lambda"] == pytest.approx(local.result["lambda"])
    assert remote["result"]["plan"] == local.result.plan


def test_a_wait_that_runs_out_returns_the_job_as_it_stands(api):
    body = {"problem": TINY, "solver": ENDLESS}
    response = api.post("/v1/jobs?include=solution", json=body, headers={"Prefer": "respond-async, wait=1"})
    assert (response.status_code, response.headers["preference-applied"]) == (202, "wait=1")
    assert "solution" not in response.json()
    assert "no solution" in problem_details(api.get(response.json()["links"]["solution"]), 409)["detail"]


def test_more_waiters_than_threads_are_all_woken(api):
    job = api.submit(TINY, ENDLESS)
    with ThreadPoolExecutor(80) as pool:
        waiters = [pool.submit(api.ended, job) for _ in range(80)]
        eventually(lambda: api.iterating(job))
        api.cancel(job)
    assert {waiter.result()["status"] for waiter in waiters} == {"cancelled"}


def test_a_dry_run_plans_and_stores_nothing(api, server):
    before = api.read("/v1/jobs")["items"], server.blobs()
    plan = api.expect(200, "POST", "/v1/jobs?dry_run=true", json={"problem": random_lasso(100, 100)})
    assert plan["method"] == "coordinate_descent"
    assert "dense 100 × 100" in plan["plan"][0]
    assert (api.read("/v1/jobs")["items"], server.blobs()) == before


def test_the_list_pages_newest_first_and_filters(api):
    ridge = {"kind": "least_squares", "A": [[1]], "b": [1]}
    ids = [api.solve(ridge if number % 2 else TINY)["id"] for number in range(5)]
    first = api.read("/v1/jobs", limit=2)
    api.solve(TINY)
    second = api.read("/v1/jobs", limit=3, cursor=first["next"])
    assert [job["id"] for job in first["items"] + second["items"]] == ids[::-1]
    chosen = api.read("/v1/jobs", kind="least_squares", status="completed", limit=2)
    assert [job["id"] for job in chosen["items"]] == [ids[3], ids[1]]
    assert api.read("/v1/jobs", status="queued") == {"items": [], "next": None}


def test_a_small_request_comes_back_as_written(api):
    body = {"problem": TINY | {"upper": [None, "inf"], "lower": -(10**20)}, "solver": {"tol": 1e-8}, "name": "mine"}
    assert api.read(api.solve_request(body)["links"]["request"]) == body


def test_a_large_request_comes_back_as_references_that_can_be_submitted(api):
    job = api.solve(random_lasso(20, 1200, upper=[None] * 1199 + [0.1]), {"x0": [0.001] * 1200})
    request = api.read(job["links"]["request"])
    assert request["problem"]["A"] == {"dataset": job["id"], "array": "A"}
    assert api.read(f"/v1/datasets/{job['id']}")["arrays"]["A"]["shape"] == [20, 1200]
    assert api.solve_request(request)["solution"] == job["solution"]


def test_the_solution_in_each_format(api):
    job = api.solve(random_lasso(fit_intercept=True), {"method": "ista", "record_iterates": True})
    path, solution = job["links"]["solution"], job["solution"]
    assert api.read(path) == solution
    archive = np.load(io.BytesIO(api.get(path, params={"format": "npz"}).content))
    assert {name: archive[name].tolist() for name in archive} == solution
    table = api.get(path, headers={"Accept": "application/json;q=0.5, text/csv"})
    assert [float(row["x"]) for row in csv.DictReader(io.StringIO(table.text))] == [
        *solution["x"],
        solution["intercept"],
    ]


def test_values_that_are_not_finite_are_null(api):
    job = api.solve(TINY, {"method": "ista", "step": {"size": 1e308}, "record_iterates": True})
    assert (job["status"], job["result"]["termination"]) == ("completed", "diverged")
    assert None in job["solution"]["iterates"][-1]
    assert api.read(job["links"]["trace"])["points"][-1]["objective"] is None


def test_a_fault_that_only_a_worker_finds_fails_the_job_with_the_cause(api):
    job = api.solve(TINY | {"sample_weights": [1e119, 1], "b": [1e119, 1]})
    assert (job["status"], job["result"], job["error"]["status"]) == ("failed", None, 422)
    assert "overflow" in job["error"]["errors"][0]["detail"]


def test_a_warm_start_begins_at_the_other_jobs_solution_even_if_that_is_deleted(api):
    problem = random_lasso(40, 700)
    first = api.solve(problem)
    blockers = occupy_workers(api)
    second = api.submit(problem, warm_start=first["id"])
    assert api.delete(first["links"]["self"]).status_code == 204
    api.cancel(blockers[0])
    assert api.ended(second)["result"]["iterations"] == 0 < first["result"]["iterations"]
    assert api.solve_request(api.read(second["links"]["request"]))["result"]["iterations"] == 0


def test_a_warm_start_that_cannot_be_used_is_refused(api):
    for source, cause in [
        ("job_0", "no such job"),
        (api.solve(random_lasso())["id"], "12 entries"),
        (api.submit(TINY, ENDLESS)["id"], "has no solution"),
    ]:
        (error,) = problem_details(api.post("/v1/jobs", json={"problem": TINY, "warm_start": source}), 422)["errors"]
        assert error["pointer"] == "/warm_start"
        assert cause in error["detail"]


@pytest.mark.parametrize("method", ["fista", "coordinate_descent"])
def test_cancelling_a_running_job_keeps_its_best_point(api, method):
    job = api.submit(random_lasso(), ENDLESS | {"method": method})
    eventually(lambda: api.iterating(job))
    job = api.cancel(job)
    objectives = [point["objective"] for point in api.read(job["links"]["trace"])["points"]]
    assert (job["status"], job["result"]["termination"]) == ("cancelled", "cancelled")
    assert job["result"]["objective"] <= min(objectives) * (1 + 1e-12) < objectives[0]
    assert len(job["solution"]["x"]) == 12


def test_cancelling_a_queued_job_ends_it_unrun_and_an_ended_job_is_left_alone(api):
    done = api.solve(TINY)
    blockers, queued = occupy_workers(api), api.submit(TINY)
    assert api.expect(200, "POST", queued["links"]["cancel"])["status"] == "cancelled"
    api.cancel(blockers[0])
    api.solve(TINY)
    assert api.read(queued["links"]["self"])["started_at"] is None
    assert api.cancel(done) == done


def test_priority_orders_the_queue(api):
    blockers = occupy_workers(api)
    jobs = [
        api.submit(TINY, ENDLESS | {"time_limit": 0.01}, priority=priority) for priority in ("low", "normal", "high")
    ]
    api.cancel(blockers[0])
    ended = sorted(map(api.ended, jobs), key=lambda job: job["started_at"])
    assert [job["priority"] for job in ended] == ["high", "normal", "low"]


def test_deleting_a_running_job_frees_its_worker_and_its_arrays(api, server):
    before = server.blobs()
    jobs = [api.submit(random_lasso(40, 900, seed=77), ENDLESS) for _ in range(2)]
    eventually(lambda: all(map(api.iterating, jobs)))
    assert api.delete(jobs[0]["links"]["self"]).status_code == 204
    assert len(server.blobs() - before) == 1, "the other job shares the matrix"
    assert api.delete(jobs[1]["links"]["self"]).status_code == 204
    assert api.solve(TINY)["status"] == "completed"
    assert server.blobs() == before
    for part in "self", "request", "solution", "trace", "events":
        problem_details(api.get(jobs[0]["links"][part]), 404)
    problem_details(api.delete(jobs[0]["links"]["self"]), 404)
