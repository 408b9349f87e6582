"""How time and memory grow with ten times the data, and listing with a hundred times the jobs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks import peaks, problems
from benchmarks.problems import normal
from benchmarks.report import Finding, print_header, print_row
from benchmarks.servers import TINY, Server, ask, fresh_server
from benchmarks.timing import median_seconds, milliseconds

FEW_JOBS, MANY_JOBS, BATCH_JOBS = 1000, 100_000, 9800
MOST_GROWTH = 15
"""For ten times the data, which also leaves the processor's caches."""

Fields = dict[str, Any]


def _regression(data: tuple[Any, Any], **fields: Any) -> Fields:
    return {"A": data[0], "b": np.sign(data[1]) if "loss" in fields else data[1], **fields}


def _program(size: int) -> Fields:
    P = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    return {"kind": "quadratic_program", "P": P, "q": normal(size), "lower": 0}


def _deconvolution(size: int) -> Fields:
    blur = {"type": "sum_squares", "A": {"operator": "convolution", "kernel": [0.2, 0.6, 0.2]}, "b": normal(size)}
    return {"kind": "composite", "shape": [size], "terms": [blur, {"type": "l1", "weight": 0.5}]}


CASES: dict[str, Callable[[int], Fields]] = {
    "`least_squares`, 10,000 rows × 200": lambda times: _regression(
        problems.correlated(10_000 * times, 200, 0.6), kind="least_squares"
    ),
    "`lasso`, 500 × 10,000 columns": lambda times: _regression(
        problems.correlated(500, 10_000 * times, 0.6), kind="lasso", lambda_ratio=0.05
    ),
    "`lasso`, sparse, 10⁶ entries": lambda times: _regression(
        problems.scattered(20_000, 25_000 * times, 0.002), kind="lasso", lambda_ratio=0.05
    ),
    "`glm`, logistic, 10,000 rows × 200": lambda times: _regression(
        problems.correlated(10_000 * times, 200, 0.6), kind="glm", loss="logistic", lambda_ratio=0.01
    ),
    "`matrix_completion`, 2·10⁵ entries": lambda times: {
        "kind": "matrix_completion",
        "observed": problems.ratings(4000 * times, 1000, 200_000 * times),
        "lambda_ratio": 0.2,
    },
    "`quadratic_program`, 20,000 variables": lambda times: _program(20_000 * times),
    "`composite`, deconvolving 10⁵ points": lambda times: _deconvolution(10**5 * times),
    "`prox`, denoising 200 rows × 300": lambda times: {
        "kind": "prox",
        "point": normal(200 * times, 300),
        "terms": [{"type": "total_variation", "weight": 0.3}],
    },
}


def problem_of(label: str, times: int) -> Fields:
    return CASES[label](times)


def _vector_update() -> None:
    """What the caches alone do to a method that makes passes over vectors."""
    vectors = (list(normal(2, size)) for size in (10**5, 10**6))
    small, large = median_seconds(*(lambda v=v: v[0] + 0.5 * (v[0] - v[1]) for v in vectors), run=10)
    spent = milliseconds(small), milliseconds(large), f"{large / small:.1f}"
    print_row("NumPy alone, x + β(x − y) at 10⁵ points", "", *spent, "", "", "")


def _solves() -> list[Finding]:
    print_header("Kind, at 1×", "Iterations", "1×, ms", "10×, ms", "Ratio", "1×, MB", "10×, MB", "Ratio")
    times, sizes = [], []
    for label in CASES:
        small, large = both = [peaks.measure(problem_of, [label, each], {}, is_timed=True) for each in (1, 10)]
        if {small.termination, large.termination} != {"optimal"}:
            raise SystemExit(f"{label} did not end optimal")
        times.append(large.seconds / small.seconds)
        sizes.append(large.measured / small.measured)
        spent = *(milliseconds(each.seconds) for each in both), f"{times[-1]:.1f}"
        held = *(f"{each.measured / 1e6:,.0f}" for each in both), f"{sizes[-1]:.1f}"
        print_row(label, f"{small.iterations}, {large.iterations}", *spent, *held)
    _vector_update()
    return [
        Finding("Time at ten times the size, the worst kind", max(times), MOST_GROWTH, is_cost=True),
        Finding("Memory at ten times the size, the worst kind", max(sizes), MOST_GROWTH, is_cost=True),
    ]


def _pages(server: Server, stored: int) -> list[float]:
    """The newest, those of a status and kind, and the oldest; all are pages of 50 completed jobs."""
    if sum(server.client.get("/v1/queue").json()["counts"].values()) != stored:
        raise SystemExit(f"there are not {stored:,} jobs")
    queries, connection = ("", "?status=completed&kind=lasso", "?cursor=500"), server.lean_connection()
    times = median_seconds(*(partial(ask, connection, f"/v1/jobs{query}") for query in queries))
    print_row(f"{stored:,}", *map(milliseconds, times))
    return times


def _listing() -> Finding:
    print_header("Stored jobs", "Newest page, ms", "Filtered, ms", "Old page, ms")
    with fresh_server() as server:
        server.finish_batch([{"problem": TINY}] * FEW_JOBS)
        few = _pages(server, FEW_JOBS)
        for _ in range((MANY_JOBS - 2 * FEW_JOBS) // BATCH_JOBS):  # Cancelled, which is quicker than solved.
            batch = server.client.post("/v1/batches", json={"jobs": [{"problem": TINY}] * BATCH_JOBS}).json()
            server.client.post(batch["links"]["cancel"]).raise_for_status()
        server.finish_batch([{"problem": TINY}] * FEW_JOBS)
        growth = max(np.divide(_pages(server, MANY_JOBS), few))
    return Finding("Listing at 100,000 jobs, over 1,000", growth, 2, is_cost=True)


def report() -> list[Finding]:
    return [*_solves(), _listing()]
