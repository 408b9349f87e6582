"""The client behind a proxy that loses replies, cuts streams and turns requests away."""

import asyncio
import secrets
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import numpy as np
import pytest

import proxserve
from proxserve.client.channels import BlockingChannel
from tests.support.api import TINY, random_lasso
from tests.support.relay import answer, cut_after, lose_reply

LARGE = random_lasso(1000, 12)
LARGE["A"] = np.array(LARGE["A"])


@pytest.fixture
def pauses(monkeypatch):
    """Noted, and not waited out."""
    noted = []

    async def note(_, seconds):
        noted.append(seconds)

    monkeypatch.setattr(BlockingChannel, "sleep", note)
    return noted


def jobs_named(client, name):
    return [job.id for job in client.jobs(limit=10) if job.name == name]


def newest_datasets(client):
    return [dataset.id for dataset in client.datasets(limit=5)]


@pytest.mark.parametrize("is_async", [False, True])
def test_lost_replies_make_one_job_and_leave_no_dataset(client, relay, relayed, pauses, is_async):
    name, before = secrets.token_hex(), newest_datasets(client)
    starts = "POST /v1/datasets", "POST /v1/jobs", "DELETE /v1/datasets", "GET /v1/jobs"
    relay.plan += [(start, lose_reply) for start in starts]

    async def solve():
        async with proxserve.AsyncClient(relay.url) as other:
            return await other.solve(LARGE, name=name)

    found = asyncio.run(solve()) if is_async else relayed.solve(LARGE, name=name)
    assert not relay.plan
    assert found.x == pytest.approx(proxserve.solve(LARGE).x)
    assert jobs_named(client, name) == [found.job.id]
    assert newest_datasets(client) == before
    for start in starts[:2]:
        first, second = relay.sent(start)
        assert first == second


def test_a_key_of_ones_own_makes_a_second_call_the_same_job_though_its_arrays_were_uploaded(client):
    key = secrets.token_hex()
    assert client.submit(LARGE, idempotency_key=key).id == client.submit(LARGE, idempotency_key=key).id
    with pytest.raises(proxserve.InvalidInput, match="Idempotency-Key"):
        client.submit(LARGE | {"A": 2 * LARGE["A"]}, idempotency_key=key)


def test_an_upload_is_replayed_only_for_the_same_key_file_and_options(api):
    def upload(key, content=b"1,2\n3,4\n", **params):
        reply = api.post("/v1/datasets", content=content, params=params, headers={"Idempotency-Key": key})
        return reply.json()["id"], reply.headers.get("idempotent-replayed")

    first, replayed = upload(key := secrets.token_hex())
    assert (replayed, upload(key)) == (None, (first, "true"))
    others = upload(key + "2"), upload(key, b"1,2\n3,5\n"), upload(key, header=True)
    assert len({first, *(other for other, _ in others)}) == 4


def test_passing_refusals_are_retried_after_growing_pauses_or_as_the_server_asks(relay, relayed, pauses):
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=100), usegmt=True)
    refusals = (
        answer("502 Bad"),
        answer("504 Late"),
        answer("429 Busy", Retry_After=7),
        answer("503 Out", Retry_After=date),
    )
    relay.plan += [("POST /v1/jobs", refusal) for refusal in refusals]
    assert relayed.solve(TINY).x == pytest.approx([2, 0])
    assert 0 < pauses[0] <= pauses[1] < pauses[2] == 7 < pauses[3] <= 100


@pytest.mark.parametrize(
    ("refusal", "status", "attempts"),
    [(answer("503 Out"), 503, 3), (answer("500 Broken"), 500, 1), (answer("429 Busy", Retry_After=86400), 429, 1)],
)
def test_retries_end(relay, pauses, refusal, status, attempts):
    relay.plan += 5 * [("GET", refusal)]
    with pytest.raises(proxserve.ServiceError) as caught:
        proxserve.Client(relay.url, "a-key", retries=2).job("any")
    assert caught.value.status == status
    assert [headers["authorization"] for headers, _ in relay.sent("GET")] == attempts * ["Bearer a-key"]


def test_some_other_service_is_named_as_such(relay, relayed):
    relay.plan.append(("GET", answer("200 OK")))
    with pytest.raises(proxserve.ServiceError, match="not as proxserve does"):
        relayed.job("any")


def test_a_server_that_is_gone_is_named_without_its_password(relay, pauses):
    relay.plan += 2 * [("GET", lambda ask: ())]
    with pytest.raises(ConnectionError, match=f"no reply from {relay.url}:"):
        proxserve.Client(relay.url.replace("//", "//me:secret@"), retries=1).job("any")


def test_a_trace_resumes_where_its_stream_was_cut(client, relay, relayed, pauses):
    job = client.submit(random_lasso(), {"method": "fista", "tol": 0, "max_iter": 30})
    events = f"GET /v1/jobs/{job.id}/events"
    relay.plan += [
        (events, cut_after(b'id: 7\ndata: {"iter')),
        (events, answer("503 Out")),
        (events, cut_after(b"id: 20\n")),
    ]
    assert list(relayed.trace(job)) == client.solution(job).trace
    assert [headers.get("last-event-id") for headers, _ in relay.sent(events)] == [None, "6", "6", "19"]


def test_a_deletion_whose_reply_was_lost_succeeds(client, relay, relayed, pauses):
    job = client.submit(TINY)
    relay.plan.append(("DELETE", lose_reply))
    relayed.delete(job)
    with pytest.raises(proxserve.ServiceError, match="there is no job"):
        relayed.delete(job)
