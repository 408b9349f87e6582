"""The peak memory of solves, beside the estimate by which the API refuses a job. Needs Linux's /proc."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy import sparse

from benchmarks.worker import resident_bytes
from proxserve import solve
from proxserve.arrays import Array, Matrix
from proxserve.schema.submission import parse_submission
from proxserve.solver.planning.memory import estimated_bytes
from worker.warmup import warm_up

LEAST_RATIO, MOST_RATIO = 0.7, 3.0
# A path grows until its last λ, so it is given the time to get there.
SECONDS, PATH_SECONDS = 3, 30
POLL_SECONDS = 0.05
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Fields = dict[str, Any]


def _normal(*shape: int) -> Array:
    return np.random.default_rng(shape).standard_normal(shape)


def _scattered(rows: int, columns: int, count: int) -> Matrix:
    rng = np.random.default_rng(0)
    places = rng.integers(rows, size=count, dtype=np.int32), rng.integers(columns, size=count, dtype=np.int32)
    return sparse.csc_array((_normal(count), places), shape=(rows, columns))


def _lasso(A: Matrix, **strength: Any) -> Fields:
    return {"kind": "lasso", "A": A, "b": _normal(A.shape[0])} | (strength or {"lambda_ratio": 0.5})


def _completion(rows: int, columns: int, count: int, ratio: float) -> Fields:
    return {"kind": "matrix_completion", "observed": _scattered(rows, columns, count), "lambda_ratio": ratio}


def _composite(shape: list[int], *terms: Fields) -> Fields:
    return {"kind": "composite", "shape": shape, "terms": list(terms)}


CASES: dict[str, Callable[[], Fields]] = {
    "Least squares, dense 10,000 × 2,000": lambda: _lasso(_normal(10_000, 2000), kind="least_squares"),
    "Lasso with cv, dense 10,000 × 3,000": lambda: _lasso(
        _normal(10_000, 3000), cv={}, path={"count": 3, "min_ratio": 0.5}
    ),
    "Lasso, sparse 50,000 × 10⁶, 10⁷ entries": lambda: _lasso(_scattered(50_000, 10**6, 10**7)),
    "Lasso at 10,000 λ, dense 500 × 1,000": lambda: _lasso(_normal(500, 1000), path={"count": 10_000}),
    "Multinomial, 10⁵ columns, 20 classes": lambda: (
        _lasso(_scattered(2000, 10**5, 10**5)) | {"kind": "glm", "loss": "multinomial", "b": np.arange(2000) % 20}
    ),
    "Completion, 20,000 × 5,000, 4·10⁶ entries": lambda: _completion(20_000, 5000, 4 * 10**6, 0.9),
    "Completion, 10⁶ × 50, 100 entries": lambda: _completion(10**6, 50, 100, 0.5),
    "Quadratic program, 500,000 variables, banded": lambda: {
        "kind": "quadratic_program",
        "P": sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(500_000, 500_000)),
        "q": _normal(500_000),
        "lower": 0,
    },
    "Denoising, 1,000 × 1,000": lambda: {
        "kind": "prox",
        "point": _normal(1000, 1000),
        "terms": [{"type": "total_variation"}],
    },
    "Robust PCA, 700 × 700": lambda: _composite(
        [700, 700], {"type": "nuclear"}, {"type": "l1", "b": _normal(700, 700), "weight": 0.05}
    ),
    "Hinge loss, sparse 50,000 × 50,000, 5·10⁵ entries": lambda: _composite(
        [50_000], {"type": "hinge", "A": _scattered(50_000, 50_000, 500_000), "labels": 1}, {"type": "l1"}
    ),
    "12 norms of 300,000 variables": lambda: _composite([300_000], *({"type": "l2", "b": i} for i in range(12))),
    "10,000 terms of two variables each": lambda: _composite(
        [10_001], *({"type": "l2", "indices": [i, i + 1], "b": i} for i in range(10_000))
    ),
}


def _solve_here(label: str) -> None:
    """Print the growth of this process's memory, and the estimate."""
    warm_up()
    pid = psutil.Process().pid
    idle, problem = resident_bytes(pid, "VmRSS"), CASES[label]()
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak of generating the data.
    solve(problem, {"time_limit": PATH_SECONDS if "path" in problem else SECONDS})
    growth = resident_bytes(pid, "VmHWM") - idle
    submission = parse_submission({"problem": problem})
    print(growth, estimated_bytes(submission.problem, submission.solver))


def _measured_and_estimated(label: str) -> tuple[int, int]:
    """PIQP's process counts too. It may be gone by the end, so it is watched."""
    command, piqp = [sys.executable, "-m", "benchmarks.memory", label], 0
    environment = os.environ | ONE_THREAD
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[1], env=environment) as process:
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                children = psutil.Process(process.pid).children()
                # Until it has started its own program, a child shows the memory of its parent.
                piqp = max([piqp, *(resident_bytes(c.pid, "VmHWM") for c in children if c.cmdline() != command)])
            time.sleep(POLL_SECONDS)
        printed = process.communicate()[0]
    if process.returncode:
        raise SystemExit(f"the case {label!r} failed")
    growth, estimate = map(int, printed.split())
    return growth + piqp, estimate


def report() -> bool:
    """Print the table; true if each estimate is from LEAST_RATIO to MOST_RATIO times what was measured."""
    print(f"Above a warm process, data included, on one thread, within {SECONDS} s, or {PATH_SECONDS} s for a path\n")
    print("| Job | Measured, MB | Estimated, MB | Ratio |\n| --- | ---: | ---: | ---: |")
    ratios = []
    for label in CASES:
        measured, estimate = _measured_and_estimated(label)
        ratios.append(estimate / measured)
        print(f"| {label} | {measured / 1e6:,.0f} | {estimate / 1e6:,.0f} | {ratios[-1]:.2f} |", flush=True)
    print()
    return all(LEAST_RATIO <= ratio <= MOST_RATIO for ratio in ratios)


if __name__ == "__main__":
    if sys.argv[1:]:
        _solve_here(sys.argv[1])
    else:
        sys.exit(0 if report() else 1)
