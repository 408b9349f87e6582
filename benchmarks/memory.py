"""The peak memory of solves, beside the estimate by which the API refuses a job. Needs Linux's /proc."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks import peaks
from benchmarks.problems import normal
from benchmarks.report import Finding, print_header, print_row
from proxserve.arrays import Matrix

LEAST_RATIO, MOST_RATIO = 0.7, 3.0
# A path grows until its last λ, so it is given the time to get there.
SECONDS, PATH_SECONDS = 3, 30

Fields = dict[str, Any]


def _scattered(rows: int, columns: int, count: int) -> Matrix:
    rng = np.random.default_rng(0)
    places = rng.integers(rows, size=count, dtype=np.int32), rng.integers(columns, size=count, dtype=np.int32)
    return sparse.csc_array((normal(count), places), shape=(rows, columns))


def _lasso(A: Matrix, **strength: Any) -> Fields:
    return {"kind": "lasso", "A": A, "b": normal(A.shape[0])} | (strength or {"lambda_ratio": 0.5})


def _completion(rows: int, columns: int, count: int, ratio: float) -> Fields:
    return {"kind": "matrix_completion", "observed": _scattered(rows, columns, count), "lambda_ratio": ratio}


def _composite(shape: list[int], *terms: Fields) -> Fields:
    return {"kind": "composite", "shape": shape, "terms": list(terms)}


CASES: dict[str, Callable[[], Fields]] = {
    "Least squares, dense 10,000 × 2,000": lambda: _lasso(normal(10_000, 2000), kind="least_squares"),
    "Lasso with cv, dense 10,000 × 3,000": lambda: _lasso(
        normal(10_000, 3000), cv={}, path={"count": 3, "min_ratio": 0.5}
    ),
    "Lasso, sparse 50,000 × 10⁶, 10⁷ entries": lambda: _lasso(_scattered(50_000, 10**6, 10**7)),
    "Lasso at 10,000 λ, dense 500 × 1,000": lambda: _lasso(normal(500, 1000), path={"count": 10_000}),
    "Multinomial, 10⁵ columns, 20 classes": lambda: (
        _lasso(_scattered(2000, 10**5, 10**5)) | {"kind": "glm", "loss": "multinomial", "b": np.arange(2000) % 20}
    ),
    "Completion, 20,000 × 5,000, 4·10⁶ entries": lambda: _completion(20_000, 5000, 4 * 10**6, 0.9),
    "Completion, 10⁶ × 50, 100 entries": lambda: _completion(10**6, 50, 100, 0.5),
    "Quadratic program, 500,000 variables, banded": lambda: {
        "kind": "quadratic_program",
        "P": sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(500_000, 500_000)),
        "q": normal(500_000),
        "lower": 0,
    },
    "Denoising, 1,000 × 1,000": lambda: {
        "kind": "prox",
        "point": normal(1000, 1000),
        "terms": [{"type": "total_variation"}],
    },
    "Robust PCA, 700 × 700": lambda: _composite(
        [700, 700], {"type": "nuclear"}, {"type": "l1", "b": normal(700, 700), "weight": 0.05}
    ),
    "Hinge loss, sparse 50,000 × 50,000, 5·10⁵ entries": lambda: _composite(
        [50_000], {"type": "hinge", "A": _scattered(50_000, 50_000, 500_000), "labels": 1}, {"type": "l1"}
    ),
    "12 norms of 300,000 variables": lambda: _composite([300_000], *({"type": "l2", "b": i} for i in range(12))),
    "10,000 terms of two variables each": lambda: _composite(
        [10_001], *({"type": "l2", "indices": [i, i + 1], "b": i} for i in range(10_000))
    ),
}


def problem_of(label: str) -> Fields:
    return CASES[label]()


def report() -> list[Finding]:
    print_header("Job", "Measured, MB", "Estimated, MB", "Ratio")
    ratios = []
    for label in CASES:
        peak = peaks.measure(
            problem_of, [label], {"time_limit": PATH_SECONDS if " λ" in label or "cv" in label else SECONDS}
        )
        ratios.append(peak.estimated / peak.measured)
        print_row(label, f"{peak.measured / 1e6:,.0f}", f"{peak.estimated / 1e6:,.0f}", f"{ratios[-1]:.2f}")
    return [
        Finding("The memory estimate over the peak, lowest", min(ratios), LEAST_RATIO),
        Finding("The memory estimate over the peak, highest", max(ratios), MOST_RATIO, is_cost=True),
    ]
