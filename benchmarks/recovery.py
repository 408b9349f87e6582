"""What a job's safety costs: latency by the way of syncing, a large batch, checkpoints, and the time to recover."""

import os
import statistics
import time
from contextlib import suppress
from time import perf_counter
from typing import Any

import httpx
import numpy as np
import psutil

from benchmarks.worker import fresh_server, resident_bytes, solved, upload

TINY = {"kind": "lasso", "A": [[1, 0], [0, 2]], "b": [3, 0.1], "lambda": 1}
WAIT = {"Prefer": "wait=60"}
TINY_JOBS, BATCH_JOBS, REPEATS = 500, 10_000, 5
LONGEST_RECOVERY_SECONDS = 30


def _latency(fsync: str) -> float:
    with fresh_server(fsync=fsync) as (client, _):
        times = []
        for _ in range(TINY_JOBS):
            started = perf_counter()
            solved(client, TINY)
            times.append(perf_counter() - started)
    return statistics.median(times)


def _batch() -> tuple[float, float, float]:
    """Seconds to accept it and to finish it, and the store's bytes for each job."""
    with fresh_server() as (client, pid):
        store = next(role for role in psutil.Process(pid).parents()[1].children() if "valkey" in role.name())
        idle, started = resident_bytes(store.pid, "VmRSS"), perf_counter()
        batch = client.post("/v1/batches", json={"jobs": [{"problem": TINY}] * BATCH_JOBS}).raise_for_status().json()
        accepted = perf_counter() - started
        while batch["status"] != "completed":
            batch = client.get(batch["links"]["self"], headers=WAIT).json()
        if batch["counts"]["completed"] != BATCH_JOBS:
            raise SystemExit(f"not every job of the batch completed: {batch['counts']}")
        return accepted, perf_counter() - started, (resident_bytes(store.pid, "VmRSS") - idle) / BATCH_JOBS


def _long_job(client: httpx.Client, iterations: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    arrays = {"A": upload(client, rng.standard_normal((100, 100_000))), "b": upload(client, rng.standard_normal(100))}
    solver = {"method": "fista", "tol": 0, "max_iter": iterations}
    return {"problem": {"kind": "lasso", "lambda_ratio": 0.01, **arrays}, "solver": solver}


def _checkpoint_cost() -> float:
    with fresh_server() as (often, _), fresh_server(checkpoint_seconds=1e6) as (never, _):
        bodies = {client: _long_job(client, 1000) for client in (often, never)}

        def seconds(client: httpx.Client) -> float:
            return float(client.post("/v1/jobs", json=bodies[client], headers=WAIT).json()["result"]["seconds"])

        return statistics.median(seconds(often) / seconds(never) for _ in range(REPEATS))


def _recovery(whole_worker: bool) -> float:
    """A frozen worker stands for a lost machine, which nothing reports; the second worker is a new one."""
    with fresh_server() as (client, pid):
        link = client.post("/v1/jobs", json=_long_job(client, 10**9)).json()["links"]["self"]

        def wait_for(field: str, least: int) -> None:
            while not (job := client.get(link).json())["progress"] or (job["progress"] | job)[field] < least:
                time.sleep(0.02)

        wait_for("seconds", 2)
        solver = psutil.Process(pid)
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


def report() -> bool:
    """Print the table; true if a lost worker's job is soon running again."""
    print(f"The service, with one solver process on {os.cpu_count()} cores\n\n| What | Figure |\n| --- | ---: |")
    for fsync in "everysec", "always":
        print(f"| A tiny job, POST to result, `{fsync}` | {1000 * _latency(fsync):.1f} ms |", flush=True)
    accepted, ended, record_bytes = _batch()
    print(f"| A batch of {BATCH_JOBS:,} tiny jobs: accepted, ended | {accepted:.1f} s, {ended:.0f} s |")
    print(f"| The store's memory for each | {record_bytes / 1000:.1f} kB |", flush=True)
    print(f"| FISTA on 10⁵ variables, with checkpoints over without | {_checkpoint_cost():.3f} |", flush=True)
    killed, lost = _recovery(whole_worker=False), _recovery(whole_worker=True)
    print(f"| Running again after its solver process is killed | {killed:.1f} s |")
    print(f"| Running again after its worker falls silent | {lost:.1f} s |")
    return max(killed, lost) < LONGEST_RECOVERY_SECONDS
