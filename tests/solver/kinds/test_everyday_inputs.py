"""Empty constraints, infinite penalty factors, weights of zero, and columns in different units."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import proxserve

rng = np.random.default_rng(0)
A = rng.standard_normal((60, 5))
SCORES = A @ [2, -1, 3, 0, 1] + rng.standard_normal(60)
KEPT, FACTORS = [0, 1, 3, 4], [1, 0, "inf", 2, 1]
BOWL = {"kind": "quadratic_program", "P": [[2, 0], [0, 4]], "q": [-2, -4]}
EMPTY = {
    "list": [],
    "list of one row": [[]],
    "dense": np.zeros((0, 2)),
    "no columns either": np.zeros((0, 0)),
    "sparse": sparse.csr_array((0, 2)),
    "coo": {"format": "coo", "shape": [0, 2], "row": [], "col": [], "data": []},
    "csr": {"format": "csr", "shape": [0, 2], "indptr": [0], "indices": [], "data": []},
}


def fault(problem):
    with pytest.raises(proxserve.InvalidInput) as refused:
        proxserve.solve(problem)
    (found,) = refused.value.errors
    return found.pointer.removeprefix("/problem"), found.detail


@pytest.mark.parametrize("sides", [{}, {"u": []}, {"l": np.zeros(0), "u": np.zeros((0, 1))}, {"l": 0, "u": 1}], ids=len)
@pytest.mark.parametrize("form", EMPTY)
def test_a_program_may_have_no_rows(form, sides):
    answer = proxserve.solve(BOWL | {"A": EMPTY[form]} | sides)
    assert (answer.result.termination, answer.result.objective) == ("optimal", pytest.approx(-3))
    assert (answer.dual.shape, answer.result.warnings) == ((0,), [])


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_a_model_file_may_have_no_rows(suffix, tmp_path):
    arrays = {"P": np.diag([2.0, 4]), "q": np.array([-2.0, -4]), "A": np.zeros((0, 2)), "u": np.zeros(0)}
    path, files = tmp_path / f"bowl.{suffix}", proxserve.Files()
    io.savemat(path, arrays) if suffix == "mat" else np.savez(path, **arrays)
    answer = proxserve.solve({"kind": "quadratic_program", "model": {"dataset": files.add(path).id}}, files=files)
    assert (answer.result.objective, answer.dual.size) == (pytest.approx(-3), 0)


@pytest.mark.parametrize(
    ("fields", "pointer", "cause"),
    [
        ({"A": [], "u": [1, 2]}, "/u", "u has 2 entries but Ax has 0"),
        ({"A": np.zeros((0, 3))}, "/A", "A has 3 columns but q has 2"),
        ({"A": [[], []]}, "/A", "A is empty"),
        ({"A": [[1, 1]], "u": []}, "/u", "u has 0 entries but Ax has 1"),
        ({"A": [], "P": None, "q": None}, "/q", "give q"),
        ({"P": EMPTY["coo"]}, "/P", "P is empty"),
        ({"lower": EMPTY["coo"]}, "/lower", "lower has 0 entries"),
    ],
)
def test_what_does_not_fit_an_empty_array_is_refused(fields, pointer, cause):
    place, detail = fault(BOWL | fields)
    assert place == pointer
    assert cause in detail


def test_an_infinite_factor_gives_the_known_objective():
    rows = [[2.1, -0.3, 0], [-0.2, -0.8, 0.5], [0.7, 0.4, -2.4], [1, -0.4, -1.2], [0.6, 0.6, -1], [2.5, -1.2, -1.7]]
    problem = {"A": [*rows, [-1.2, 1.4, -0.2], [-0.4, -0.1, -0.6]], "b": [4.5, 0.9, -1.4, 1.2, -0.4, 4.5, -4, -1.3]}
    answer = proxserve.solve(problem | {"kind": "lasso", "penalty_factors": [1, 1, "inf"], "lambda": 1})
    assert (answer.result.termination, answer.result.objective) == ("optimal", pytest.approx(6.03215480790629))


MODELS = {
    "lasso": {"kind": "lasso", "b": SCORES},
    "standardised": {"kind": "lasso", "b": SCORES, "standardize": True, "l2": 1, "lower": -0.5},
    "logistic": {"kind": "glm", "loss": "logistic", "b": SCORES + 3 * rng.logistic(size=60) > 0},
    "quantile": {"kind": "glm", "loss": "quantile", "b": SCORES},
    "multinomial": {"kind": "glm", "loss": "multinomial", "b": np.digitize(SCORES + 9 * rng.random(60), [2, 7])},
}
# With all five columns, and without the third.
PENALTIES = {
    "group_l2": ({"groups": [[0, 2], [3, 4]]}, {"groups": [[0], [2, 3]]}),
    "sparse_group": ({"groups": [[0, 2], [3, 4]], "alpha": 0.5}, {"groups": [[0], [2, 3]], "alpha": 0.5}),
    "slope": ({"weights": [5, 4, 3, 2, 1]}, {"weights": [5, 4, 3, 2]}),
    "l1": ({"weights": [1, 1, 0, 1, 1]}, {}),
    "mcp": ({}, {}),
    "scad": ({}, {}),
}
STRENGTHS = [{"lambda": 0}, {"lambda": 2}, {"lambda_ratio": 0.3}, {"path": {"count": 4}}, {"cv": {"folds": 3}}]


def assert_is_the_fit_without_the_column(problem, with_it=None, without=None, solver=None):
    problem, solver = problem | {"fit_intercept": True}, {"tol": 1e-9} | (solver or {})
    held = proxserve.solve(problem | {"A": A, "penalty_factors": FACTORS} | (with_it or {}), solver)
    dropped = proxserve.solve(problem | {"A": A[:, KEPT], "penalty_factors": [1, 0, 2, 1]} | (without or {}), solver)
    assert held.result.termination == dropped.result.termination != "iteration_limit"
    assert held.result["lambda"] == pytest.approx(dropped.result["lambda"], rel=1e-6)
    assert held.result.objective == pytest.approx(dropped.result.objective, rel=1e-6)
    assert not np.any(held.x[2])
    assert held.result.warnings == dropped.result.warnings


@pytest.mark.parametrize("strength", STRENGTHS, ids=str)
@pytest.mark.parametrize("model", MODELS)
def test_an_infinite_factor_holds_a_coefficient_at_zero(model, strength):
    short_path = {"path": {"count": 5}} if "cv" in strength else {}
    assert_is_the_fit_without_the_column(MODELS[model] | strength | short_path)


@pytest.mark.parametrize("strength", STRENGTHS[:4], ids=str)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_an_infinite_factor_holds_under_every_penalty(penalty, strength):
    with_it, without = ({"penalty": {"type": penalty, **fields}} for fields in PENALTIES[penalty])
    assert_is_the_fit_without_the_column(MODELS["logistic"] | strength, with_it, without)


@pytest.mark.parametrize("method", ["fista", "admm"])
def test_an_infinite_factor_holds_under_a_named_method(method):
    assert_is_the_fit_without_the_column(MODELS["lasso"] | {"lambda": 2}, solver={"method": method})


def test_an_infinite_factor_comes_in_every_form(tmp_path):
    (tmp_path / "factors.csv").write_text("p\n1\n0\ninf\n2\n1\n")
    files, numbers = proxserve.Files(), np.array(FACTORS, dtype=float)
    column = {"dataset": files.add(tmp_path / "factors.csv").id, "column": "p"}
    for factors in numbers, numbers.tolist(), [[each] for each in FACTORS], sparse.csr_array([numbers]), column:
        x = proxserve.solve(MODELS["lasso"] | {"A": A, "lambda": 1, "penalty_factors": factors}, files=files).x
        assert np.flatnonzero(x[:3] == 0).tolist() == [2]


@pytest.mark.parametrize(
    ("fields", "pointer", "cause"),
    [
        ({"lower": 1}, "/lower", "lower keeps x[2] from zero, where penalty_factors[2] of inf"),
        ({"upper": [9, 9, -1, 9, 9]}, "/upper", "upper keeps x[2] from zero"),
        ({"penalty_factors": [1, "inf", math.nan, 1, 1]}, "/penalty_factors/2", "is missing"),
        ({"penalty_factors": [1, "inf", -math.inf, 1, 1]}, "/penalty_factors/2", "is not finite"),
        ({"penalty_factors": [1, "inf", -1, 1, 1]}, "/penalty_factors/2", "cannot be negative"),
        ({"penalty_factors": [1, "-inf", 1, 1, 1]}, "/penalty_factors/1", "expected a number"),
        ({"penalty_factors": [1, None, 1, 1, 1]}, "/penalty_factors/1", "missing"),
    ],
)
def test_what_contradicts_an_infinite_factor_is_refused(fields, pointer, cause):
    place, detail = fault(MODELS["lasso"] | {"A": A, "lambda": 1, "penalty_factors": FACTORS} | fields)
    assert place == pointer
    assert cause in detail


WEIGHTLESS = [
    {"type": "l1", "weights": 0},
    {"type": "slope", "weights": [0] * 5},
    {"type": "group_l2", "groups": [[0, 1], [1, 2]], "weights": [0, 0]},
    {"type": "sparse_group", "groups": [[0, 1]], "weights": 0, "alpha": 0},
]


def composite(*terms):
    return {"kind": "composite", "shape": [5], "terms": list(terms)}


@pytest.mark.parametrize("term", WEIGHTLESS, ids=lambda term: term["type"])
def test_a_term_whose_weights_are_zero_is_no_term(term):
    fit = {"type": "huber", "A": A, "b": SCORES}
    with_it, without = proxserve.solve(composite(fit, term)), proxserve.solve(composite(fit))
    assert (with_it.result.plan, with_it.x.tolist()) == (without.result.plan, without.x.tolist())
    assert proxserve.solve(composite(term)).result.objective == 0


def test_zero_group_weights_leave_the_l1_part():
    term = {"type": "sparse_group", "groups": [[0, 1]], "weights": 0, "alpha": 0.5}
    assert proxserve.solve({"kind": "prox", "point": [3, -2], "terms": [term]}).x == pytest.approx([2.5, -1.5])


def test_a_term_whose_weights_are_zero_keeps_its_place_in_the_dual():
    fit, admm = {"type": "l1", "A": A, "b": SCORES}, {"method": "admm"}
    with_it, without = proxserve.solve(composite(WEIGHTLESS[0], fit), admm), proxserve.solve(composite(fit), admm)
    assert with_it.dual.tolist() == [0] * 5 + without.dual.tolist()
    again = proxserve.solve(composite(WEIGHTLESS[0], fit), admm | {"x0": with_it.x, "dual0": with_it.dual}).result
    assert (again.warnings, again.iterations < with_it.result.iterations / 5) == ([], True)
    smooth = {"type": "sum_squares", "A": A, "b": SCORES}
    assert proxserve.solve(composite(smooth, WEIGHTLESS[0]), admm).dual.tolist() == [0] * 5


def test_a_graphical_lasso_of_a_singular_covariance_with_no_penalty_is_unbounded():
    S = [[5, 4, -4.5, -3.5], [4, 3.25, -3.75, -2.5], [-4.5, -3.75, 5.5, 4.25], [-3.5, -2.5, 4.25, 8.25]]
    terms = [{"type": "neg_log_det"}, {"type": "linear", "c": S}, {"type": "l1", "weights": np.zeros((4, 4))}]
    assert proxserve.solve({"kind": "composite", "shape": [4, 4], "terms": terms}).result.termination == "unbounded"


def completion_warnings(observed, center):
    problem = {"kind": "matrix_completion", "observed": observed, "center": center, "lambda_ratio": 0.9}
    return [warning for warning in proxserve.solve(problem, {"max_iter": 1}).result.warnings if "units" in warning]


@pytest.mark.parametrize("center", [False, True])
def test_columns_in_different_units_are_named(center):
    people = pd.DataFrame(A[:, :4] * [12, 2e4, 0.1, 9] + [45, 6e4, 1.7, 75], columns=["age", "pay", "height", "mass"])
    people.iloc[3, 1] = np.nan
    (warning,) = completion_warnings(people, center)
    assert "column 'pay' runs from" in warning
    assert "but column 'height' runs from" in warning
    assert "divide each column" in warning
    assert completion_warnings(people / people.std(), center) == []


@pytest.mark.parametrize("center", [False, True])
def test_ratings_and_low_rank_data_draw_no_warning_of_units(center):
    draw = np.random.default_rng(1)
    ratings = np.clip(np.round(draw.normal(3.5, 1, (200, 300))), 1, 5)
    rank_one = np.outer(draw.standard_normal(200), draw.standard_normal(300))
    is_seen = draw.random((200, 300)) < 0.5 / np.arange(1, 301) ** 0.7
    for matrix in ratings, rank_one:
        assert completion_warnings(np.where(is_seen, matrix, np.nan), center) == []
