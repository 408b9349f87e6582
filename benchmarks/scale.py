"""A real worker's whole memory on a huge completion and a very wide sparse lasso. Needs Linux's /proc."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks import problems
from benchmarks.worker import fresh_server, resident_bytes, solved, upload
from proxserve.arrays import Matrix

MOST_BYTES = 3e9
RANK, NOISE = 10, 0.1


def _ratings(rows: int, columns: int, count: int) -> Matrix:
    rng = np.random.default_rng(0)
    U, V = rng.standard_normal((rows, RANK)), rng.standard_normal((columns, RANK)) / np.sqrt(RANK)
    i, j = np.divmod(rng.choice(rows * columns, count, replace=False), columns)
    values = sum(U[i, k] * V[j, k] for k in range(RANK)) + NOISE * rng.standard_normal(count)
    return sparse.csc_array((values, (i, j)), shape=(rows, columns))


def _cases() -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    fields = {"kind": "matrix_completion", "lambda_ratio": 0.1}
    yield "Completion, 100,000 × 20,000, 10⁷ entries", fields, {"observed": _ratings(100_000, 20_000, 10**7)}
    A, b = problems.scattered(50_000, 10**6, 2e-4)
    fields = {"kind": "lasso", "fit_intercept": True, "standardize": True, "lambda_ratio": 0.1}
    yield "Lasso with an intercept, 50,000 × 10⁶, 10⁷ entries", fields, {"A": A, "b": b + 5}
    yield (
        "The same, logistic",
        fields | {"kind": "glm", "loss": "logistic", "lambda_ratio": 0.5},
        {"A": A, "b": b > 0.1},
    )


def report() -> bool:
    """Print the table; true if each job is proven within MOST_BYTES, where its dense matrix would take far more."""
    print("Through HTTP, on a new server each time\n")
    print("| Job | Dense, GB | Worker's peak, GB | Seconds |\n| --- | ---: | ---: | ---: |")
    peaks = []
    for label, fields, arrays in _cases():
        with fresh_server() as (client, pid):
            seconds = solved(client, fields | {name: upload(client, array) for name, array in arrays.items()})
            peaks.append(resident_bytes(pid, "VmHWM"))
        dense = 8 * max(np.prod(array.shape) for array in arrays.values())
        print(f"| {label} | {dense / 1e9:.0f} | {peaks[-1] / 1e9:.2f} | {seconds:.1f} |", flush=True)
    print()
    return max(peaks) < MOST_BYTES
