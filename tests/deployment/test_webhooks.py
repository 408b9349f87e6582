"""Webhooks from a real server to the test's own receiver."""

import base64
import hmac
import threading
from datetime import datetime

import pytest
from standardwebhooks import Webhook

from tests.support.api import ENDLESS, TINY, problem_details
from tests.support.processes import Server, eventually
from tests.support.receiver import Receiver

ALLOWED = {"webhook_networks": "127.0.0.1/32", "workers": 1}


@pytest.fixture(scope="module")
def hooked(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("hooked"), **ALLOWED) as server:
        yield server.api
        assert "Traceback" not in server.output


def delivery(api, job, **wanted):
    def reached():
        now = api.read(job["links"]["self"])["webhook"]
        return now.items() >= wanted.items() and now

    return eventually(reached)


def test_each_way_to_end_is_posted_once_and_signed(hooked):
    key = bytes(range(24))
    with Receiver() as receiver:
        hook = {"url": receiver.url}
        running = hooked.submit(TINY, ENDLESS, webhook=hook | {"secret": "whsec_" + base64.b64encode(key).decode()})
        queued, done = hooked.submit(TINY, webhook=hook), hooked.submit(TINY, webhook=hook, name="é\u2028")
        assert done["webhook"]["status"] == "pending"
        for job in queued, running:
            hooked.cancel(job)
        for job in running, queued, done:
            assert delivery(hooked, job, status="delivered")["attempts"] == 1
    assert len(receiver.received) == 3
    verifier = Webhook(hooked.read("/v1/webhook-secret")["secret"])
    for job, event in (queued, "job.cancelled"), (done, "job.completed"):
        ((_, headers, body),), ended = receiver.about(job), hooked.read(job["links"]["self"])
        del ended["webhook"]
        assert verifier.verify(body, headers) == {"type": event, "timestamp": ended["finished_at"], "data": ended}
    ((_, headers, body),) = receiver.about(running)
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    assert headers["webhook-signature"] == "v1," + base64.b64encode(hmac.digest(key, signed, "sha256")).decode()


def test_a_redirect_is_not_followed_and_gone_is_final(hooked):
    answers = iter([(307, {"Location": "/moved"}), (410, {})])
    with Receiver(lambda _: next(answers)) as receiver:
        job = hooked.submit(TINY, webhook={"url": receiver.url + "/hook"})
        assert delivery(hooked, job, status="failed")["error"] == "the receiver answered 410"
    first, second = receiver.received
    assert (first.path, second.path, first.body) == ("/hook", "/hook", second.body)
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    assert int(second.headers["webhook-timestamp"]) >= int(first.headers["webhook-timestamp"]) + 1


def test_retry_after_is_respected_and_deleting_the_job_ends_the_attempts(hooked):
    with Receiver(lambda _: (429, {"Retry-After": "7200"})) as receiver:
        job = hooked.submit(TINY, webhook={"url": receiver.url})
        waiting = delivery(hooked, job, attempts=1)
    later = datetime.fromisoformat(waiting["next_attempt_at"]) - datetime.fromisoformat(job["created_at"])
    assert (waiting["status"], later.total_seconds() >= 7200) == ("pending", True)
    assert hooked.metric("webhooks_pending") == 1
    hooked.delete(job["links"]["self"])
    assert hooked.metric("webhooks_pending") == 0


def test_a_receiver_that_hangs_holds_up_no_solve(hooked):
    release = threading.Event()
    with Receiver(lambda _: (release.wait(60) and 200, {})) as receiver:
        jobs = hooked.ended(hooked.batch(*30 * [{"problem": TINY, "webhook": {"url": receiver.url}}]))["jobs"]
        eventually(lambda: receiver.received)
        assert hooked.solve(TINY)["status"] == "completed"
        assert {hooked.ended(job)["webhook"]["attempts"] for job in jobs} == {0}
        release.set()
        for job in jobs:
            delivery(hooked, job, status="delivered", attempts=1)


def test_a_webhook_survives_a_kill(tmp_path):
    with Receiver(lambda _: (503, {})) as receiver:
        with Server(tmp_path, **ALLOWED) as server:
            job, secret = server.api.submit(TINY, webhook={"url": receiver.url}), server.api.read("/v1/webhook-secret")
            delivery(server.api, job, attempts=1)
            server.kill()
        receiver.answer = lambda _: (200, {})
        with Server(tmp_path, **ALLOWED) as server:
            assert delivery(server.api, job, status="delivered")["attempts"] >= 2
    _, headers, body = receiver.received[-1]
    assert Webhook(secret["secret"]).verify(body, headers)["data"]["id"] == job["id"]


def test_by_default_loopback_is_refused_at_submission(api):
    with Receiver() as receiver:
        for webhook, pointer in (
            ({"url": receiver.url}, "url"),
            ({"url": receiver.url, "secret": "whsec_short"}, "secret"),
        ):
            response = api.post("/v1/jobs", json={"problem": TINY, "webhook": webhook})
            assert problem_details(response, 422)["errors"][0]["pointer"] == f"/webhook/{pointer}"
            assert "short" not in response.text
