"""Bad input gets problem details that point at the place, and nothing is queued."""

import json
import socket
from urllib.parse import urlsplit

import pytest

from tests.support.api import TINY, problem_details, random_lasso
from tests.support.processes import Server

GOOD = json.dumps({"problem": TINY}).encode()


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    settings = {
        "max_body_bytes": 10_000,
        "max_upload_bytes": 20_000,
        "max_iter": 5,
        "cors_origins": "https://app.example, https://b.example/",
    }
    with Server(tmp_path_factory.mktemp("strict"), workers=1, **settings) as running:
        yield running.api


@pytest.mark.parametrize(
    ("body", "status", "pointer", "cause"),
    [
        (b"", 400, "", "line 1 column 0"),
        (b'{"problem":\n  {"kind": }', 400, "", "line 2 column 12"),
        (b"\xff\xfe{}", 400, "", "not valid JSON"),
        (b'{"name": "\\ud800"}', 400, "", "not valid JSON"),
        (b"[" * 100_000, 400, "", "nesting is above the limit of 32"),
        (b"[]", 422, "", "JSON object"),
        (b"{}", 422, "/problem", "required"),
        (b'{"problem": 3}', 422, "/problem", "JSON object"),
        (b'{"problem": {}}', 422, "/problem/kind", "choose from 'least_squares', 'lasso'"),
        (GOOD.replace(b"0.1", b"NaN"), 422, "/problem/b/1", "missing"),
        (GOOD.replace(b"0.1", b"1e999"), 422, "/problem/b/1", "not finite"),
        (GOOD.replace(b"0.1", b'"' + b"x" * 10**6 + b'"'), 422, "/problem/b/1", "expected a number"),
        (GOOD[:-1] + b', "solvr": {}}', 422, "/solvr", "did you mean 'solver'"),
        (GOOD[:-1] + b', "priority": "urgent"}', 422, "/priority", "'high'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_body(api, body, status, pointer, cause):
    before = api.read("/v1/jobs", limit=1)
    (error,) = problem_details(api.post("/v1/jobs", content=body), status)["errors"]
    assert error["pointer"] == pointer
    assert cause in error["detail"]
    assert api.read("/v1/jobs", limit=1) == before


def test_many_faults_make_a_short_reply(api):
    problem = TINY | {f"{'x' * 1000}{number}": 1 for number in range(5000)}
    assert len(problem_details(api.post("/v1/jobs", json={"problem": problem}), 422)["errors"]) == 20


@pytest.mark.parametrize(
    ("method", "path", "status", "pointer"),
    [
        ("POST", "/v1/jobs?dryrun=true", 422, "/query/dryrun"),
        ("POST", "/v1/jobs?include=all", 422, "/query/include"),
        ("GET", "/v1/jobs?status=done", 422, "/query/status"),
        ("GET", "/v1/jobs?limit=0", 422, "/query/limit"),
        ("GET", "/v1/jobs?cursor=abc", 422, "/query/cursor"),
        ("GET", "/v1/jobs/job_0/trace?after=x", 422, "/query/after"),
        ("GET", "/v1/jobs/job_0/solution?format=xml", 422, "/query/format"),
        ("POST", "/v1/jobs/%F0%9F%99%82%00/cancel", 404, None),
        ("DELETE", "/v1/datasets/%E2%91%A0", 404, None),
        ("GET", "/v2/jobs", 404, None),
        ("PUT", "/v1/jobs", 405, None),
    ],
)
def test_a_bad_url(api, method, path, status, pointer):
    errors = problem_details(api.request(method, path, content=GOOD), status)["errors"]
    assert [error["pointer"] for error in errors] == ([pointer] if pointer else [])


def test_an_id_cannot_name_another_key(api):
    problem_details(api.get(api.solve(TINY)["links"]["self"] + ":trace"), 404)


@pytest.mark.parametrize("path", ["/v1/jobs", "/v1/datasets"])
def test_a_declared_length_past_the_limit_is_refused_before_the_body_is_sent(server, path):
    address = urlsplit(server.url)
    with socket.create_connection((address.hostname, address.port), timeout=30) as connection:
        connection.sendall(f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {10**12}\r\n\r\n".encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(("path", "limit"), [("/v1/jobs", "10,000"), ("/v1/datasets", "20,000")])
def test_a_body_past_the_limit(strict, path, limit, chunked):
    body = json.dumps({"problem": random_lasso(100, 100)}).encode()
    assert limit in problem_details(strict.post(path, content=iter([body]) if chunked else body), 413)["detail"]


def test_the_operators_limits_are_stated_and_reach_the_worker(strict):
    assert strict.read("/v1/catalog")["limits"]["max_body_bytes"] == 10_000
    assert strict.solve(TINY, {"tol": 0})["result"]["iterations"] == 5


def test_cors_is_off_unless_origins_are_named(api, strict):
    def allowed(client, origin):
        headers = {
            "Origin": origin,
            "Access-Control-Request-Method": "POST",
            "Access-Control-Request-Headers": "prefer",
        }
        return client.options("/v1/jobs", headers=headers).headers.get("access-control-allow-origin")

    assert allowed(strict, "https://b.example") == "https://b.example"
    assert allowed(strict, "https://other.example") is None
    assert allowed(api, "https://b.example") is None
    refusal = strict.post("/v1/jobs", content=b"{", headers={"Origin": "https://app.example"})
    assert "Location" in refusal.headers["access-control-expose-headers"]
