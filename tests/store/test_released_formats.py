"""What an earlier release stored must open whole. The fixtures are never regenerated."""

import json
from pathlib import Path

import pytest

from tests.support.api import problem_details
from tests.support.processes import Server

KEPT_FOR_EVER = {"job_retention_seconds": 0, "dataset_retention_seconds": 0}


def contains(reply, earlier):
    """A later release may add fields."""
    if isinstance(earlier, dict):
        return all(contains(reply[name], value) for name, value in earlier.items())
    if isinstance(earlier, list):
        return len(reply) == len(earlier) and all(map(contains, reply, earlier))
    return reply == earlier


def restored(store, fixture):
    stored = json.loads(Path(__file__).with_name(fixture).read_text("utf-8"))
    for command in stored["commands"]:
        store.redis.execute_command(*command)
    return stored


def test_jobs_that_were_running_or_queued_in_format_1_are_finished(store, tmp_path):
    ids = restored(store, "format_1_unfinished.json")["jobs"]
    with Server(tmp_path, workers=2, redis_url=store.redis_url, max_time_limit=0.2) as server:
        jobs = [server.api.ended(server.api.read(f"/v1/jobs/{job_id}")) for job_id in ids]
    assert [(job["status"], job["attempt"]) for job in jobs] == [("completed", 2), ("completed", 1)]
    assert [job["solution"]["x"] for job in jobs] == 2 * [pytest.approx([2, 0])]


@pytest.mark.parametrize("fixture", ["format_1.json", "format_1_models.json", "format_2.json"])
def test_each_format_opens_and_a_later_one_is_refused_by_name(store, tmp_path, fixture):
    stored = restored(store, fixture)
    with Server(tmp_path, workers=1, redis_url=store.redis_url, **KEPT_FOR_EVER) as server:
        for path, earlier in stored["replies"].items():
            assert contains(server.api.read(path), earlier), path
        for path, request, earlier in stored.get("predictions", ()):
            found = server.api.expect(200, "POST", path, json=request)["predictions"]
            assert found == earlier or found == pytest.approx(earlier)
        for job in stored["replies"]["/v1/jobs"]["items"]:
            again = server.api.solve_request(server.api.read(job["links"]["request"]))
            assert again["result"]["termination"] == "optimal"
        store.redis.hset(f"proxserve:job:{job['id']}", "format", 99)
        assert "upgrade" in problem_details(server.api.get(job["links"]["self"]), 500)["detail"]
