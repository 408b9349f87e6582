"""Quadratic programs for tests."""

import numpy as np
from scipy import sparse


def random_program(rng):
    """Small and degenerate; it may be infeasible or unbounded."""
    size, rows = rng.integers(1, 12), rng.integers(1, 8)
    root = rng.standard_normal((rng.integers(0, size + 1), size)) * (rng.random(size) < 0.8)
    A = np.round(
        rng.standard_normal((rows, size)) * (rng.random((rows, size)) < rng.choice([0.3, 1])), rng.choice([0, 8])
    )
    centre, sort = A @ rng.standard_normal(size) / 2, rng.integers(0, 5, rows)
    lower = np.where(rng.random(size) < 0.5, -np.inf, -2 * rng.random(size))
    width = 3 * rng.random(size) * (rng.random(size) < 0.9)
    return {
        "kind": "quadratic_program",
        "P": root.T @ root,
        "q": rng.standard_normal(size),
        "A": A,
        "l": np.where(sort == 0, -np.inf, centre - rng.random(rows) * (sort > 1)),
        "u": np.where(sort == 2, np.inf, centre + rng.random(rows) * (sort != 1)),
        "lower": lower,
        "upper": np.where(rng.random(size) < 0.5, np.inf, np.maximum(lower, -2) + width),
    }


def slow_program(size=1800):
    """Its random sparsity fills the factor, so at the default size each iteration takes about a tenth of a second."""
    rng = np.random.default_rng(0)
    A = sparse.random_array((size, size), density=min(6 / size, 1), rng=rng, format="csc")
    fields = {"P": sparse.eye_array(size, format="csc"), "q": rng.standard_normal(size), "A": A}
    return {"kind": "quadratic_program", **fields, "l": -0.1, "u": 0.1, "lower": -1, "upper": 1}
