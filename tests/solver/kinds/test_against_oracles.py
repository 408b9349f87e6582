import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from sklearn.linear_model import ElasticNet

import proxserve
from proxserve.solver.algorithms.coordinate_descent import working_gram
from tests.support.oracle import Oracle, random_problem, textbook_gap

seeds = st.integers(0, 10**6)


def assert_optimal(problem, answer, tol=1e-6):
    oracle = Oracle(problem, answer.result.get("lambda"))
    reached, negligible = oracle.objective(answer.x, answer.intercept), 1e-14 * oracle.b @ oracle.b
    assert answer.result.termination == "optimal"
    assert answer.result.optimality.value <= tol
    assert answer.result.objective == pytest.approx(reached, rel=1e-9, abs=negligible)
    assert reached <= oracle.optimum() * (1 + tol) + negligible


@settings(max_examples=300)
@given(seeds)
def test_every_field_agrees_with_cvxpy(seed):
    problem = random_problem(seed)
    assert_optimal(problem, proxserve.solve(problem))


@pytest.mark.parametrize("seed", range(40))
def test_working_sets_too_large_for_a_gram_matrix_agree_with_cvxpy(seed, monkeypatch):
    monkeypatch.setattr(working_gram, "LARGEST_CAPACITY", 0)
    problem = random_problem(seed) | {"l2": 0.01}
    assert_optimal(problem, proxserve.solve(problem))


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize(
    "solver",
    [
        {"method": "proximal_gradient"},
        {"method": "proximal_gradient", "step": {"rule": "backtracking"}},
        {"method": "fista", "momentum": "nesterov"},
        {"method": "fista", "step": {"rule": "backtracking", "size": 1e6}},
    ],
)
def test_first_order_methods_agree_with_cvxpy(seed, solver):
    problem = random_problem(seed) | {"l2": 30, "fit_intercept": seed % 4 > 0}
    assert_optimal(problem, proxserve.solve(problem, solver))


@pytest.mark.parametrize(("rows", "columns", "density"), [(150, 1500, 1), (2000, 150, 1), (1500, 4000, 0.01)])
@pytest.mark.parametrize("l2", [0, 1])
def test_larger_problems_agree_with_scikit_learn(rows, columns, density, l2):
    rng = np.random.default_rng(1)
    A = sparse.random_array((rows, columns), density=density, format="csc", rng=rng, data_sampler=rng.standard_normal)
    A = A if density < 1 else A.toarray() + 0.3 * rng.standard_normal((rows, 1))
    b = A[:, :30] @ rng.standard_normal(30) + rng.standard_normal(rows) + 3
    problem = {"kind": "lasso", "A": A, "b": b, "lambda_ratio": 0.02, "l2": l2, "fit_intercept": True}
    answer = proxserve.solve(problem, {"tol": 1e-10})
    l1 = answer.result["lambda"]
    peer = ElasticNet(alpha=(l1 + l2) / rows, l1_ratio=l1 / (l1 + l2), tol=1e-12, max_iter=10**5).fit(A, b)
    assert answer.result.termination == "optimal"
    np.testing.assert_allclose(answer.x, peer.coef_, atol=1e-6)
    assert answer.intercept == pytest.approx(peer.intercept_, abs=1e-6)


@pytest.mark.parametrize("ratio", [1e-2, 1e-4, 1e-6])
def test_a_support_that_fills_the_rows_reaches_the_textbook_gap(ratio):
    rng = np.random.default_rng(2)
    A, b = np.cumsum(rng.standard_normal((120, 900)), axis=1) / 10, rng.standard_normal(120)
    answer = proxserve.solve({"kind": "lasso", "A": A, "b": b, "lambda_ratio": ratio})
    assert answer.result.termination == "optimal"
    assert textbook_gap(A, b, answer.result["lambda"], answer.x) <= 1e-6


@pytest.mark.parametrize("degree", [4, 8, 11])
def test_polynomial_fits_up_to_a_condition_number_of_1e8(degree):
    t = np.linspace(0, 1, 200)
    A, b = np.vander(t, degree + 1), np.sin(6 * t) + 0.1 * np.random.default_rng(3).standard_normal(200)
    answer = proxserve.solve({"kind": "least_squares", "A": A, "b": b})
    assert answer.result.termination == "optimal"
    assert answer.result.objective == pytest.approx(0.5 * np.linalg.lstsq(A, b)[1][0], rel=1e-6)


def test_large_sparse_least_squares_agrees_with_lsmr():
    rng = np.random.default_rng(4)
    A, b = sparse.random_array((6000, 2500), density=0.002, rng=rng), rng.standard_normal(6000)
    answer = proxserve.solve({"kind": "least_squares", "A": A, "b": b}, {"tol": 1e-9})
    residual_norm = sparse.linalg.lsmr(A, b, atol=1e-13, btol=1e-13, maxiter=10**5)[3]
    assert answer.result.termination == "optimal"
    assert answer.result.objective == pytest.approx(0.5 * residual_norm**2, rel=1e-9)


def test_non_negative_least_squares_agrees_with_scipy():
    rng = np.random.default_rng(5)
    A, b = rng.standard_normal((80, 40)), rng.standard_normal(80)
    answer = proxserve.solve({"kind": "lasso", "A": A, "b": b, "lambda": 0, "lower": 0}, {"tol": 1e-12})
    assert answer.result.termination == "optimal"
    np.testing.assert_allclose(answer.x, optimize.nnls(A, b)[0], atol=1e-8)


@pytest.mark.parametrize("method", ["auto", "fista"])
@pytest.mark.parametrize(("of_a", "of_b"), [(1e-100, 1e-100), (1e100, 1e100), (1e-60, 1e60), (1e60, 1e-60)])
def test_units_do_not_matter(method, of_a, of_b):
    rng = np.random.default_rng(6)
    A, b = rng.standard_normal((40, 25)), rng.standard_normal(40)
    problem, solver = {"kind": "lasso", "lambda_ratio": 0.1}, {"method": method, "tol": 1e-10}
    plain = proxserve.solve(problem | {"A": A, "b": b}, solver)
    scaled = proxserve.solve(problem | {"A": A * of_a, "b": b * of_b}, solver)
    assert scaled.result.termination == "optimal"
    np.testing.assert_allclose(scaled.x * of_a / of_b, plain.x, atol=1e-8)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
def test_a_timestamp_column_loses_no_digits_to_centring(layout):
    rng = np.random.default_rng(7)
    A = rng.integers(-50, 50, (200, 5)).astype(float)
    problem = {"kind": "lasso", "b": A @ [1, 0, -2, 0, 0] + rng.standard_normal(200), "fit_intercept": True}
    plain = proxserve.solve(problem | {"A": A, "lambda": 500})
    shifted = proxserve.solve(problem | {"A": layout(A + np.array([1.7e9, 0, 0, 0, 0])), "lambda": 500})
    assert shifted.result.termination == "optimal"
    np.testing.assert_allclose(shifted.x, plain.x, atol=1e-6)


@given(seeds)
def test_lambda_ratio_one_is_where_the_first_penalised_coefficient_enters(seed):
    problem = random_problem(seed)
    penalised = np.broadcast_to(problem.get("penalty_factors", 1), problem["A"].shape[1]) > 0
    above = proxserve.solve(problem | {"lambda_ratio": 1.01}, {"tol": 1e-12})
    below = proxserve.solve(problem | {"lambda_ratio": 0.9}, {"tol": 1e-12})
    if above.result["lambda"] > 1e-9:
        assert not above.x[penalised].any()
        assert below.x[penalised].any()


@pytest.mark.parametrize("seed", range(5))
def test_standardised_steps_land_exactly_on_a_bound(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((100, 20)) * rng.uniform(0.5, 30, 20)
    problem = {
        "kind": "lasso",
        "A": A,
        "b": A @ rng.standard_normal(20),
        "lambda": 0,
        "standardize": True,
        "lower": 0.1,
    }
    assert_optimal(problem, proxserve.solve(problem, {"method": "fista", "max_iter": 2000}))


def test_a_wide_elastic_net_on_columns_with_a_common_mean_takes_few_iterations():
    rng = np.random.default_rng(0)
    problem = {
        "kind": "lasso",
        "A": rng.standard_normal((40, 2000)) + 5,
        "b": rng.standard_normal(40),
        "lambda": 1e-3,
        "l2": 1,
    }
    assert_optimal(problem, proxserve.solve(problem, {"max_iter": 60}))


@pytest.mark.parametrize("seed", [959, 4559, 7586, 61328])
def test_constant_columns_weightless_rows_and_gaps_that_round_below_zero(seed):
    problem = random_problem(seed)
    assert_optimal(problem, proxserve.solve(problem))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("rows", [34, 40])
def test_categories_of_one_row_each_are_fitted_exactly_and_proven(seed, rows):
    rng = np.random.default_rng(seed)
    A = np.column_stack([np.eye(31)[np.minimum(np.arange(rows), 30)], rng.standard_normal((rows, 2))])
    problem = {"kind": "lasso", "A": A if seed % 2 else sparse.csc_array(A), "b": rng.standard_normal(rows)}
    problem |= {"lambda": 0, "fit_intercept": seed % 4 > 1}
    assert_optimal(problem, proxserve.solve(problem))
