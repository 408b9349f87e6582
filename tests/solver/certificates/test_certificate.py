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


@pytest.mark.parametrize("method", ["auto", "fista"])
def test_a_large_mean_in_the_target_does_not_lower_the_bar(method):
    problem = {"kind": "least_squares", "A": [[1, 0], [1, 1], [1, 2]], "b": np.array([0, 1, 3]) + 1.7e9}
    answer = proxserve.solve(problem, {"method": method, "x0": [1.7e9 + 4 / 3, 0]})
    assert answer.result.termination == "optimal"
    assert answer.result.objective == pytest.approx(1 / 12, rel=1e-4)


def test_a_large_mean_that_an_unpenalised_column_absorbs_changes_nothing():
    rng = np.random.default_rng(0)
    A, b = np.column_stack([np.ones(50), rng.standard_normal((50, 200))]), rng.standard_normal(50)
    problem = {"kind": "lasso", "A": A, "lambda": 1, "penalty_factors": [0] + [1] * 200}
    plain, shifted = (proxserve.solve(problem | {"b": b + offset}).result for offset in (0, 1.7e9))
    assert shifted.termination == "optimal"
    assert shifted.objective == pytest.approx(plain.objective, rel=1e-5)


def test_the_higher_floor_comes_only_after_a_stall_and_with_a_warning():
    A = np.vander(np.linspace(10, 11, 30), 4)
    answer = proxserve.solve({"kind": "least_squares", "A": A, "b": np.linspace(-0.5, 0.5, 30) ** 3})
    assert answer.result.termination == "optimal"
    assert "relative to a floor" in answer.result.warnings[0]
    np.testing.assert_allclose(answer.x, np.poly([10.5] * 3), rtol=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_a_total_column_rounded_to_eight_decimals_is_still_proved(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((300, 10)), rng.standard_normal(300)
    A = np.column_stack([A, A.sum(axis=1)]).round(8)
    result = proxserve.solve({"kind": "least_squares", "A": A, "b": b}).result
    assert result.termination == "optimal"
    assert result.objective == pytest.approx(0.5 * np.linalg.lstsq(A, b)[1][0], rel=1e-6)


def test_a_point_in_the_null_space_is_optimal_for_a_target_of_zero():
    A = np.random.default_rng(0).standard_normal((20, 50))
    answer = proxserve.solve(
        {"kind": "least_squares", "A": A, "b": np.zeros(20)}, {"method": "fista", "x0": np.ones(50), "max_iter": 10_000}
    )
    assert answer.result.termination == "optimal"
    np.testing.assert_allclose(A @ answer.x, 0, atol=1e-12)
