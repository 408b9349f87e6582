"""`jobs`, `status`, `watch`, `cancel` and `result`."""

import json
import re
import signal
import threading
from pathlib import Path

import pytest

from tests.support.api import ENDLESS, TINY, random_lasso
from tests.support.processes import eventually
from tests.support.relay import Relay, answer

LONG = json.dumps({"problem": random_lasso(), "solver": ENDLESS})


def test_a_detached_job_is_listed_shown_cancelled_and_saved(there, api):
    name = "[bold]long\x1b[0m"
    job_id = there("solve", "-", "--detach", "--name", name, stdin=LONG).stdout.strip()
    eventually(lambda: api.iterating(api.read(f"/v1/jobs/{job_id}")))
    (_, line) = there("jobs", "--status", "running").stdout.splitlines()
    assert (line.split()[:3], line.split()[-1]) == ([job_id, "lasso", "running"], r"[bold]long\x1b[0m")
    assert "iteration" in there("status", job_id).stdout
    assert "still running" in there.refusal("result", job_id, code=1)

    assert "cancelled" in there("cancel", job_id).stdout
    job = api.read(f"/v1/jobs/{job_id}")
    assert [there.json("status", job_id)] == there.json("jobs", "--limit", 1) == [job]
    saved = there.json("result", job_id, "-o", "best.json", code=3)
    assert saved["result"] == job["result"]
    assert json.loads(Path("best.json").read_text()) == api.read(job["links"]["solution"])


def test_watch_follows_a_job_and_the_environment_names_the_server(here, server, api, monkeypatch):
    monkeypatch.setenv("PROXSERVE_URL", server.url)
    done = here("watch", api.submit(TINY)["id"], "--url", server.url)
    assert re.search("iteration 0 .* objective 4.505", done.stderr)
    assert done.stdout.split()[:2] == ["Result", "optimal"]
    assert here.json("solve", "-", stdin=json.dumps(TINY))["id"] is not None
    assert here.json("solve", "-", "--url", "", stdin=json.dumps(TINY))["id"] is None


@pytest.mark.parametrize("command", ["status", "watch", "cancel", "result"])
def test_an_unknown_job_is_bad_input(there, command):
    assert "there is no job 'job_0'" in there.refusal(command, "job_0")


def test_the_key_is_sent_and_its_refusal_explained(here, server, monkeypatch):
    monkeypatch.setenv("PROXSERVE_API_KEY", "secret")
    with Relay(server.url) as relay:
        relay.plan.append(("GET", answer("401 Unauthorized")))
        assert "not a key of the server" in here.refusal("jobs", "--url", relay.url, code=1)
    assert relay.sent("GET")[0][0]["authorization"] == "Bearer secret"


def test_ctrl_c_cancels_the_job_on_the_server_and_keeps_its_best_point(here, server, api):
    def interrupt(ask):
        eventually(lambda: any(map(api.iterating, api.read("/v1/jobs", status="running")["items"])))
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return ask()

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with Relay(server.url) as relay:
            relay.plan.append(("GET /v1/jobs/", interrupt))
            job = here.json("solve", "-", "--url", relay.url, stdin=LONG, code=130)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert job["status"] == api.read(f"/v1/jobs/{job['id']}")["status"] == "cancelled"
    assert len(job["solution"]["x"]) == 12
