"""Behind a real nginx, under a path, with the configuration that the docs give."""

import os
import re
import shutil
import socket
from urllib.parse import urlsplit

import httpx
import pytest

import proxserve
from tests.support.api import ENDLESS, TINY, Api, problem_details, random_lasso
from tests.support.browser import CHROMIUM, Console, chromium
from tests.support.cluster import status_of
from tests.support.processes import ROOT, Process, Server, eventually, free_port

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
(LOCATION,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.S)
FOLDERS = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))

pytestmark = pytest.mark.skipif(
    not (NGINX and CHROMIUM) and not os.environ.get("CI"), reason="needs nginx and Chromium"
)


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("proxy"), free_port()
    with Server(folder, workers=1, root_path="/solver/", keep_alive_seconds=1, grace_seconds=1) as server:
        location = LOCATION.replace("127.0.0.1:8000", urlsplit(server.url).netloc)
        (folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}"
            f"http {{ access_log off; {FOLDERS} server {{ listen 127.0.0.1:{port}; {location} }} }}"
        )
        server.origin = f"http://127.0.0.1:{port}"
        with Process([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder, {}), Api(server.origin) as api:
            eventually(lambda: status_of(f"{server.origin}/solver/readyz") == 200)
            server.outside = api
            yield server


def test_links_lead_through_the_proxy_and_events_are_not_held_back(proxied):
    api = proxied.outside
    made = [
        api.post("/solver/v1/jobs", json={"problem": TINY, "solver": ENDLESS}),
        api.post("/solver/v1/batches", json={"jobs": [{"problem": random_lasso(200, 300)}]}),
        api.post("/solver/v1/datasets", content=b"a,b\n1,2\n"),
    ]
    assert [api.read(reply.headers["location"])["id"] for reply in made] == [reply.json()["id"] for reply in made]
    job, batch, _ = (reply.json() for reply in made)
    events = api.events(job)
    next(event for event in events if event["event"] == "trace")
    api.cancel(job)
    assert [event["event"] for event in events][-1] == "done"
    assert api.ended(api.read(batch["links"]["jobs"])["items"][0])["result"]["termination"] == "optimal"
    assert api.read("/solver/openapi.json")["servers"] == [{"url": "/solver"}]
    with proxserve.Client(f"{proxied.origin}/solver") as client:
        assert client.solve(TINY).x.tolist() == [2, 0]


def test_the_prefix_may_be_left_on_or_taken_off(proxied):
    direct = proxied.url.removesuffix("/solver")
    for path in "/healthz", "/v1/jobs", "/console/main.js", "/", "/docs", "/swagger/swagger-ui.css":
        assert status_of(direct + path) == status_of(f"{direct}/solver{path}") == 200


def test_the_console_works_under_the_prefix(proxied):
    job = proxied.outside.expect(202, "POST", "/solver/v1/jobs", json={"problem": random_lasso(), "solver": ENDLESS})
    with chromium() as browser, Console(browser, f"{proxied.origin}/solver") as console:
        console.show(job)
        console.ends("Running")
        before = console.drawn("Convergence plot")
        eventually(lambda: console.drawn("Convergence plot") > before)
        console.button("Cancel").click()
        console.ends("Cancelled")


def test_an_idle_connection_is_kept_as_long_as_was_set(proxied):
    with socket.create_connection(("127.0.0.1", urlsplit(proxied.url).port), timeout=4) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert b"".join(iter(lambda: connection.recv(4096), b"")).endswith(b'{"status":"ok"}')


def test_an_upload_that_a_stop_cuts_off_is_told_to_try_again(proxied):
    def slowly():
        yield b"a,b\n"
        eventually(lambda: list(scratch.iterdir()))
        proxied.popen.terminate()
        eventually(lambda: not list(scratch.iterdir()))

    scratch = proxied.data / "blobs/scratch"
    with httpx.Client(trust_env=False) as client:
        response = client.post(f"{proxied.origin}/solver/v1/datasets", content=slowly())
    assert "stopping" in problem_details(response, 503)["detail"]
    assert response.headers["retry-after"]
    assert proxied.popen.wait(30) == 0
