"""Real servers to measure. Needs Linux's /proc."""

import io
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import orjson
import psutil
from scipy import sparse

TINY = {"kind": "lasso", "A": [[1, 0], [0, 2]], "b": [3, 0.1], "lambda": 1}
WAIT = {"Prefer": "wait=60"}


@dataclass(frozen=True)
class Server:
    client: httpx.Client
    launcher: psutil.Process
    folder: Path

    def role(self, word: str) -> psutil.Process:
        return next(child for child in self.launcher.children() if word in " ".join(child.cmdline()[:4]))

    @property
    def solver(self) -> psutil.Process:
        return self.role("-m worker").children()[0]

    def lean_connection(self) -> HTTPConnection:
        """For times so short that httpx's own would count."""
        return HTTPConnection(self.client.base_url.host, self.client.base_url.port)

    def upload(self, array: Any) -> dict[str, str]:
        file = io.BytesIO()
        (sparse.save_npz if sparse.issparse(array) else np.save)(file, array)
        return {"dataset": self.client.post("/v1/datasets", content=file.getvalue()).raise_for_status().json()["id"]}

    def uploaded(self, problem: dict[str, Any]) -> dict[str, Any]:
        """With references in place of its arrays."""
        return {
            name: self.upload(value) if np.ndim(value) and hasattr(value, "dtype") else value
            for name, value in problem.items()
        }

    def result(self, problem: dict[str, Any], solver: dict[str, Any] | None = None) -> dict[str, Any]:
        """It must be `optimal`, unless `solver` is given."""
        job = self.client.post("/v1/jobs", json={"problem": problem, "solver": solver}, headers=WAIT).json()
        if not job.get("result") or (solver is None and job["result"]["termination"] != "optimal"):
            raise SystemExit(f"the job did not end optimal: {job}")
        return dict(job["result"])

    def finish_batch(self, bodies: list[dict[str, Any]]) -> str:
        batch = self.client.post("/v1/batches", content=orjson.dumps({"jobs": bodies}), headers=WAIT).json()
        while batch["status"] != "completed":
            batch = self.client.get(batch["links"]["self"], headers=WAIT).json()
        if batch["counts"]["completed"] != len(bodies):
            raise SystemExit(f"not every job of the batch completed: {batch['counts']}")
        return str(batch["id"])


@contextmanager
def fresh_server(environment: dict[str, str] | None = None, **settings: object) -> Iterator[Server]:
    """By default with one solver process, on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        command = [str(Path(sys.executable).with_name("proxserve")), "serve", "--port", "0", "--data-dir", folder]
        settings = {"workers": 1, "threads": 1, "redis_url": "", "blob_url": "", **settings}
        variables = {f"PROXSERVE_{name.upper()}": str(value) for name, value in settings.items()}
        variables = os.environ | variables | (environment or {})
        with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as launcher:
            try:
                url = next(found[1] for line in launcher.stdout or () if (found := re.search(r"ready at (\S+)", line)))
                with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                    yield Server(client, psutil.Process(launcher.pid), Path(folder))
            finally:
                launcher.terminate()
                launcher.communicate()


def ask(connection: HTTPConnection, path: str, body: bytes | None = None, **headers: str) -> bytes:
    connection.request("POST" if body else "GET", path, body, headers)
    reply = connection.getresponse()
    if reply.status >= 300:
        raise SystemExit(f"{path} was answered with {reply.status}: {reply.read()!r}")
    return reply.read()


def resident_bytes(pid: int, field: str) -> int:
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition(field + ":")[2].split()[0])


def forget_peak(pid: int) -> None:
    Path(f"/proc/{pid}/clear_refs").write_text("5")
