"""What a second core gains, as a thread or as a solver process; and the time from start to readiness."""

import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks import problems
from benchmarks.report import Finding, print_header, print_row
from benchmarks.servers import TINY, Server, fresh_server
from benchmarks.timing import median_seconds, milliseconds

Work = Callable[[Server], Callable[[], object]]


def _alone(problem: dict[str, Any], solver: dict[str, Any] | None = None) -> Work:
    return lambda server: partial(server.result, server.uploaded(problem), solver)


def _batch(problem: dict[str, Any], count: int) -> Work:
    return lambda server: partial(server.finish_batch, [{"problem": server.uploaded(problem)}] * count)


def _gains() -> None:
    (A, b), (tall, target) = problems.correlated(1000, 10_000, 0.6), problems.correlated(20_000, 1000, 0.9)
    wide = {"kind": "lasso", "A": A, "b": b, "lambda_ratio": 0.01}
    logistic = {"kind": "glm", "loss": "logistic", "A": tall, "b": np.sign(target), "lambda_ratio": 0.01}
    works = {
        "Thread: wide lasso": _alone(wide),
        "Thread: tall lasso": _alone(wide | {"A": tall, "b": target, "lambda_ratio": 0.001}),
        "Thread: tall logistic": _alone(logistic),
        "Thread: 100 FISTA steps": _alone(wide, {"method": "fista", "max_iter": 100}),
        "Process: 10 wide lassos": _batch(wide, 10),
        "Process: 5-fold cross-validation": _alone(wide | {"lambda_ratio": None, "cv": {}, "path": {"count": 20}}),
        "Process: 1,000 tiny jobs": _batch(TINY, 1000),
    }
    print_header("The second core, as a", "One core, ms", "Two, ms", "Gain")
    with fresh_server() as one, fresh_server(workers=2, threads="") as two:
        for label, work in works.items():
            before, after = median_seconds(work(one), work(two))
            print_row(label, milliseconds(before), milliseconds(after), f"{before / after:.2f}")


def _start(environment: dict[str, str]) -> float:
    started = perf_counter()
    with fresh_server(environment, workers=2):
        return perf_counter() - started


def report() -> list[Finding]:
    _gains()
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (_start({"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}) for _ in range(4))
    print(f"\nStart to readiness: {cold:.0f} s while the kernels are compiled, then {statistics.median(warm):.1f} s")
    return []
