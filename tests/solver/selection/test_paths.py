"""Paths and cross-validation, against scikit-learn on the same folds."""

import threading

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model, metrics, model_selection, pipeline, preprocessing

import proxserve
from proxserve.schema.jobs.submission import parse_submission
from proxserve.solver.answers.trace import Trace
from proxserve.solver.run import run
from tests.support.models import LOSSES, PENALTIES, random_glm

EXACT = {"tol": 1e-12}


def data(rows=53, columns=20, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns)) * rng.uniform(0.5, 3, columns) + 1
    return A, A[:, :4] @ [1, -1, 0.5, 0.3] + 1.5 * rng.standard_normal(rows) + 2


def lasso(A, b, **fields):
    return {"kind": "lasso", "A": A, "b": b, "fit_intercept": True, **fields}


def splits(answer):
    return model_selection.PredefinedSplit(answer.cv["fold_ids"])


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(53, 20), (20, 60)])
def test_a_lasso_path_agrees_with_scikit_learn(shape, layout):
    A, b = data(*shape)
    answer = proxserve.solve({"kind": "lasso", "A": layout(A), "b": b, "path": {}}, EXACT)
    alphas, coefficients, _ = linear_model.lasso_path(A, b, eps=0.01, alphas=100, tol=1e-14, max_iter=10**6)
    path = answer.path
    assert answer.result.termination == "optimal"
    assert path["gaps"].max() <= 1e-12
    np.testing.assert_allclose(path["lambdas"], alphas * len(b))
    np.testing.assert_allclose(path["coefficients"].toarray(), coefficients.T, atol=1e-7)
    np.testing.assert_array_equal(path["coefficients"].toarray()[-1], answer.x)
    assert (answer.result.lambda_, answer.result.objective) == (path["lambdas"][-1], path["objectives"][-1])


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_each_point_of_a_path_is_the_solution_at_its_lambda(loss, penalty):
    problem = random_glm(loss, penalty, LOSSES.index(loss) + 9 * len(penalty))
    del problem["lambda_ratio"]
    answer = proxserve.solve(problem | {"path": {"count": 8, "min_ratio": 0.02}}, {"tol": 1e-8})
    assert answer.result.termination == "optimal"
    assert answer.path["gaps"].max() <= 1e-8
    for index in 0, 3, 6:
        alone = proxserve.solve(problem | {"lambda": answer.path["lambdas"][index]}, {"tol": 1e-8})
        assert answer.path["objectives"][index] == pytest.approx(alone.result.objective, 2e-8)


def recomputed_gaps(A, b, path):
    A, b, X = A - A.mean(axis=0), b - b.mean(), path["coefficients"].toarray()
    residuals = b - X @ A.T
    primal = 0.5 * (residuals**2).sum(axis=1) + path["lambdas"] * np.abs(X).sum(axis=1)
    thetas = residuals * np.minimum(1, path["lambdas"] / np.abs(residuals @ A).max(axis=1))[:, None]
    return 1 - (thetas @ b - 0.5 * (thetas**2).sum(axis=1)) / primal


@pytest.mark.parametrize("shape", [(5000, 90), (100, 4500)], ids=["reduced", "batched"])
@pytest.mark.parametrize(
    "fields", [{}, {"kind": "glm", "penalty": {"type": "slope", "weights": 1}}], ids=["l1", "slope"]
)
def test_a_path_that_is_checked_in_batches_has_true_gaps(shape, fields):
    A, b = data(*shape)
    A[:, 7], A[:, 8] = A[:, 0], 5.0
    answer = proxserve.solve(lasso(A, b, path={"count": 40, "min_ratio": 0.05}, **fields))
    assert answer.result.termination == "optimal"
    assert recomputed_gaps(A, b, answer.path).max() <= 1e-6
    np.testing.assert_allclose(answer.path["intercepts"], b.mean() - answer.path["coefficients"] @ A.mean(axis=0))


def test_a_path_goes_back_to_the_data_where_the_reduced_problem_lacks_the_digits():
    A, _ = data(5000, 90)
    A[:, 1] = A[:, 0] + 1e-8 * A[:, 1]
    b = (A[:, 1] - A[:, 0]) * 1e4 + 1e-5 * A[:, 2]
    lambdas = np.geomspace(1e-4, 1e-9, 10)
    answer = proxserve.solve(lasso(A, b, path={"lambdas": lambdas}), {"tol": 1e-3})
    alone = proxserve.solve(lasso(A, b, **{"lambda": lambdas[-1]}), {"tol": 1e-3})
    assert answer.result.termination == alone.result.termination == "optimal"
    assert answer.result.objective == pytest.approx(alone.result.objective, 2e-3)


def test_given_lambdas_keep_their_order():
    A, b = data()
    answer = proxserve.solve(lasso(A, b, path={"lambdas": [3, 40, 0, 10]}), EXACT)
    assert answer.path["lambdas"].tolist() == [3, 40, 0, 10]
    np.testing.assert_allclose(answer.x, proxserve.solve(lasso(A, b, **{"lambda": 10}), EXACT).x, atol=1e-9)
    plain = linear_model.LinearRegression().fit(A, b)
    np.testing.assert_allclose(answer.predict(A=A, **{"lambda": 0})["predictions"], plain.predict(A))


@pytest.mark.parametrize("weighted", [False, True])
def test_cross_validation_agrees_with_lasso_cv(weighted):
    A, b = data()
    weights = np.random.default_rng(1).uniform(0.5, 2, len(b)) if weighted else np.ones(len(b))
    answer = proxserve.solve(lasso(A, b, path={"count": 30}, cv={"folds": 4, "seed": 7}, sample_weights=weights), EXACT)
    folds, cv = model_selection.KFold(4, shuffle=True, random_state=7), answer.cv
    theirs = linear_model.LassoCV(alphas=30, eps=0.01, cv=folds, tol=1e-13, max_iter=10**6).fit(A, b, weights)
    np.testing.assert_allclose(cv["scores"], theirs.mse_path_.T, rtol=1e-7)
    np.testing.assert_allclose(cv["mean"], theirs.mse_path_.mean(axis=1), rtol=1e-7)
    np.testing.assert_allclose(cv["standard_error"], theirs.mse_path_.std(axis=1, ddof=1) / 2, rtol=1e-6)
    assert answer.result.lambda_ == cv["best_lambda"] == pytest.approx(theirs.alpha_ * weights.sum())
    np.testing.assert_allclose(np.append(answer.x, answer.intercept), [*theirs.coef_, theirs.intercept_], atol=1e-7)
    within = cv["mean"] <= cv["mean"].min() + cv["standard_error"][cv["best_index"]]
    assert cv["one_se_lambda"] == cv["lambdas"][within].max() > cv["best_lambda"]
    simplest = linear_model.Lasso(cv["one_se_lambda"] / weights.sum(), tol=1e-13).fit(A, b, weights)
    np.testing.assert_allclose(answer.predict(A=A, **{"lambda": "one_se"})["predictions"], simplest.predict(A))


def test_scaling_is_learnt_inside_each_fold():
    A, b = data()
    A[0] *= 20  # It would leak into the scales of the fold that holds it out.
    answer = proxserve.solve(lasso(A, b, path={"lambdas": [20, 5]}, l2=3, cv={}, standardize=True), EXACT)
    for index, strength in enumerate([20, 5]):
        net = linear_model.ElasticNet((strength + 3) / len(b), l1_ratio=strength / (strength + 3), tol=1e-14)
        model = pipeline.make_pipeline(preprocessing.StandardScaler(), net)
        scores = model_selection.cross_val_score(model, A, b, cv=splits(answer), scoring="neg_mean_squared_error")
        np.testing.assert_allclose(answer.cv["scores"][:, index], -scores, rtol=1e-7)


def test_classes_are_stratified_and_scored_as_in_scikit_learn():
    A, b = data(83, 6)
    labels = np.where(b > np.quantile(b, 0.7), "rare", "common")
    problem = lasso(A, labels, kind="glm", loss="logistic", path={"lambdas": [4, 1]}, cv={"seed": 3})
    answer = proxserve.solve(problem, EXACT)
    folds = model_selection.StratifiedKFold(5, shuffle=True, random_state=3).split(A, labels)
    for fold, (training, held) in enumerate(folds):
        np.testing.assert_array_equal(np.flatnonzero(answer.cv["fold_ids"] == fold), held)
        for index, strength in enumerate([4, 1]):
            settings = {"l1_ratio": 1, "solver": "saga", "tol": 1e-10, "max_iter": 10**6, "random_state": 0}
            model = linear_model.LogisticRegression(C=len(b) / strength / training.size, **settings)
            chances = model.fit(A[training], labels[training]).predict_proba(A[held])
            assert answer.cv["scores"][fold, index] == pytest.approx(metrics.log_loss(labels[held], chances), 1e-6)


@pytest.mark.parametrize(
    ("fields", "metric"),
    [
        ({"loss": "poisson"}, metrics.mean_poisson_deviance),
        ({"loss": "quantile", "quantile": 0.8}, lambda b, z: metrics.mean_pinball_loss(b, z, alpha=0.8)),
    ],
)
def test_folds_of_your_own_are_scored_by_the_losses_metric(fields, metric):
    A, b = data(40, 5)
    b, ids, shared = np.abs(b), np.arange(40) // 20, {"kind": "glm", **fields}
    answer = proxserve.solve(lasso(A, b, **shared, path={"lambdas": [2]}, cv={"fold_ids": ids}), {"tol": 1e-10})
    half = proxserve.solve(lasso(A[20:], b[20:], **shared, **{"lambda": 1}), {"tol": 1e-10})
    assert answer.cv["metric"].startswith("mean_p")
    assert answer.cv["scores"][0, 0] == pytest.approx(metric(b[:20], half.predict(A=A[:20])["predictions"]), 1e-5)


def test_rows_without_weight_are_in_no_fold():
    A, b = data()
    weights = 1.0 * (np.arange(len(b)) >= 13)
    weighted = proxserve.solve(lasso(A, b, path={"count": 5}, cv={}, sample_weights=weights), EXACT)
    without = proxserve.solve(lasso(A[13:], b[13:], path={"count": 5}, cv={}), EXACT)
    assert (weighted.cv["fold_ids"][:13] == -1).all()
    np.testing.assert_allclose(weighted.cv["scores"], without.cv["scores"])


@pytest.mark.parametrize("fields", [{}, {"standardize": True}, {"kind": "glm", "loss": "huber", "standardize": True}])
def test_a_column_that_is_constant_within_a_fold_draws_a_warning(fields):
    A, b = data()
    A[:, 5] = np.arange(len(b)) == 9
    answer = proxserve.solve(lasso(A, b, cv={}, **fields))
    assert answer.result.termination == "optimal"
    assert np.isfinite(answer.cv["scores"]).all()
    assert answer.result.warnings[0].startswith(f"with fold {answer.cv['fold_ids'][9]} held out, column 5 did not vary")


def test_the_trace_shows_the_lambda_and_the_fold():
    answer = proxserve.solve(lasso(*data(), path={"count": 4}, cv={"folds": 3}))
    stages = list(dict.fromkeys((point.fold, point.lambda_index) for point in answer.trace[:-1]))
    assert stages == [(fold, index) for fold in (None, 0, 1, 2) for index in range(4)]
    assert answer.trace[0]["lambda"] == answer.path["lambdas"][0]
    assert [point.iteration for point in answer.trace] == list(range(answer.result.iterations + 1))
    assert answer.trace[-1].folds_done == 3


@pytest.mark.parametrize("method", ["auto", "fista"])
@pytest.mark.parametrize("labels", [{"lambda_index": 6}, {"fold": 1}])
def test_a_cancel_keeps_the_path_so_far(labels, method, short_stretches):
    stop = threading.Event()

    class Cancelling(Trace):
        def _keep(self, point, iteration):
            super()._keep(point, iteration)
            if labels.items() <= point.items():
                stop.set()

    problem = lasso(*data(), path={"lambdas": np.arange(1.0, 11)}, cv={})
    submission = parse_submission({"problem": problem, "solver": {"method": method}})
    answer = run(submission.problem, submission.solver, stop=stop, trace=Cancelling())
    assert (answer.result.termination, answer.cv) == ("cancelled", None)
    assert answer.path["lambdas"].size in ([10] if "fold" in labels else range(4, 8))
    assert answer.path["gaps"][-3:].max() <= 1e-6
    assert answer.result.lambda_ == answer.path["lambdas"][0]
    assert "cross-validation did not finish" in answer.result.warnings[-1]
    assert answer.trace[-1].iteration == answer.result.iterations


def test_a_path_is_optimal_only_if_every_point_is():
    answer = proxserve.solve(lasso(*data(), path={"lambdas": [1e-2, 1e6]}), {"method": "fista", "max_iter": 3})
    assert answer.result.termination == "iteration_limit"
    assert answer.path["gaps"][1] <= 1e-6 < answer.path["gaps"][0]
    assert answer.result.warnings == ["1 of the 2 λ ended as iteration_limit; path.gaps tells which are proven"]


def test_a_quantile_path_is_proven_where_most_rows_are_fitted_exactly():
    answer = proxserve.solve(lasso(*data(30, 90), kind="glm", loss="quantile", path={"count": 30}))
    assert (answer.result.termination, answer.result.warnings) == ("optimal", [])
    assert np.count_nonzero(answer.x) > 20


def test_lambdas_with_no_solution_do_not_spoil_the_chosen_model():
    A, b = data(40, 60)
    problem = lasso(A, b > np.median(b), kind="glm", loss="logistic", path={"lambdas": [8, 3, 0]})
    chosen, last = proxserve.solve(problem | {"cv": {}}), proxserve.solve(problem)
    assert (chosen.result.termination, last.result.termination) == ("optimal", "diverged")
    assert chosen.result.warnings[0] == "at 1 of the 3 λ, from 0 down, separable data leave no solution"
    assert not any("x separates" in warning for warning in chosen.result.warnings)
