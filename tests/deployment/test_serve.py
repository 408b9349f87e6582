"""`proxserve serve`, with real processes and real signals."""

import json
import re
import socket
import stat
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from tests.support.api import ENDLESS, TINY, random_lasso
from tests.support.processes import Server, alive, eventually, run_program

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc or the parent-death signal")


def one_line(result):
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    return line


def ready(api):
    with suppress(httpx.TransportError):
        return api.get("/readyz").status_code == 200
    return False


def test_ctrl_c_leaves_no_process_and_the_next_start_has_everything(tmp_path):
    for name in "service", "worker", "proxserve":
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported from the current folder')")
    data = "a folder #1, with a name too long for a socket's path " + "x" * 100
    with Server(tmp_path, data, workers=1) as server:
        api = server.api
        dataset, done = api.upload(b"a,y\n1,2\n3,5\n"), api.solve(random_lasso(30, 600))
        trace = api.read(done["links"]["trace"])
        running, queued = api.submit(TINY, ENDLESS), api.submit(TINY, priority="low")
        stream = api.events(running)
        next(event for event in stream if event["event"] == "trace")
        family = server.family()
        assert len(family) >= 5
        assert server.press_ctrl_c() == 0
        assert list(filter(alive, family)) == []
        assert "done" not in [event["event"] for event in stream]
        assert not re.search(r'Traceback|"level"', server.output)

    with Server(tmp_path, data) as server:
        api = server.api
        assert (api.ended(done), api.read(done["links"]["trace"])) == (done, trace)
        assert api.read(f"/v1/datasets/{dataset['id']}") == dataset
        assert api.ended(queued)["status"] == "completed"
        assert eventually(lambda: api.iterating(running, attempt=2))


@linux_only
def test_killing_the_launcher_kills_its_children_and_loses_no_job(tmp_path):
    with Server(tmp_path, workers=1, lease_seconds=1) as server:
        running = server.api.submit(TINY, ENDLESS)
        eventually(lambda: server.api.iterating(running))
        queued, family = server.api.submit(TINY), server.family()
        server.popen.kill()
        eventually(lambda: not any(map(alive, family)))

    with Server(tmp_path) as server:
        assert server.api.ended(queued)["status"] == "completed"
        assert eventually(lambda: server.api.iterating(running, attempt=2))


def test_the_service_outlives_the_death_of_each_of_its_parts(tmp_path):
    with Server(tmp_path, lease_seconds=2) as server:
        api = server.api
        job = api.submit(TINY, ENDLESS)
        events = api.events(job)
        next(event for event in events if event.get("id") == "100")
        for solver in server.solvers():
            solver.kill()
        next(event for event in events if event["data"].get("attempt") == 2)
        assert int(next(event["id"] for event in events if event["event"] == "trace")) > 100
        events.close()
        api.cancel(job)

        for word in "worker", "service.server", "valkey-server":
            victim = server.child(word)
            victim.kill()
            eventually(lambda victim=victim: not alive(victim))
            eventually(lambda: ready(api))
            assert api.solve(TINY)["status"] == "completed"
        assert api.read(job["links"]["self"])["status"] == "cancelled"


@linux_only
def test_only_workers_load_numba(server):
    def loads_numba(process):
        return "llvmlite" in Path(f"/proc/{process.pid}/maps").read_text()

    server.api.solve(TINY)
    assert not loads_numba(server.child("service.server"))
    assert [loads_numba(solver) for solver in server.solvers()] == [True, True]


def test_the_embedded_store_is_private(server):
    store = server.child("valkey-server")
    assert store.net_connections("inet") == []
    (path,) = {Path(connection.laddr) for connection in store.net_connections("unix") if connection.laddr}
    assert stat.S_IMODE(path.parent.stat().st_mode) == 0o700


def test_the_request_that_the_start_suggests_is_solved(server):
    (request,) = re.findall(r"-d '(.*)'", server.output)
    assert server.api.solve_request(json.loads(request))["solution"] == {"x": [2, 0]}


def test_the_api_is_probed_without_the_stores_url(server, tmp_path):
    assert run_program("probe", "api", cwd=tmp_path, port=httpx.URL(server.url).port).returncode == 0


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} on 127.0.0.1 is already in use" in one_line(
            run_program("serve", "--port", port, cwd=tmp_path)
        )


def test_a_data_folder_that_another_instance_holds(server, tmp_path):
    line = one_line(run_program("serve", "--port", 0, "--data-dir", server.data, cwd=tmp_path))
    assert f"in use by another proxserve (process {server.popen.pid})" in line
    assert server.api.solve(TINY)["status"] == "completed"


@pytest.mark.parametrize(
    ("command", "settings", "cause"),
    [
        ("serve", {"data_dir": "a-file"}, "it is a file"),
        ("serve", {"workers": "many"}, "PROXSERVE_WORKERS"),
        ("serve", {"redis_url": "unix:///nowhere/socket"}, "cannot reach the store"),
        ("serve", {"api_keys": "team:secret,secret"}, "entry 2 should be TENANT:KEY"),
        ("serve", {"api_keys": "a:secret,b:secret"}, "the key of another tenant"),
        ("serve", {"api_keys": " , "}, "holds no TENANT:KEY"),
        ("serve", {"api_keys": "a:secret", "metrics_key": "secret"}, "also a tenant's key"),
        ("serve", {"host": "0.0.0.0"}, "--allow-anonymous"),
        ("serve", {"webhook_networks": "intranet"}, "PROXSERVE_WEBHOOK_NETWORKS"),
        ("serve", {"root_path": "solver?"}, "a path such as /solver"),
        ("serve", {"blob_url": "gs://bucket"}, "s3://BUCKET"),
        ("api", {}, "PROXSERVE_REDIS_URL is not set"),
        ("worker", {"redis_url": "localhost:6379"}, "redis://"),
    ],
)
def test_a_setting_that_cannot_be_used(tmp_path, command, settings, cause):
    (tmp_path / "a-file").touch()
    line = one_line(run_program(command, cwd=tmp_path, port=0, **settings))
    assert cause in line
    assert "secret" not in line
