"""Each way to lose a worker or the store, with real processes and real signals."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import pairwise

import psutil
import pytest

import proxserve
from tests.support.api import ENDLESS, TINY, problem_details, random_lasso
from tests.support.cluster import Cluster, needs_redis
from tests.support.processes import Server, alive, eventually

pytestmark = needs_redis

PROBLEM = random_lasso(150, 400, lambda_ratio=1e-4)
LONG = {"method": "ista", "tol": 0, "max_iter": 20_000}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), lease_seconds=2, checkpoint_seconds=0.05) as running:
        running.store = running.redis()
        running.solvers = running.worker(processes=2)
        running.client = running.api().client
        eventually(lambda: running.client.get("/readyz").is_success)
        yield running
        assert [line for line in running.lines() if "WorkerLost" not in line.get("exception", "WorkerLost")] == []


@pytest.fixture
def api(cluster):
    yield cluster.client
    cluster.client.cancel_all()


@pytest.fixture(scope="module")
def unbroken():
    return proxserve.solve(PROBLEM, LONG)


def past(api, job, iteration, attempt=1):
    def reached():
        now = api.iterating(job, attempt)
        return now and now["progress"]["iteration"] > iteration and now["progress"]["iteration"]

    return eventually(reached)


def checkpointed(cluster, job):
    command = ["redis-cli", "-u", cluster.redis_url, "hexists", f"proxserve:job:{job['id']}", "checkpoint"]
    eventually(lambda: subprocess.check_output(command).strip() == b"1")


def assert_is_unbroken(api, job, unbroken):
    """The same answer, and one trace with the objectives of a solve that nothing disturbed."""
    assert (job["status"], job["result"]["iterations"]) == ("completed", LONG["max_iter"])
    assert job["solution"]["x"] == pytest.approx(unbroken.x, abs=1e-9)
    points = api.read(job["links"]["trace"])["points"]
    assert (points[0]["iteration"], points[-1]["iteration"]) == (0, LONG["max_iter"])
    assert all(a["iteration"] < b["iteration"] and a["seconds"] <= b["seconds"] for a, b in pairwise(points))
    assert all(a["objective"] >= b["objective"] for a, b in pairwise(points))
    assert [point["objective"] for point in points[:2001]] == pytest.approx(
        [p["objective"] for p in unbroken.points[:2001]]
    )


def test_a_killed_solvers_job_goes_on_from_its_checkpoint(cluster, api, unbroken):
    job = api.submit(PROBLEM, LONG)
    events, solver = api.events(job), cluster.solvers.solver_of(job)
    checkpointed(cluster, job)
    solver.kill()
    streamed = [event["data"] for event in events if event["event"] == "trace"]
    job = api.ended(job)
    assert job["attempt"] == 2
    assert "from its checkpoint" in job["result"]["plan"][-1]
    assert_is_unbroken(api, job, unbroken)
    assert streamed == api.read(job["links"]["trace"])["points"]


@pytest.mark.parametrize(
    ("ending", "cause"), [(signal.SIGKILL, "out of memory"), (signal.SIGSEGV, "crashed with SIGSEGV")]
)
def test_a_job_that_keeps_killing_its_worker_fails_and_the_others_go_on(cluster, api, ending, cause):
    bystander, job = api.submit(TINY, ENDLESS), api.submit(TINY, ENDLESS)
    waiting = api.submit(TINY)
    for attempt in 1, 2, 3:
        cluster.solvers.solver_of(job, attempt).send_signal(ending)
    job = api.ended(job)
    assert (job["status"], job["attempt"]) == ("failed", 3)
    assert "3 attempts" in job["error"]["detail"]
    assert cause in job["error"]["detail"]
    assert ("memory" in job["error"]["detail"]) == (api.metric("job_retries_total", reason="crashed") == 0)
    assert api.ended(waiting)["status"] == "completed"
    assert api.iterating(bystander, attempt=1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_job_that_runs_out_of_memory_fails_with_that_reason(cluster, api):
    def replaced():
        solvers = psutil.Process(cluster.solvers.popen.pid).children()
        return len(solvers) == 2 and all(solver.children() for solver in solvers) and solvers

    solvers = eventually(replaced)
    for solver in solvers:
        solver.rlimit(psutil.RLIMIT_AS, (solver.memory_info().vms + 400 * 2**20, psutil.RLIM_INFINITY))
    try:
        terms = [{"type": "l1"}, {"type": "sum_squares", "b": 1}]
        job = api.solve({"kind": "composite", "shape": [19_000_000], "terms": terms})
        assert (job["status"], job["attempt"]) == ("failed", 3)
        assert "it ran out of memory" in job["error"]["detail"]
        assert api.solve(TINY)["status"] == "completed"
    finally:
        for solver in solvers:
            solver.rlimit(psutil.RLIMIT_AS, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))


def test_a_crash_of_piqp_is_reported_with_its_signal(cluster, api):
    def crash_until_it_fails():
        for child in psutil.Process(cluster.solvers.popen.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if "proxserve.solver.algorithms.programs.child" in child.cmdline():
                    child.send_signal(signal.SIGSEGV)
        return api.read(f"/v1/jobs/{job['id']}").get("error")

    row = {"format": "coo", "shape": [1, 500_000], "row": [0, 0], "col": [0, 1], "data": [1, 1]}
    job = api.submit({"kind": "quadratic_program", "A": row, "l": 3, "lower": 1}, {"method": "proximal_interior_point"})
    assert "PIQP and HiGHS crashed with SIGSEGV" in eventually(crash_until_it_fails)["detail"]
    assert api.solve({"kind": "quadratic_program", "P": [[1]], "q": [1]})["status"] == "completed"


def test_a_frozen_solver_cannot_overwrite_the_newer_result(cluster, api, unbroken):
    job = api.submit(PROBLEM, LONG)
    frozen = cluster.solvers.solver_of(job)
    frozen.suspend()
    try:
        job = api.ended(job)
        trace = api.read(job["links"]["trace"])
    finally:
        frozen.resume()
    cluster.solvers.wait_for(f"job {job['id']} is no longer this worker's")
    assert (api.ended(job), api.read(job["links"]["trace"])) == (job, trace)
    assert job["attempt"] == 2
    assert_is_unbroken(api, job, unbroken)


def test_a_job_that_outlasts_its_lease_runs_once(cluster, api):
    job = api.solve(TINY, ENDLESS | {"time_limit": 2.5 * cluster.settings["lease_seconds"]})
    assert (job["attempt"], job["result"]["termination"]) == (1, "time_limit")
    assert cluster.solvers.output.count(f"job {job['id']}: attempt") == 1


def test_while_redis_is_down_the_api_says_so_and_afterwards_all_carry_on(cluster, api):
    done, running = api.solve(PROBLEM), api.submit(TINY, ENDLESS)
    reached = past(api, running, 100)
    cluster.store.kill()
    for method, path, body in [
        ("POST", "/v1/jobs", {"problem": TINY}),
        ("POST", "/v1/jobs", {"problem": PROBLEM}),
        ("POST", "/v1/batches", {"jobs": [{"problem": TINY}]}),
        ("POST", "/v1/datasets", [1]),
        ("POST", running["links"]["cancel"], None),
        *(("GET", path, None) for path in ("/v1/jobs", "/readyz", done["links"]["events"])),
    ]:
        response = api.request(method, path, json=body)
        problem_details(response, 503)
        assert int(response.headers["retry-after"]) > 0
    assert api.get("/healthz").is_success
    # It cannot know that nobody else has been given the job.
    cluster.solvers.wait_for(f"job {running['id']} waits for the store")
    cluster.store = cluster.redis()
    past(api, running, reached, attempt=2)
    assert api.ended(done) == done
    assert api.solve(PROBLEM)["result"]["termination"] == "optimal"
    assert api.metric("job_retries_total", reason="outage") == 1


def test_a_killed_worker_is_replaced_by_another(cluster, api):
    job = api.submit(TINY, ENDLESS)
    checkpointed(cluster, job)
    cluster.solvers.kill()
    eventually(lambda: api.read(job["links"]["self"])["status"] == "queued")
    assert api.metric("queue_depth", priority="recovered") == 1
    cluster.solvers = cluster.worker(processes=2, checkpoint_seconds=1e6)
    past(api, job, api.read(job["links"]["self"])["progress"]["iteration"], attempt=2)
    assert "from its checkpoint" in api.cancel(job)["result"]["plan"][-1]


def test_sigterm_to_every_process_checkpoints_and_hands_the_job_back(cluster, api, unbroken):
    job = api.submit(PROBLEM, LONG)
    past(api, job, 0)
    os.killpg(cluster.solvers.popen.pid, signal.SIGTERM)
    assert cluster.solvers.popen.wait(30) == 0
    handed = api.read(job["links"]["self"])
    assert (handed["status"], handed["attempt"]) == ("queued", 2)
    cluster.solvers = cluster.worker(processes=2)
    job = api.ended(job)
    assert job["result"]["plan"][-1].endswith(f"at iteration {handed['progress']['iteration']}.")
    assert_is_unbroken(api, job, unbroken)


def test_a_solve_that_does_not_stop_is_killed(tmp_path):
    with Server(tmp_path, workers=1, log_level="info", lease_seconds=600, max_overrun_seconds=0.5) as server:
        api = server.api
        job = api.submit(TINY, ENDLESS | {"time_limit": 2})
        past(api, job, 0)
        (solver := server.solver_of(job)).suspend()
        error = api.ended(job)["error"]
        assert (error["status"], "time limit" in error["detail"]) == (504, True)
        eventually(lambda: not alive(solver))

        job = api.submit(TINY, ENDLESS)
        server.solver_of(job).suspend()
        assert api.cancel(job)["status"] == "cancelled"
        assert api.solve(TINY)["status"] == "completed"
