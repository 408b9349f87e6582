"""A real worker's extra memory, and what its first job after readiness pays. Needs Linux's /proc."""

import io
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
from scipy import sparse

from benchmarks.problems import Case

# Below this, what any job costs (library pages, the lease thread, buffers) outweighs the data.
SMALLEST_JUDGED_BYTES = 10 * 10**6


@contextmanager
def fresh_server(**settings: object) -> Iterator[tuple[httpx.Client, int]]:
    """A client, and the process id of the server's one solver."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(sys.executable).with_name("proxserve")
        command = [str(program), "serve", "--port", "0", "--workers", "1", "--data-dir", folder]
        environment = os.environ | {"PROXSERVE_THREADS": "1", "PROXSERVE_REDIS_URL": "", "PROXSERVE_BLOB_URL": ""}
        environment |= {f"PROXSERVE_{name.upper()}": str(value) for name, value in settings.items()}
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as launcher:
            try:
                url = next(found[1] for line in launcher.stdout or () if (found := re.search(r"ready at (\S+)", line)))
                (solver,) = (child for role in psutil.Process(launcher.pid).children() for child in role.children())
                with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                    yield client, solver.pid
            finally:
                launcher.terminate()
                launcher.communicate()


def upload(client: httpx.Client, array: Any) -> dict[str, str]:
    file = io.BytesIO()
    (sparse.save_npz if sparse.issparse(array) else np.save)(file, array)
    return {"dataset": client.post("/v1/datasets", content=file.getvalue()).raise_for_status().json()["id"]}


def solved(client: httpx.Client, problem: dict[str, Any]) -> float:
    """The seconds that the job reports."""
    job = client.post("/v1/jobs", json={"problem": problem}, headers={"Prefer": "wait=60"}).json()
    if job["result"]["termination"] != "optimal":
        raise SystemExit(f"the job did not end optimal: {job}")
    return float(job["result"]["seconds"])


def resident_bytes(pid: int, field: str) -> int:
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition(field + ":")[2].split()[0])


def report(cases: Iterable[Case]) -> bool:
    """Print the table; true if the extra memory stays under twice the data."""
    print("Through HTTP, on a new server each time\n")
    print("| Lasso | λ/λ_max | Data, MB | Extra memory, MB | Extra / data | First job, ms | Second job, ms |")
    print("| --- |" + " ---: |" * 6)
    within = True
    for case in cases:
        with fresh_server() as (client, pid):
            problem = {
                "kind": "lasso",
                "A": upload(client, case.A),
                "b": upload(client, case.b),
                "lambda": case.strength,
            }
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # Resets the peak to the present size.
            idle = resident_bytes(pid, "VmRSS")
            first = solved(client, problem)
            extra = resident_bytes(pid, "VmHWM") - idle - case.data_bytes
            second = solved(client, problem)
        within &= extra < 2 * max(case.data_bytes, SMALLEST_JUDGED_BYTES)
        ratio = f"{extra / case.data_bytes:.2f}" if case.data_bytes >= SMALLEST_JUDGED_BYTES else "–"
        cells = f"{case.data_bytes / 1e6:.2f} | {extra / 1e6:.0f} | {ratio} | {1000 * first:.0f} | {1000 * second:.0f}"
        print(f"| {case.label} | {case.ratio:g} | {cells} |", flush=True)
    return within
