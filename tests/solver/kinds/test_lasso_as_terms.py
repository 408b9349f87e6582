"""A lasso under the methods that take it as a sum of terms."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import proxserve


def test_starting_multipliers_are_used_or_else_warned_of():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    lasso = {"kind": "lasso", "A": A, "b": b, "lambda": 3}

    def steps(**start):
        return proxserve.solve(lasso, {"method": "admm", "tol": 0, "max_iter": 3, **start})

    best = proxserve.solve(lasso, {"tol": 1e-13}).x
    wrong = steps(x0=best, dual0=-A.T @ (b - A @ best))
    right = steps(x0=best, dual0=A.T @ (b - A @ best))
    assert np.abs(wrong.x - best).max() > 100 * np.abs(right.x - best).max()
    assert any("multipliers are ignored" in warning for warning in steps(dual0=[1, 2]).result.warnings)


def test_sparse_data_stays_sparse_under_admm_with_an_intercept():
    rng = np.random.default_rng(0)
    A = sparse.random_array((3000, 800), density=0.005, format="csc", rng=rng)
    lasso = {"kind": "lasso", "A": A, "b": A @ rng.standard_normal(800) + 5, "lambda_ratio": 0.1, "fit_intercept": True}
    expected = proxserve.solve(lasso).result.objective
    tracemalloc.start()
    try:
        result = proxserve.solve(lasso, {"method": "admm"}).result
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (result.termination, result.objective) == ("optimal", pytest.approx(expected, rel=2e-6))
    assert peak < 0.25 * 8 * 3000 * 800
