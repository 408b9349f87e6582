"""Generalised linear models, against CVXPY and scikit-learn."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn import datasets, linear_model

import proxserve
from proxserve.solver.algorithms.coordinate_descent import working_gram
from proxserve.solver.algorithms.newton import descent, hessians
from tests.support.models import LOSSES, PENALTIES, objective_at, oracle_objective, random_glm

TIGHT = {"tol": 1e-8}


def assert_optimal(problem, answer, tol=1e-8):
    result = answer.result
    assert (result.termination, result.optimality.measure) == ("optimal", "duality_gap")
    assert result.optimality.value <= tol
    assert objective_at(problem, result.lambda_, answer.x, answer.intercept) == pytest.approx(result.objective, 1e-10)
    best = oracle_objective(problem, result.lambda_, answer.x.shape)
    assert result.objective - best <= (result.optimality.value + 1e-12) * abs(result.objective)
    assert (problem.get("lower", -np.inf) <= answer.x.T).all()
    assert (problem.get("upper", np.inf) >= answer.x.T).all()


def seed_of(loss, penalty, repeat=0):
    return 100 * repeat + 10 * LOSSES.index(loss) + len(penalty)


@pytest.mark.parametrize("repeat", range(4))
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_every_convex_model_agrees_with_cvxpy(loss, penalty, repeat):
    problem = random_glm(loss, penalty, seed_of(loss, penalty, repeat))
    assert_optimal(problem, proxserve.solve(problem, TIGHT))


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_working_sets_too_large_for_a_gram_matrix_agree_with_cvxpy(loss, penalty, monkeypatch):
    monkeypatch.setattr(working_gram, "LARGEST_CAPACITY", 0)
    monkeypatch.setattr(hessians.CoupledHessian, "gram_cost", lambda _: np.inf)
    problem = random_glm(loss, penalty, seed_of(loss, penalty, 5)) | {"l2": 0.1}
    assert_optimal(problem, proxserve.solve(problem, TIGHT))


@pytest.mark.parametrize("setting", ["MOST_BLOCK_ENTRIES", "MOST_FACE_TRIES"])
@pytest.mark.parametrize("penalty", PENALTIES[1:])
def test_the_fallbacks_for_huge_groups_and_hard_faces_agree_with_cvxpy(penalty, setting, monkeypatch):
    monkeypatch.setattr(descent, setting, 0)
    problem = random_glm("logistic", penalty, 1, shapes=[(25, 40)]) | {"lambda_ratio": 0.003}
    assert_optimal(problem, proxserve.solve(problem, TIGHT))


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_the_gap_bounds_the_excess_of_an_unfinished_solve(loss, penalty):
    problem = random_glm(loss, penalty, seed_of(loss, penalty, 6))
    best = proxserve.solve(problem, {"tol": 1e-10})
    for iterations in 0, 1, 2:
        result = proxserve.solve(problem, {"max_iter": iterations, "tol": 0}).result
        assert result.termination == "iteration_limit"
        assert result.objective - best.result.objective <= (result.optimality.value + 1e-13) * abs(result.objective)
        assert iterations or result.objective > best.result.objective


@pytest.mark.parametrize("penalty", [*PENALTIES, "mcp"])
@pytest.mark.parametrize("loss", [loss for loss in LOSSES if loss != "quantile"])
def test_lambda_max_is_the_smallest_lambda_with_nothing_penalised_in_the_model(loss, penalty):
    problem = random_glm(loss, penalty, seed_of(loss, penalty, 7))
    penalised = np.flatnonzero(problem.get("penalty_factors", np.ones(problem["A"].shape[1])))
    assert not proxserve.solve(problem | {"lambda_ratio": 1}, TIGHT).x[penalised].any()
    assert proxserve.solve(problem | {"lambda_ratio": 0.99}, TIGHT).x[penalised].any()


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("loss", LOSSES)
def test_no_short_move_improves_a_stationary_point(loss, penalty):
    problem = random_glm(loss, penalty, 3, shapes=[(60, 5)])
    plain = {name: problem[name] for name in ("kind", "A", "b", "loss", "delta", "quantile") if name in problem}
    gamma, strength = 2.5, 2.0
    answer = proxserve.solve(plain | {"penalty": {"type": penalty, "gamma": gamma}, "lambda": strength}, TIGHT)

    def objective(x):
        size = np.minimum(np.abs(x), gamma)
        bent = size**2 / (2 * gamma) if penalty == "mcp" else np.maximum(size - 1, 0) ** 2 / (2 * gamma - 2)
        return objective_at(plain, 0, x, None) + strength * (size - bent).sum()

    assert (answer.result.termination, answer.result.optimality.measure) == ("stationary", "gradient_mapping")
    assert answer.x.any()
    assert objective(answer.x) == pytest.approx(answer.result.objective, 1e-10)
    for step in 1e-4 * np.eye(answer.x.size).reshape(-1, *answer.x.shape):
        assert min(objective(answer.x + step), objective(answer.x - step)) >= answer.result.objective - 1e-9


def test_multinomial_and_multi_task_models_agree_with_scikit_learn():
    A, codes = datasets.load_wine(return_X_y=True)
    A, names = A / A.std(axis=0), np.array(["barolo", "grignolino", "barbera"])[codes]
    shared = {"kind": "glm", "A": A, "fit_intercept": True}
    ours = proxserve.solve(shared | {"loss": "multinomial", "b": names, "lambda": 0, "l2": 2}, {"tol": 1e-12})
    theirs = linear_model.LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-12).fit(A, names)
    assert ours.classes == list(theirs.classes_)
    np.testing.assert_allclose(ours.x, theirs.coef_.T, atol=1e-5)
    np.testing.assert_allclose(ours.predict(A=A)["probabilities"], theirs.predict_proba(A), atol=1e-5)
    assert ours.predict(A=A)["predictions"] == list(theirs.predict(A))

    B = np.eye(3)[codes]
    ours = proxserve.solve(shared | {"b": B, "penalty": {"type": "group_l2"}, "lambda": 0.1 * len(A)}, {"tol": 1e-12})
    theirs = linear_model.MultiTaskLasso(0.1, tol=1e-13).fit(A, B)
    assert 0 < np.count_nonzero(ours.x.any(axis=1)) < A.shape[1]
    np.testing.assert_allclose(ours.x, theirs.coef_.T, atol=1e-7)
    np.testing.assert_allclose(ours.predict(A=A)["predictions"], theirs.predict(A), atol=1e-6)


def test_groups_of_a_matrix_x_may_list_its_entries():
    problem = random_glm("multi_task", "l1", 0, shapes=[(30, 2)])
    by_column, by_entry = ({"type": "group_l2", "groups": groups} for groups in ([[0], [1]], [[0, 1, 2], [3, 4, 5]]))
    answers = [proxserve.solve(problem | {"penalty": penalty}, {"tol": 1e-12}) for penalty in (by_column, by_entry)]
    np.testing.assert_allclose(answers[0].x, answers[1].x, atol=1e-9)
    assert "entries of x" in " ".join(answers[1].result.plan)


def test_a_fixed_step_gives_the_textbook_iterates():
    rng = np.random.default_rng(0)
    A, signs, x, c = rng.standard_normal((20, 4)), rng.choice([-1, 1], 20), np.zeros(4), 0.0
    problem = {"kind": "glm", "loss": "logistic", "A": A, "b": signs, "lambda": 0.5, "l2": 0.2, "fit_intercept": True}
    solver = {"method": "ista", "step": {"size": 0.05}, "tol": 0, "max_iter": 6, "record_iterates": True}
    answer = proxserve.solve(problem, solver)
    for iterate in answer.iterates[1:]:
        slopes = -signs * expit(-signs * (A @ x + c))
        moved, c = x - 0.05 * (A.T @ slopes + 0.2 * x), c - 0.05 * slopes.sum()
        x = np.sign(moved) * np.maximum(np.abs(moved) - 0.025, 0)
        np.testing.assert_allclose(iterate, x, atol=1e-14)
    assert answer.intercept == pytest.approx(c)


@pytest.mark.parametrize("method", ["fista", "coordinate_descent", "proximal_newton"])
@pytest.mark.parametrize("loss", ["multi_task", "poisson", "multinomial"])
def test_named_methods_reach_the_optimum(loss, method):
    problem = random_glm(loss, "sparse_group", 2, shapes=[(40, 6)])
    answer = proxserve.solve(problem, {"method": method})
    assert answer.result.method == method
    assert_optimal(problem, answer, tol=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "poisson", "huber", "multinomial"])
def test_a_start_at_the_solution_ends_at_once_and_a_wild_one_does_no_harm(loss):
    problem = random_glm(loss, "group_l2", 4) | {"fit_intercept": True}
    best = proxserve.solve(problem, {"tol": 1e-12})
    assert proxserve.solve(problem, {"x0": best.x}).result.iterations == 0
    wild = proxserve.solve(problem, {"x0": np.full(best.x.shape, 1e6)}).result
    assert (wild.termination, wild.objective) == ("optimal", pytest.approx(best.result.objective, 1e-6))


@pytest.mark.parametrize("scale", [1e-100, 1e100])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_units_of_the_columns_change_nothing(loss, scale):
    problem = random_glm(loss, "sparse_group", 8, shapes=[(60, 12)])
    problem = {name: value for name, value in problem.items() if name not in ("l2", "lower", "upper")}
    plain, scaled = (proxserve.solve(problem | {"A": problem["A"] * factor}, TIGHT).result for factor in (1, scale))
    assert (scaled.termination, scaled.objective) == ("optimal", pytest.approx(plain.objective, 1e-7))


def test_float32_data_is_solved_in_float64():
    problem = random_glm("logistic", "l1", 0)
    single = sparse.csr_array(problem["A"], dtype=np.float32)
    assert_optimal(problem | {"A": single}, proxserve.solve(problem | {"A": single}, {"tol": 1e-11}), tol=1e-11)


def test_huge_counts_do_not_end_a_solve_early():
    """The objective is then so large that the intercept alone is within the tolerance of it."""
    A = np.random.default_rng(0).standard_normal((50, 2))
    counts = np.round(1e12 * np.exp(A @ [0.003, -0.002]))
    answer = proxserve.solve(
        {"kind": "glm", "loss": "poisson", "A": A, "b": counts, "lambda": 1, "fit_intercept": True}
    )
    assert answer.result.termination == "optimal"
    np.testing.assert_allclose(answer.x, [0.003, -0.002], rtol=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
@pytest.mark.parametrize("fields", [{"lambda": 0}, {"lambda": 1, "penalty_factors": [0, 1]}])
def test_separable_classes_are_not_called_optimal(loss, fields):
    A, b = np.array([[-2, 1], [-1, 0], [1, 1], [3, -1.0]]), ["a", "a", "b", "b"]
    problem = {"kind": "glm", "loss": loss, "A": A, "b": b, "fit_intercept": True, **fields}
    answer = proxserve.solve(problem)
    assert answer.result.termination == "diverged"
    assert "separable" in answer.result.warnings[0]
    assert answer.predict(A=A)["predictions"] == b
    for cure in {"l2": 1e-3}, {"lower": -5, "upper": 5}:
        result = proxserve.solve(problem | cure).result
        assert (result.termination, result.warnings) == ("optimal", [])


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_category_with_only_zeros_draws_a_warning(loss):
    A, b = np.array([[1, 1, 0, 0, 0, 0.0]]).T, [0, 0, 1, 0, 1, 1]
    problem = {"kind": "glm", "loss": loss, "A": A, "b": b, "lambda": 0, "fit_intercept": True}
    answer = proxserve.solve(problem)
    assert answer.result.termination == "optimal"
    assert "separable" in answer.result.warnings[0]
    np.testing.assert_allclose(answer.intercept, np.log(3 if loss == "logistic" else 0.75), atol=1e-4)
    assert proxserve.solve(problem | {"b": [0, 1, 1, 0, 1, 1]}).result.warnings == []


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ["multi_task", "logistic", "quantile"])
def test_coefficients_that_bounds_keep_from_zero_count_in_the_penalty(loss, penalty):
    problem = random_glm(loss, penalty, 5, shapes=[(40, 6)]) | {"lambda_ratio": None, "lambda": 3}
    problem |= {"lower": np.array([-1, 0.2, -np.inf, 0.3, -2, 0]), "upper": np.array([1, 0.2, np.inf, 1, -0.1, 2])}
    assert_optimal(problem, proxserve.solve(problem, TIGHT))


def normal_data():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 5))
    return A, A @ [1, -1, 0, 0, 2] + rng.standard_normal(200)


@pytest.mark.parametrize("quantile", [0.3, 0.5])
def test_lambda_max_of_a_quantile_with_ties_is_the_least_over_the_multipliers(quantile):
    A, b = normal_data()
    b = np.round(np.abs(b) / 2 + A[:, 0] / 2)
    residual, theta = b - np.quantile(b, quantile, method="inverted_cdf"), cp.Variable(len(b))
    limits = [theta <= quantile - (residual < 0), theta >= quantile - (residual <= 0), cp.sum(theta) == 0]
    least = cp.Problem(cp.Minimize(cp.norm_inf(A.T @ theta)), limits).solve("CLARABEL")
    answer = proxserve.solve(fitted("quantile", A, b, quantile=quantile, path={"count": 20}))
    assert (answer.result.termination, answer.result.warnings) == ("optimal", [])
    assert answer.path["lambdas"][0] == pytest.approx(least, 1e-6)
    assert np.diff(answer.path["coefficients"].indptr)[:2].astype(bool).tolist() == [False, True]


def fitted(loss, A, b, **fields):
    return {"kind": "glm", "loss": loss, "A": A, "b": b, "fit_intercept": True, **fields}


@pytest.mark.parametrize("loss", ["huber", "quantile"])
def test_a_large_offset_in_the_targets_goes_to_the_intercept(loss):
    A, b = normal_data()
    plain, offset = (proxserve.solve(fitted(loss, A, b + by, **{"lambda": 5})) for by in (0, 1e9))
    assert (offset.result.termination, offset.result.warnings) == ("optimal", [])
    np.testing.assert_allclose([*offset.x, offset.intercept - 1e9], [*plain.x, plain.intercept], atol=1e-4)


def test_a_column_beside_its_float32_copy_is_fitted_and_proven():
    A, b = normal_data()
    twice = np.column_stack([A, A[:, 0].astype(np.float32)])
    once, twice = (proxserve.solve(fitted("logistic", each, b > 0, **{"lambda": 0})).result for each in (A, twice))
    assert twice.termination == "optimal"
    assert twice.objective < once.objective


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_confident_predictions_are_not_taken_for_separation(tol):
    rng = np.random.default_rng(11)
    A = rng.standard_normal((100, 3)) * np.exp(rng.standard_normal((100, 1)))
    problem = fitted("logistic", A, A @ [3, 2, 1] + rng.logistic(size=100) > 0, **{"lambda": 0})
    assert proxserve.solve(problem, {"tol": tol}).result.warnings == []


@pytest.mark.parametrize("scale", [1e5, 1e12])
def test_huber_with_a_tiny_delta_is_nearly_the_median(scale):
    A, b = normal_data()
    huber = proxserve.solve(fitted("huber", A, scale * b, **{"lambda": 10}), TIGHT)
    median = proxserve.solve(fitted("quantile", A, b, **{"lambda": 5}), TIGHT)
    assert huber.result.termination == "optimal"
    np.testing.assert_allclose(huber.x / scale, median.x, atol=1e-4)


def test_unpenalised_median_regression_agrees_with_a_linear_program():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1500, 60)).cumsum(axis=1)
    b = A[:, 5] + rng.standard_t(2, 1500)
    answer = proxserve.solve(fitted("quantile", A, b, **{"lambda": 0}), TIGHT)
    theirs = linear_model.QuantileRegressor(alpha=0).fit(A, b)
    assert answer.result.termination == "optimal"
    assert answer.result.objective == pytest.approx(np.abs(b - theirs.predict(A)).sum() / 2, 1e-8)
