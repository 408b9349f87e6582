"""A large body is taken in by another process, and is answered like any other."""

import json

import pytest

from tests.support.api import TINY, WAIT, problem_details
from tests.support.processes import alive, eventually

PADDING = 5 * 2**20 * b" "


def post(api, path, body, **headers):
    return api.post(path, content=json.dumps(body).encode() + PADDING, headers=headers)


def parsers(server):
    return [child for child in server.child("service.server").children() if "service.intake.parsers" in child.cmdline()]


def test_jobs_batches_plans_and_predictions(server, api):
    headers = WAIT | {"Idempotency-Key": "a large body"}
    job = post(api, "/v1/jobs?include=solution", {"problem": TINY}, **headers).raise_for_status().json()
    assert len(parsers(server)) == 1
    assert job["solution"]["x"] == pytest.approx([2, 0])
    replay = api.post("/v1/jobs", json={"problem": TINY}, headers=headers)
    assert (replay.json()["id"], replay.headers["idempotent-replayed"]) == (job["id"], "true")
    problem_details(post(api, "/v1/jobs", {"problem": TINY, "name": "other"}, **headers), 422)
    assert post(api, "/v1/jobs?dry_run=true", {"problem": TINY}).json()["method"] == "coordinate_descent"
    assert post(api, "/v1/batches", {"jobs": 2 * [{"problem": TINY}]}, **WAIT).json()["counts"]["completed"] == 2
    assert post(api, job["links"]["predict"], {"A": [[2, 1]]}).json()["predictions"] == pytest.approx([4])


def test_refusals_are_the_same(api):
    for path, body in ("/v1/jobs", {"problem": TINY | {"b": [1, None]}}), ("/v1/jobs/job_absent/predict", {}):
        small = api.post(path, json=body)
        assert problem_details(post(api, path, body), small.status_code) == small.json()


def test_a_parser_that_died_is_replaced(server, api):
    post(api, "/v1/jobs", {"problem": TINY}).raise_for_status()
    killed = parsers(server)
    for parser in killed:
        parser.kill()
    eventually(lambda: not any(map(alive, killed)))
    assert killed
    assert post(api, "/v1/jobs", {"problem": TINY}).status_code == 202
