"""Awkward but everyday data: it is solved, and where it cannot be, a warning says which column is in the way."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import proxserve

STEPS = np.arange(30.0)
TARGET = np.round(0.4 * STEPS + 3 * np.sin(STEPS), 2)
LABELS = np.sin(3 * STEPS) + STEPS / 15 > 1


def assert_same_optimum(awkward, easy):
    found, wanted = (proxserve.solve(problem).result for problem in (awkward, easy))
    assert (found.termination, found.objective) == ("optimal", pytest.approx(wanted.objective, rel=3e-6))
    return found


@pytest.mark.parametrize("origin", [1.7e9, 1.7e12])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("strength", [0, 0.5])
@pytest.mark.parametrize("loss", ["squared", "huber", "quantile", "logistic", "poisson", "multinomial"])
def test_a_model_of_timestamps_is_that_of_their_differences(loss, strength, layout, origin):
    b = {"logistic": LABELS, "poisson": np.round(np.abs(TARGET)), "multinomial": STEPS * 7 % 3}.get(loss, TARGET)
    model = {"kind": "glm", "loss": loss, "b": b, "lambda": strength, "fit_intercept": True}
    found = assert_same_optimum(*(model | {"A": layout(np.c_[shift + STEPS, np.cos(STEPS)])} for shift in (origin, 0)))
    assert "other coordinates" in found.plan[-1]


@pytest.mark.parametrize("loss", ["l1", "l2", "linf", "huber", "sum_squares"])
@pytest.mark.parametrize("bounded", [False, True])
def test_a_cubic_in_raw_years_fits_as_well_as_a_centred_one(loss, bounded):
    def fit(first):
        bounds = [{"type": "box", "lower": -1e15, "upper": 1e15}] * bounded
        terms = [{"type": loss, "A": np.vander(first + STEPS, 4), "b": TARGET}, *bounds]
        return {"kind": "composite", "shape": [4], "terms": terms}

    assert_same_optimum(fit(1995), fit(-15))


def test_admm_solves_a_program_that_mixing_makes_harder():
    points, weights = np.linspace(0, 1, 1001), 1 / np.arange(1, 21)
    A, x = np.vander(points, 20, increasing=True), cp.Variable(20)
    wanted = cp.Problem(cp.Minimize(weights @ (x**2 / 2 + x)), [A @ x >= np.sin(points)]).solve(cp.CLARABEL)
    program = {"kind": "quadratic_program", "P": np.diag(weights), "q": weights, "A": A, "l": np.sin(points)}
    found = proxserve.solve(program, {"method": "admm", "max_iter": 15_000}).result
    assert (found.termination, found.objective) == ("optimal", pytest.approx(wanted, rel=2e-6))


@pytest.mark.parametrize("tol", [0, 1e-15])
def test_admm_that_runs_to_its_limit_keeps_what_mixing_gained(tol):
    def fit(first):
        terms = [{"type": "l1", "A": np.vander(first + STEPS, 4), "b": TARGET}]
        return {"kind": "composite", "shape": [4], "terms": terms}

    found = proxserve.solve(fit(1995), {"method": "admm", "tol": tol, "max_iter": 1000}).result
    assert found.objective == pytest.approx(proxserve.solve(fit(-15)).result.objective, rel=3e-6)


def test_a_path_and_its_folds_see_through_timestamps():
    model = {"kind": "lasso", "b": TARGET, "fit_intercept": True, "path": {"count": 8}, "cv": {"folds": 3}}
    far, near = (proxserve.solve(model | {"A": np.c_[shift + STEPS, np.sin(STEPS)]}) for shift in (1.7e9, 0))
    assert far.result.termination == "optimal"
    np.testing.assert_allclose(far.path["objectives"], near.path["objectives"], rtol=3e-6)
    np.testing.assert_allclose(far.x, near.x, rtol=1e-3)


@pytest.mark.parametrize("method", ["proximal_gradient", "fista"])
def test_a_textbook_method_keeps_its_iterates(method):
    A = np.c_[np.ones(30), 1e6 + STEPS]
    problem = {"kind": "composite", "shape": [2], "terms": [{"type": "huber", "A": A, "b": TARGET, "delta": 100}]}
    answer = proxserve.solve(problem, {"method": method, "step": {"size": 1e-14}, "max_iter": 1})
    np.testing.assert_allclose(answer.x, 1e-14 * TARGET @ A, rtol=1e-14)


@pytest.mark.parametrize("sentinel", [99_999_999, 1e15])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_sentinel_on_the_right_side_of_a_logistic_fit_changes_nothing(sentinel, fit_intercept):
    model = {"kind": "glm", "loss": "logistic", "lambda": 0.1, "fit_intercept": fit_intercept}
    A = np.c_[STEPS - 15, np.cos(STEPS)]
    with_sentinel = {"A": np.vstack([A, [sentinel, 0]]), "b": np.append(LABELS, True)}
    assert_same_optimum(model | with_sentinel, model | {"A": A, "b": LABELS})


@pytest.mark.parametrize("sentinel", [99_999_999, 1e15])
@pytest.mark.parametrize("loss", ["huber", "quantile"])
def test_a_sentinel_target_does_not_excuse_a_poor_robust_fit(loss, sentinel):
    model = {"kind": "glm", "loss": loss, "A": STEPS[:, None], "lambda": 0.1, "fit_intercept": True}
    far, near = (proxserve.solve(model | {"b": np.where(STEPS == 7, value, TARGET)}) for value in (sentinel, 100))
    assert far.result.termination == "optimal"
    np.testing.assert_allclose([*far.x, far.intercept], [*near.x, near.intercept], atol=2e-3)


@pytest.mark.parametrize("method", ["auto", "admm", "proximal_interior_point"])
def test_a_huge_constant_does_not_excuse_a_poor_vertex(method):
    program = {"kind": "quadratic_program", "q": [-3, -5], "r": 1e15, "A": [[1, 2], [3, 1]], "u": [14, 12], "lower": 0}
    answer = proxserve.solve(program, {"method": method})
    assert answer.result.termination == "optimal"
    np.testing.assert_allclose(answer.x, [2, 6], atol=1e-2)


def test_a_huge_mean_that_no_column_can_fit_does_not_excuse_zero():
    column = STEPS - 14.5
    answer = proxserve.solve({"kind": "lasso", "A": column[:, None], "b": 1e9 + 2 * column, "lambda": 1})
    assert (answer.result.termination, *answer.x) == ("optimal", pytest.approx(2 - 1 / (column @ column)))


def shares_and_total(decimals):
    parts = np.random.default_rng(0).random((30, 2)).round(decimals)
    return pd.DataFrame({"rent": parts[:, 0], "food": parts[:, 1], "total": parts.sum(axis=1).round(decimals)})


@pytest.mark.parametrize(("decimals", "termination"), [(2, "optimal"), (17, "iteration_limit")])
def test_a_total_column_is_named_and_is_exact_only_in_short_decimals(decimals, termination):
    table = shares_and_total(decimals)
    answer = proxserve.solve({"kind": "least_squares", "A": table, "b": TARGET})
    least = 0.5 * np.linalg.lstsq(table[["rent", "food"]], TARGET)[1][0]
    assert (answer.result.termination, answer.result.objective) == (termination, pytest.approx(least))
    assert any(f"column '{name}' is a combination" in answer.result.warnings[0] for name in table)


def test_dummies_beside_an_intercept_draw_no_warning():
    dummies = np.eye(3)[(STEPS % 3).astype(int)]
    result = proxserve.solve({"kind": "lasso", "A": dummies, "b": TARGET, "lambda": 0, "fit_intercept": True}).result
    assert (result.termination, result.warnings) == ("optimal", [])


def test_an_optimum_between_two_floats_is_not_claimed():
    terms = [{"type": "linf", "A": [[1.0], [1.0]], "b": [2.0**44, 2.0**44 + 1 + 2.0**-8]}]
    result = proxserve.solve({"kind": "composite", "shape": [1], "terms": terms}, {"max_iter": 2000}).result
    assert (result.termination, result.objective) == ("iteration_limit", 0.5 + 2.0**-8)
    assert "cannot hold the entry of x for column 0" in result.warnings[0]


def test_a_term_may_be_one_sparse_row():
    terms = [{"type": "nonpositive", "A": sparse.csr_array([[0.0, 2, 0, 0, 0, 0, 0, 1]]), "b": -5}]
    np.testing.assert_allclose(
        proxserve.solve({"kind": "prox", "point": np.zeros(8), "terms": terms}).x[[1, 7]], [-2, -1]
    )


def test_a_program_far_from_the_origin_is_polished_on_its_active_rows():
    """The nearest point to (2, 2) with x + 2y ≤ 3 is (1.4, 0.8)."""
    origin = 2.0**20
    program = {"kind": "quadratic_program", "P": np.eye(2), "q": [-origin - 2, -2], "A": [[1, 2]], "u": origin + 3}
    answer = proxserve.solve(program)
    np.testing.assert_allclose([answer.x[1], *answer.dual], [0.8, 0.6], rtol=1e-13)
