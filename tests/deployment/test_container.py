"""What a container does to a process, made with namespaces: limits, a read-only root, and being its first."""

import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from proxserve.runtime.settings import Settings
from service.launch.resources import listen
from tests.support.api import TINY, problem_details
from tests.support.cluster import Cluster, needs_redis
from tests.support.processes import PROGRAM, ROOT, Server, alive, eventually

PRIVATELY = ["unshare", "--mount", "--map-root-user"]
LIMITS = {
    "version 2": "echo 50000 100000 > cpu.max && echo 1073741824 > memory.max",
    "version 1": "mkdir cpu memory && echo 50000 > cpu/cpu.cfs_quota_us && echo 100000 > cpu/cpu.cfs_period_us"
    " && echo 1073741824 > memory/memory.limit_in_bytes",
}
LARGE = {"kind": "composite", "shape": [10**7], "terms": [{"type": "l2"}, {"type": "l1"}]}


def can_confine():
    with suppress(FileNotFoundError):
        return subprocess.run([*confined(LIMITS["version 2"]), "true"], capture_output=True).returncode == 0


def confined(limits, *more):
    """The machine's own control groups are hidden from it, not changed."""
    steps = "mount -t tmpfs tmpfs /sys/fs/cgroup", f"(cd /sys/fs/cgroup && {limits})", *more, 'exec "$@"'
    return [*PRIVATELY, "sh", "-c", " && ".join(steps), "-"]


def own_limits():
    return LIMITS["version 1" if ":memory:" in Path("/proc/self/cgroup").read_text() else "version 2"]


needs_namespaces = pytest.mark.skipif(not can_confine(), reason="this user cannot mount a private file system")


@needs_namespaces
def test_serve_runs_in_a_pod_with_limits_a_service_link_and_a_read_only_root_and_waits_for_its_worker(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    read_only = [f"mount --bind -o ro '{folder}' '{folder}'" for folder in (ROOT, home)]
    variables = f"export HOME='{home}' XDG_CACHE_HOME='{home}' NUMBA_CACHE_DIR='{home}'"
    wrapper = confined(own_limits(), *read_only, variables)
    with Server(tmp_path, workers=None, wrapper=wrapper, port="tcp://127.0.0.1:8000") as server:
        assert server.api.solve(TINY)["status"] == "completed"
        assert server.api.read("/v1/queue")["solver_processes"] == 1
        assert server.child("worker").environ()["OPENBLAS_NUM_THREADS"] == "1"
        refusal = server.api.post("/v1/jobs", json={"problem": LARGE})
        assert "limit of 1.0 GiB" in problem_details(refusal, 422)["detail"]

        api, worker = server.child("service.server"), server.child("worker")
        worker.suspend()
        server.popen.terminate()
        eventually(lambda: not alive(api))
        assert alive(worker)
        assert (server.press_ctrl_c(), alive(worker)) == (0, False)


@needs_namespaces
@pytest.mark.parametrize(
    ("groups", "limits", "found"),
    [
        ("0::/pod/app", LIMITS["version 2"], "1 1073741824"),
        ("0::/pod/app", "mkdir -p pod/app && echo max > pod/app/memory.max && echo 7 > pod/memory.max", "64 7"),
        ("4:memory:/docker/1\n2:cpu,cpuacct:/docker/1", LIMITS["version 1"], "1 1073741824"),
        ("0::/", "echo 150000 100000 > cpu.max && echo max > memory.max", "2 None"),
        ("1:cpu:/", "mkdir cpu && echo -1 > cpu/cpu.cfs_quota_us && echo 100000 > cpu/cpu.cfs_period_us", "64 None"),
    ],
)
def test_the_limits_of_either_version_are_read(groups, limits, found):
    script = (
        "import os, runpy; os.sched_getaffinity = lambda _: range(64);"
        f"module = runpy.run_path({str(ROOT / 'proxserve/runtime/container.py')!r});"
        "print(module['usable_cores'](), module['memory_limit']())"
    )
    own = "mount -t tmpfs tmpfs /proc && mkdir /proc/self", f"echo '{groups}' > /proc/self/cgroup"
    command = [*confined(limits, *own), Path(PROGRAM).with_name("python"), "-S", "-c", script]
    assert subprocess.check_output(command, text=True).strip() == found


@needs_redis
@needs_namespaces
def test_a_worker_as_the_first_process_stops_while_it_warms_up_and_keeps_to_its_memory(tmp_path):
    with Cluster(tmp_path) as cluster:
        cluster.redis()
        first = cluster.start("first", [*PRIVATELY, "--pid", "--fork", PROGRAM, "worker"])
        (worker,) = eventually(psutil.Process(first.popen.pid).children)
        eventually(lambda: "llvmlite" in Path(f"/proc/{worker.pid}/maps").read_text())
        worker.send_signal(signal.SIGTERM)
        assert first.popen.wait(30) == 0

        cluster.start("limited", [*confined(own_limits()), PROGRAM, "worker"])
        job = cluster.api().client.solve(LARGE)
        assert (job["attempt"], "limit of 1.0 GiB" in job["error"]["detail"]) == (1, True)


def test_a_service_link_is_no_port(monkeypatch):
    monkeypatch.setenv("PROXSERVE_PORT", "tcp://127.0.0.1:80")
    assert Settings().port == 8000


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="there is no IPv6")
def test_listening_at_any_ipv6_address_takes_ipv4_too():
    with listen("::", 0) as listener, socket.create_connection(("127.0.0.1", listener.getsockname()[1])) as client:
        assert listener.accept()[0].getpeername()[1] == client.getsockname()[1]
