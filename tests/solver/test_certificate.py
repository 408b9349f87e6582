import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import proxserve
from tests.support.oracle import Oracle, random_problem, textbook_gap


def judge(problem, x):
    """With no iterations allowed, the result is the certificate's view of the starting point."""
    return proxserve.solve(problem, {"method": "ista", "x0": x, "max_iter": 0})


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.sampled_from([1e-4, 1e-2, 1]))
def test_the_gap_never_understates_the_distance_to_the_optimum(seed, noise):
    problem = random_problem(seed)
    best = proxserve.solve(problem)
    rng = np.random.default_rng(seed)
    answer = judge(problem, best.x + noise * rng.standard_normal(best.x.size) * (rng.random(best.x.size) < 0.5))
    oracle = Oracle(problem, best.result["lambda"])
    objective = oracle.objective(answer.x, answer.intercept)
    claimed = answer.result.optimality.value * objective
    assert objective - oracle.optimum() <= claimed * (1 + 1e-6) + 1e-12 * (objective + oracle.b @ oracle.b)


def test_the_gap_of_a_plain_lasso_is_the_textbook_one():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 50)), rng.standard_normal(30)
    problem = {"kind": "lasso", "A": A, "b": b, "lambda": 2}
    x = proxserve.solve(problem).x * 0.97
    assert judge(problem, x).result.optimality.value == pytest.approx(textbook_gap(A, b, 2, x), rel=1e-9)


def test_a_tiny_gradient_along_a_flat_direction_is_not_taken_for_optimality():
    A, b = np.array([[1, 1], [0, 1e-9], [0, 0]]), np.array([1, 1, 1])
    result = judge({"kind": "least_squares", "A": A, "b": b}, [1, 0]).result
    assert result.termination == "iteration_limit"
    assert result.optimality.value >= 0.5 * (1 - 1e-6)


@pytest.mark.parametrize("fields", [{"l2": 1e-30}, {"lower": -1e15, "upper": 1e15}, {"lambda": 1e-18}])
def test_a_vanishing_penalty_or_a_far_bound_does_not_block_the_proof(fields):
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((30, 5)), rng.standard_normal(30)
    answer = proxserve.solve({"kind": "lasso", "A": A, "b": b, "lambda": 0} | fields)
    assert answer.result.termination == "optimal"
    np.testing.assert_allclose(answer.x, np.linalg.lstsq(A, b)[0], atol=1e-6)


def test_an_exact_fit_is_optimal_by_the_floor():
    A = np.random.default_rng(2).standard_normal((20, 6))
    answer = proxserve.solve({"kind": "least_squares", "A": A, "b": A @ np.arange(6)})
    assert answer.result.termination == "optimal"
    np.testing.assert_allclose(answer.x, np.arange(6), atol=1e-8)
