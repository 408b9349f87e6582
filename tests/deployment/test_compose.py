"""The compose file's own commands, settings and health checks, run as processes against a real Redis.

Only what containers would isolate is replaced: host names, ports and the volumes' paths.
"""

import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from proxserve.store.connection import Connection
from proxserve.store.presence import Presence
from tests.support.api import ENDLESS, TINY, Api, problem_details, random_lasso
from tests.support.cluster import needs_redis
from tests.support.processes import PROGRAM, ROOT, Process, clean_environment, eventually, free_port


def services(variables):
    text = (ROOT / "docker-compose.yml").read_text()
    return yaml.safe_load(re.sub(r"\$\{(\w+):-([^}]*)\}", lambda use: variables.get(use[1], use[2]), text))["services"]


SERVICES = services({})


class Deployment:
    def __init__(self, folder, variables=None):
        self._services = services(variables or {})
        self._folder, self.redis_port, self.api_port = folder, free_port(), free_port()

    def _environment(self, name):
        settings = {key: str(value or "") for key, value in self._services[name].get("environment", {}).items()}
        local = {
            "redis:6379": f"127.0.0.1:{self.redis_port}",
            "/data": str(self._folder / "volume"),
        }
        for theirs, ours in local.items():
            settings = {key: value.replace(theirs, ours) for key, value in settings.items()}
        path = f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}"
        return (
            clean_environment()
            | settings
            | {"PATH": path, "PROXSERVE_HOST": "127.0.0.1", "PROXSERVE_PORT": str(self.api_port)}
        )

    def start(self, name):
        home = self._folder / name
        home.mkdir(exist_ok=True)
        isolation = ["--port", str(self.redis_port), "--bind", "127.0.0.1"] if name == "redis" else []
        return Process(SERVICES[name]["command"] + isolation, home, self._environment(name))

    def healthy(self, name):
        form, *words = SERVICES[name]["healthcheck"]["test"]
        script = (words[0] if form == "CMD-SHELL" else shlex.join(words)).replace(
            "redis-cli", f"redis-cli -p {self.redis_port}"
        )
        return subprocess.run(["sh", "-c", script], env=self._environment(name), capture_output=True).returncode == 0


@needs_redis
def test_the_services_run_together_scale_and_survive_restarts(tmp_path):
    deployment = Deployment(tmp_path)
    with ExitStack() as stack, Api(f"http://127.0.0.1:{deployment.api_port}") as api:

        def up(name):
            assert not deployment.healthy(name)
            process = stack.enter_context(deployment.start(name))
            eventually(lambda: deployment.healthy(name), seconds=120)
            return process

        redis = up("redis")
        up("api")
        problem_details(api.get("/readyz"), 503)
        early = api.submit(random_lasso(40, 700))
        first_worker = up("worker")
        early = api.ended(early)
        assert early["result"]["termination"] == "optimal"

        long_job = api.submit(TINY, ENDLESS)
        eventually(lambda: api.iterating(long_job))
        stack.enter_context(deployment.start("worker"))
        eventually(lambda: api.read("/readyz")["workers"] == 2)
        assert api.solve(TINY)["status"] == "completed"
        first_worker.popen.terminate()
        assert first_worker.popen.wait(30) == 0
        eventually(lambda: api.iterating(long_job, attempt=2))

        redis.popen.kill()
        redis.popen.wait()
        refused = api.post("/v1/jobs", json={"problem": TINY})
        problem_details(refused, 503)
        assert refused.headers["retry-after"]
        up("redis")
        assert api.ended(early) == early
        assert api.cancel(long_job)["status"] == "cancelled"
        assert api.solve(TINY)["status"] == "completed"
        Presence(Connection(f"redis://127.0.0.1:{deployment.redis_port}"), 0).clear()
        eventually(lambda: deployment.healthy("worker"))


def test_only_the_api_is_published_and_only_on_loopback():
    assert {name: service["ports"] for name, service in SERVICES.items() if "ports" in service} == {
        "api": [f"127.0.0.1:8000:{SERVICES['api']['environment']['PROXSERVE_PORT']}"]
    }


@pytest.mark.parametrize(
    ("settings", "starts"), [({}, False), ({"API_KEYS": "team:key"}, True), ({"ALLOW_ANONYMOUS": "true"}, True)]
)
def test_publishing_beyond_loopback_needs_keys_or_a_choice(tmp_path, settings, starts):
    given = {f"PROXSERVE_{name}": value for name, value in (settings | {"PUBLISH_HOST": "0.0.0.0"}).items()}
    with Deployment(tmp_path, given).start("api") as api:
        eventually(lambda: api.output.endswith("\n"))
        assert ("is listening" in api.output, "set PROXSERVE_API_KEYS" in api.output) == (starts, not starts)


def test_the_roles_share_the_volume_that_holds_their_arrays():
    for role in "api", "worker":
        assert SERVICES[role]["volumes"] == ["blobs:/data"]
        assert SERVICES[role]["environment"]["PROXSERVE_BLOB_URL"].startswith("/data/")
