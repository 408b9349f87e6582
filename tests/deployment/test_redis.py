"""An operator's own Redis: with a password and few rights, behind an address that fails over, and full."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from proxserve.store.queue import JOB_QUEUE, JobQueue
from tests.support.api import ENDLESS, TINY, WAIT, Api, problem_details, random_lasso, saved
from tests.support.cluster import Cluster, needs_redis
from tests.support.processes import ROOT, eventually, free_port, run_program
from tests.support.switch import Switch

pytestmark = needs_redis

(RIGHTS,) = re.findall(r"ACL SETUSER proxserve on >PASSWORD (.*)", (ROOT / "docs/operations.md").read_text())
USER = "--user", "solver", "on", ">p@ss/word", *RIGHTS.split()
QUERY = "username=solver&password=p%40ss%2Fword"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    settings = {"api_keys": "team:key", "metrics_key": "all", "max_overrun_seconds": 0.5}
    with Cluster(tmp_path_factory.mktemp("redis"), **settings) as running:
        running.switch = running.enter_context(Switch(running.redis_port))
        running.settings["redis_url"] = f"redis://127.0.0.1:{running.switch.port}/3?{QUERY}"
        elsewhere = f"redis+socket://{running.folder}/absent"
        running.variables = dict.fromkeys(("CELERY_BROKER_READ_URL", "CELERY_BROKER_WRITE_URL"), elsewhere)
        running.primary = running.redis(*USER, "--appendfsync", "no")
        running.solvers, running.front = running.worker(processes=2), running.api()
        running.client = running.enter_context(Api(running.front.client.base_url, "key"))
        eventually(lambda: running.client.get("/readyz").is_success)
        yield running


@pytest.fixture
def api(cluster):
    yield cluster.client
    cluster.client.cancel_all()


def test_the_documented_rights_are_enough_and_a_risky_setting_is_told(cluster, api):
    dataset = api.upload(saved(np.save, np.ones((30, 30))))
    batch = api.ended(api.batch({"problem": random_lasso(lambda_ratio=None, cv={"folds": 3}, path={"count": 3})}))
    assert [event["event"] for event in api.events(batch["jobs"][0])][-1] == "done"
    assert all(api.get(path).is_success for path in ("/v1/jobs", "/v1/queue", "/metrics", "/v1/webhook-secret"))
    assert all(api.delete(path).is_success for path in (batch["links"]["self"], f"/v1/datasets/{dataset['id']}"))
    assert {entry["object"] for entry in cluster.primary.client.acl_log()} <= {"config|get"}

    lax = cluster.start("lax", [*cluster.front.popen.args], redis_url=cluster.redis_url)
    lax.wait_for("Redis has `appendfsync no`")
    lax.kill()


def test_losing_the_channel_makes_no_job_twice_and_a_role_does_not_start_so(cluster, api, tmp_path):
    cluster.primary.client.execute_command("ACL SETUSER solver resetchannels")
    try:
        headers = WAIT | {"Idempotency-Key": "unheard"}
        jobs = [api.expect(200, "POST", "/v1/jobs", json={"problem": TINY}, headers=headers) for _ in range(3)]
        assert {(job["id"], job["status"]) for job in jobs} == {(jobs[0]["id"], "completed")}
        refusal = run_program("worker", cwd=tmp_path, **cluster.settings).stderr
        assert "may not run PUBLISH proxserve:events, SUBSCRIBE" in refusal
        assert RIGHTS in refusal
    finally:
        cluster.primary.client.execute_command("ACL SETUSER solver &proxserve:events")


def test_while_redis_is_full_jobs_end_and_can_be_read_and_deleted(cluster, api):
    body, key = {"problem": random_lasso(40, 700)}, {"Idempotency-Key": "before"}
    done, dataset = api.expect(200, "POST", "/v1/jobs", json=body, headers=key | WAIT), api.upload(b"a\n1\n")
    running, stuck = api.submit(TINY, ENDLESS), api.submit(TINY, ENDLESS | {"time_limit": 1.5})
    eventually(lambda: api.iterating(running) and api.iterating(stuck))
    cluster.solvers.solver_of(stuck).suspend()
    queued, files = api.submit(TINY), set(cluster.folder.rglob("*.npy"))
    cluster.primary.client.config_set("maxmemory", 1)
    try:
        refused = api.post("/v1/jobs", json={"problem": random_lasso(40, 700, seed=1)})
        assert "memory is full" in problem_details(refused, 507)["detail"]
        assert set(cluster.folder.rglob("*.npy")) == files
        assert api.expect(200, "POST", "/v1/jobs", json=body, headers=key)["id"] == done["id"]
        assert api.ended(stuck)["error"]["status"] == 504
        assert api.cancel(running)["result"]["termination"] == "cancelled"
        paths = "/readyz", "/metrics", "/v1/jobs", "/v1/queue", "/v1/usage", "/v1/webhook-secret"
        for path in (*paths, *(done["links"][part] for part in ("trace", "solution", "events"))):
            assert api.get(path).is_success, path
        assert api.delete(done["links"]["self"]).is_success
        assert api.delete(f"/v1/datasets/{dataset['id']}").is_success
        assert api.read(queued["links"]["self"])["status"] == "queued"
    finally:
        cluster.primary.client.config_set("maxmemory", 0)
    assert api.ended(queued)["status"] == "completed"


def test_all_follow_a_failover_that_leaves_connections_open(cluster, api):
    """The old primary does not follow the new one, so nothing that is read or heard there is news."""
    old, port = cluster.primary.client, free_port()
    old.config_set("repl-diskless-sync-delay", 0)
    cluster.primary = cluster.redis(*USER, "--replicaof", "127.0.0.1", cluster.redis_port, name="new", port=port)
    running = api.submit(TINY, ENDLESS)
    with ThreadPoolExecutor(8) as pool:  # So that the API has several connections.
        assert all(pool.map(lambda _: eventually(lambda: api.iterating(running)), range(32)))
    events = api.events(running)
    next(events)
    eventually(lambda: old.info("replication").get("slave0", {}).get("state") == "online")
    old.replicaof("127.0.0.1", 0)
    cluster.primary.client.replicaof("NO", "ONE")
    cluster.switch.target = port

    jobs = [api.solve(TINY) for _ in range(3)]
    assert [api.read(job["links"]["self"])["status"] for job in jobs] == 3 * ["completed"]
    assert api.cancel(running)["status"] == "cancelled"
    assert [event["event"] for event in events][-1] == "done"
    eventually(lambda: cluster.primary.client.pubsub_numsub("proxserve:events") == [("proxserve:events", 1)])


def test_the_metrics_say_that_redis_is_down(cluster):
    with Api(cluster.client.base_url, "all") as operator:
        assert operator.metric("store_up") == 1
        cluster.primary.kill()
        assert "proxserve_store_up 0.0" in operator.get("/metrics").raise_for_status().text
        assert operator.metric("http_requests_total") > 0


@pytest.mark.parametrize(
    ("options", "query", "cause"),
    [
        (["--cluster-enabled", "yes", "--cluster-port"], "", "it runs in cluster mode"),
        (["--requirepass"], "?password=secret", "invalid username-password"),
    ],
)
def test_a_redis_that_cannot_serve_is_refused_at_the_start(tmp_path, options, query, cause):
    with Cluster(tmp_path) as cluster:
        cluster.redis(*options, free_port())
        result = run_program("worker", cwd=tmp_path, redis_url=cluster.redis_url + query)
    assert (result.returncode, cause in result.stderr, "secret" in result.stderr) == (1, True, False), result.stderr


def test_the_broker_reads_the_tls_options_as_the_store_does(tmp_path):
    port, key, certificate = free_port(), tmp_path / "key.pem", tmp_path / "certificate.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=another-name"
    subprocess.run(["openssl", *options.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    with Cluster(tmp_path) as cluster:
        tls = "--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"
        plain, trusting = cluster.redis(*tls).client, f"ssl_ca_certs={certificate}"
        for query, messages in ("", 0), (trusting, 0), (f"{trusting}&ssl_check_hostname=false", 1):
            JobQueue(f"rediss://127.0.0.1:{port}?{query}").wake(1)
            assert plain.llen(JOB_QUEUE) == messages
