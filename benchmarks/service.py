"""What the service adds to a solve: beside empty Celery tasks, and beside the same solve in this process."""

import statistics
from typing import Any

import numpy as np
import orjson

from benchmarks import problems
from benchmarks.bare import bare_solve
from benchmarks.empty_tasks import empty_task
from benchmarks.report import Finding, print_header, print_row
from benchmarks.servers import TINY, WAIT, Server, ask, fresh_server
from benchmarks.timing import median_seconds, milliseconds, timed
from proxserve import solve

TINY_JOBS, BATCH_JOBS = 1000, 2000
PAIRS = 15
BOOKKEEPING = {(1000, 5000): 500, (50, 100): 30_000}
"""Shapes, with their iterations."""


def _compared(what: str, ours: float, floor: float) -> float:
    print_row(what, milliseconds(ours), milliseconds(floor), f"{ours / floor:.2f}")
    return ours / floor


def _tiny_job(server: Server, task: Any, fsync: str) -> float:
    connection, body = server.lean_connection(), orjson.dumps({"problem": TINY})

    def job() -> None:
        if b'"solution":{"x":[2.0,0.0]}' not in ask(connection, "/v1/jobs?include=solution", body, **WAIT):
            raise SystemExit("the tiny job has another solution")

    times = median_seconds(job, lambda: task.delay().get(), fewest=TINY_JOBS)
    return _compared(f"A tiny job, POST to solution, `{fsync}`; an empty task", *times)


def _tiny_jobs(server: Server, task: Any) -> float:
    def tasks() -> None:
        for _ in range(BATCH_JOBS - 1):
            task.apply_async()
        task.delay().get()  # One process takes them in order.

    times = median_seconds(lambda: server.finish_batch([{"problem": TINY}] * BATCH_JOBS), tasks)
    return 1 / _compared(f"{BATCH_JOBS:,} tiny jobs in a batch; as many empty tasks", *times)


def _long_job(server: Server) -> float:
    A, b = problems.correlated(2000, 10_000, 0.6)
    problem = {"kind": "lasso", "A": A, "b": b, "lambda_ratio": 0.01}
    body = {"problem": server.uploaded(problem)}

    def job() -> None:
        server.client.post("/v1/jobs?include=solution", json=body, headers=WAIT).json()["solution"]

    times = median_seconds(job, lambda: solve(problem), fewest=PAIRS)
    return _compared("A lasso on an upload, POST to solution; in-process", *times)


def _bookkeeping(server: Server, rows: int, columns: int, iterations: int) -> float:
    """FISTA's own time in a worker, beside its bare iterations with no driver, trace, lease or checkpoint."""
    rng = np.random.default_rng(0)
    problem = {"kind": "lasso", "A": rng.standard_normal((columns, rows)).T, "b": rng.standard_normal(rows)}
    problem |= {"lambda": 1.0}
    solver, stored = {"method": "fista", "tol": 0, "max_iter": iterations}, server.uploaded(problem)
    pairs = [
        (server.result(stored, solver)["seconds"], timed(lambda: bare_solve(problem, solver))[0]) for _ in range(PAIRS)
    ]
    floor = statistics.median(bare for _, bare in pairs)
    ratio = statistics.median(own / bare for own, bare in pairs)
    return _compared(f"FISTA on {rows:,} × {columns:,} in a worker; its bare iterations", ratio * floor, floor)


def report() -> list[Finding]:
    print_header("Ours; the floor", "Ours, ms", "Floor, ms", "Ratio")
    with fresh_server(fsync="always") as server, empty_task(server.folder / "redis/socket") as task:
        _tiny_job(server, task, "always")
    with fresh_server() as server:
        with empty_task(server.folder / "redis/socket") as task:
            latency, throughput = _tiny_job(server, task, "everysec"), _tiny_jobs(server, task)
        long_job = _long_job(server)
        bookkeeping = {shape: _bookkeeping(server, *shape, iterations) for shape, iterations in BOOKKEEPING.items()}
    return [
        Finding("A tiny job, over an empty task", latency, 2.5, is_cost=True),
        Finding("Throughput of tiny jobs, over that of empty tasks", throughput, 0.5),
        Finding("A one-second job, over the solve in-process", long_job, 1.1, is_cost=True),
        *(
            Finding(f"Tracing, checkpoints and cancel checks, at {rows:,} × {columns:,}", ratio, 1.03, is_cost=True)
            for (rows, columns), ratio in bookkeeping.items()
        ),
    ]
