"""A real worker's whole memory on a huge completion and a very wide sparse lasso. Needs Linux's /proc."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import problems
from benchmarks.report import Finding, print_header, print_row
from benchmarks.servers import fresh_server, resident_bytes


def _cases() -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    fields = {"kind": "matrix_completion", "lambda_ratio": 0.1}
    yield "Completion, 100,000 × 20,000, 10⁷ entries", fields, {"observed": problems.ratings(100_000, 20_000, 10**7)}
    A, b = problems.scattered(50_000, 10**6, 2e-4)
    fields = {"kind": "lasso", "fit_intercept": True, "standardize": True, "lambda_ratio": 0.1}
    yield "Lasso with an intercept, 50,000 × 10⁶, 10⁷ entries", fields, {"A": A, "b": b + 5}
    yield (
        "The same, logistic",
        fields | {"kind": "glm", "loss": "logistic", "lambda_ratio": 0.5},
        {"A": A, "b": b > 0.1},
    )


def report() -> list[Finding]:
    print_header("Job", "Dense, GB", "Worker's peak, GB", "Seconds")
    peaks = []
    for label, fields, arrays in _cases():
        with fresh_server() as server:
            seconds = server.result(fields | server.uploaded(arrays))["seconds"]
            peaks.append(resident_bytes(server.solver.pid, "VmHWM") / 1e9)
        dense = 8 * max(np.prod(array.shape) for array in arrays.values())
        print_row(label, f"{dense / 1e9:.0f}", f"{peaks[-1]:.2f}", f"{seconds:.1f}")
    return [Finding("A worker's peak on 10⁷ sparse entries", max(peaks), 3, is_cost=True, unit=" GB")]
