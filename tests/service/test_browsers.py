"""A server without keys cannot be driven by a web page from elsewhere."""

import pytest

from tests.support.api import TINY, problem_details


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "rebound.example"},
        {"Host": "rebound.example:8000", "Origin": "http://rebound.example:8000"},
        {"Host": "localhost.rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "[broken"},
    ],
    ids=str,
)
def test_another_origin_or_name_is_refused(api, headers):
    before = api.read("/v1/jobs", limit=1)
    for response in api.post("/v1/jobs", json={"problem": TINY}, headers=headers), api.get("/v1/jobs", headers=headers):
        assert problem_details(response, 403)["errors"][0]["pointer"] == f"/header/{next(iter(headers)).lower()}"
    assert api.read("/v1/jobs", limit=1) == before


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:9000", "127.0.0.1:8000", "[::1]:8000"])
def test_its_own_pages_work_under_any_loopback_name(api, host):
    assert api.post("/v1/jobs", json={"problem": TINY}, headers={"Host": host, "Origin": f"http://{host}"}).is_success
