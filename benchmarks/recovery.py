"""A large batch, what the store keeps for a job, and the time to recover from a lost worker."""

import time
from contextlib import suppress
from time import perf_counter

import numpy as np
import psutil

from benchmarks.report import Finding, print_header, print_row
from benchmarks.servers import TINY, WAIT, fresh_server, resident_bytes

BATCH_JOBS = 10_000


def _batch() -> None:
    with fresh_server() as server:
        store, client = server.role("valkey").pid, server.client
        idle, started = resident_bytes(store, "VmRSS"), perf_counter()
        batch = client.post("/v1/batches", json={"jobs": [{"problem": TINY}] * BATCH_JOBS}).raise_for_status().json()
        accepted = perf_counter() - started
        while batch["status"] != "completed":
            batch = client.get(batch["links"]["self"], headers=WAIT).json()
        if batch["counts"]["completed"] != BATCH_JOBS:
            raise SystemExit(f"not every job of the batch completed: {batch['counts']}")
        print_row(f"{BATCH_JOBS:,} tiny jobs: accepted, ended", f"{accepted:.1f} s, {perf_counter() - started:.0f} s")
        print_row(
            "The store's memory for each", f"{(resident_bytes(store, 'VmRSS') - idle) / BATCH_JOBS / 1000:.1f} kB"
        )


def _recovery(whole_worker: bool) -> float:
    """A frozen worker stands for a lost machine, which nothing reports; the second worker is a new one."""
    with fresh_server(log_level="error") as server:
        A, client = np.random.default_rng(0).standard_normal((100, 100_000)), server.client
        endless = {"problem": server.uploaded(TINY | {"A": A, "b": A[:, 0]}), "solver": {"method": "fista", "tol": 0}}
        link = client.post("/v1/jobs", json=endless).json()["links"]["self"]

        def wait_for(field: str, least: int) -> None:
            while not (job := client.get(link).json())["progress"] or (job["progress"] | job)[field] < least:
                time.sleep(0.02)

        wait_for("seconds", 2)
        solver = server.solver
        victims = [solver.parent(), solver] if whole_worker else [solver]
        started = perf_counter()
        for victim in victims:
            victim.suspend() if whole_worker else victim.kill()
        wait_for("attempt", 2)
        for victim in victims if whole_worker else ():
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        while client.get(link).json()["status"] != "running":
            time.sleep(0.02)
        return perf_counter() - started


def report() -> list[Finding]:
    print_header("With one solver process", "")
    _batch()
    killed, lost = _recovery(whole_worker=False), _recovery(whole_worker=True)
    print_row("Running again after its solver process is killed", f"{killed:.1f} s")
    print_row("Running again after its worker falls silent", f"{lost:.1f} s")
    return [Finding("Running again after a lost worker", max(killed, lost), 30, is_cost=True, unit=" s")]
