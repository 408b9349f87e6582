"""Metrics and request ids."""

from prometheus_client.parser import text_string_to_metric_families

from tests.support.api import ENDLESS, TINY
from tests.support.processes import ROOT, eventually


def test_the_metrics_follow_the_queue_and_the_jobs(api):
    def ended(**labels):
        return api.metric("jobs_ended_total", kind="lasso", **labels)

    optimal, cancelled = ended(termination="optimal"), ended(status="cancelled")
    count, seconds = api.metric("job_run_seconds_count"), api.metric("job_run_seconds_sum")
    quick = api.metric("job_run_seconds_bucket", le="0.256")
    running = [api.submit(TINY, ENDLESS) for _ in range(2)]
    eventually(lambda: all(map(api.iterating, running)))
    queued = [api.submit(TINY, priority=priority) for priority in ("low", "low", "high")]
    assert [api.metric("queue_depth", priority=priority) for priority in ("high", "normal", "low")] == [1, 0, 2]
    assert (api.metric("jobs_running"), api.metric("workers"), api.metric("solver_processes")) == (2, 1, 2)
    eventually(lambda: api.metric("queue_age_seconds", priority="low") > 0.3)
    for job in running:
        api.cancel(job)
    for job in queued:
        api.ended(job)
    assert (api.metric("queue_depth"), api.metric("queue_age_seconds")) == (0, 0)
    assert (ended(termination="optimal"), ended(status="cancelled")) == (optimal + 3, cancelled + 2)
    assert api.metric("job_run_seconds_count") == count + 5
    assert api.metric("job_run_seconds_bucket", le="0.256") <= quick + 3
    assert api.metric("job_run_seconds_sum") > seconds + 0.6
    assert api.metric("http_requests_total", method="POST", route="/v1/jobs/{job_id}/cancel") >= 2


def test_every_metric_is_documented(api):
    text = (ROOT / "docs/monitoring.md").read_text()
    names = [family.name for family in text_string_to_metric_families(api.get("/metrics").text)]
    assert len(names) > 12
    assert [name for name in names if f"`{name}" not in text and not name.endswith("_created")] == []


def test_a_usable_request_id_is_kept_and_any_other_replaced(api):
    assert api.get("/v2", headers={"X-Request-ID": "trace-7"}).headers["x-request-id"] == "trace-7"
    made = [
        api.get("/healthz", headers={"X-Request-ID": given}).headers["x-request-id"] for given in ('a" b', 200 * "x")
    ]
    assert [each[:4] for each in made] == ["req_", "req_"]
    assert made[0] != made[1]
