"""Matrix completion, against CVXPY and dense linear algebra."""

import threading

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import proxserve
from proxserve.schema.jobs.submission import parse_submission
from proxserve.solver.answers.trace import Trace
from proxserve.solver.certificates import spectral_norm
from proxserve.solver.control import Control
from proxserve.solver.run import run


def observed(rows=14, columns=11, seed=0, noise=0.1, share=0.6):
    rng = np.random.default_rng(seed)
    whole = rng.standard_normal((rows, 2)) @ rng.standard_normal((2, columns))
    return np.where(rng.random(whole.shape) < share, whole + noise * rng.standard_normal(whole.shape), np.nan)


def complete(Y, solver=None, **fields):
    return proxserve.solve({"kind": "matrix_completion", "observed": Y, **fields}, solver)


def matrix(answer):
    return answer.U * answer.s @ answer.Vt


def true_gap(Y, answer):
    residual, strength = np.nan_to_num(Y - matrix(answer)), answer.result.lambda_
    primal = 0.5 * (residual**2).sum() + strength * np.linalg.norm(matrix(answer), "nuc")
    theta = residual * min(1, strength / np.linalg.norm(residual, 2))
    return 1 - (np.nansum(theta * Y) - 0.5 * (theta**2).sum()) / primal


@pytest.mark.parametrize("method", ["auto", "soft_impute", "fista"])
@pytest.mark.parametrize(("shape", "ratio"), [((14, 11), 0.3), ((8, 15), 0.03), ((1, 9), 0.5), ((9, 2), 0.1)])
def test_it_agrees_with_cvxpy(shape, ratio, method):
    Y = observed(*shape)
    answer, M = complete(Y, {"tol": 1e-8, "method": method}, lambda_ratio=ratio), cp.Variable(shape)
    strength = ratio * np.linalg.norm(np.nan_to_num(Y), 2)
    loss = cp.sum_squares(cp.multiply(np.isfinite(Y), M - np.nan_to_num(Y))) / 2
    best = cp.Problem(cp.Minimize(loss + strength * cp.normNuc(M))).solve("CLARABEL")
    assert answer.result.termination == "optimal"
    assert (answer.result.lambda_, answer.result.objective) == pytest.approx((strength, best))
    np.testing.assert_allclose(answer.U.T @ answer.U, np.eye(answer.rank), atol=1e-13)
    np.testing.assert_allclose(answer.Vt @ answer.Vt.T, np.eye(answer.rank), atol=1e-13)
    assert answer.trace[-1].rank == answer.rank


@pytest.mark.parametrize("iterations", [0, 1, 2, 100])
@pytest.mark.parametrize("by_lanczos", [False, True])
def test_the_reported_gap_is_the_true_one(iterations, by_lanczos, monkeypatch):
    if by_lanczos:
        monkeypatch.setattr(spectral_norm, "LARGEST_WRITTEN", 0)
    Y = observed(90, 120, noise=0.5, share=0.3)
    answer = complete(Y, {"max_iter": iterations}, lambda_ratio=0.12)
    reported, truth = answer.result.optimality.value, true_gap(Y, answer)
    assert (answer.result.termination == "optimal") == (iterations == 100)
    assert truth - 1e-12 <= reported
    if not by_lanczos or iterations in (0, 100):
        assert reported <= truth + 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_the_lanczos_bound_is_never_below_the_norm(seed, monkeypatch):
    monkeypatch.setattr(spectral_norm, "LARGEST_WRITTEN", 0)
    rng = np.random.default_rng(seed)
    R = sparse.random_array(rng.integers(2, 150, 2), density=0.3, rng=rng, data_sampler=rng.standard_normal).tocsc()
    U, V = (np.linalg.qr(rng.standard_normal((size, seed % 3)))[0] for size in R.shape)
    norm = np.linalg.norm(R.toarray(), 2)
    assert norm <= spectral_norm.spectral_norm_bound(R, U, V, 10.0 ** -(seed % 10), 0.0, Control())
    assert spectral_norm.spectral_norm_bound(R, U[:, :0], V[:, :0], 1e-9, 0.0, Control()) == pytest.approx(norm, 2e-9)


def test_a_tiny_lambda_recovers_a_low_rank_matrix_and_its_rank():
    answer = complete(observed(60, 50, noise=0, share=0.5), lambda_ratio=1e-6)
    assert (answer.result.termination, answer.rank) == ("optimal", 2)
    np.testing.assert_allclose(matrix(answer), observed(60, 50, noise=0, share=1), atol=1e-3)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_units_change_nothing(scale):
    plain, scaled = (complete(observed() * factor, {"tol": 1e-10}, lambda_ratio=0.1) for factor in (1, scale))
    assert scaled.result.termination == "optimal"
    np.testing.assert_allclose(matrix(scaled) / scale, matrix(plain), atol=1e-6)


@pytest.mark.parametrize("ridge", [0, 2])
def test_center_removes_the_least_squares_effects(ridge):
    Y = observed() + np.arange(14)[:, None] - 3 * np.arange(11)
    rows, cols = np.nonzero(np.isfinite(Y))
    design, values = np.hstack([np.eye(14)[rows], np.eye(11)[cols]]), Y[rows, cols]
    stacked = np.vstack([design, np.sqrt(ridge) * np.eye(25)])
    effects = np.linalg.lstsq(stacked, np.pad(values - values.mean(), (0, 25)))[0]
    additive = values.mean() + effects[:14, None] + effects[14:]
    answer, rest = complete(Y, {"tol": 1e-10}, center=True, effects_l2=ridge, **{"lambda": 1}), Y - additive
    wanted = additive + matrix(complete(rest, {"tol": 1e-10}, **{"lambda": 1}))
    rows, cols = np.indices(Y.shape).reshape(2, -1)
    np.testing.assert_allclose(answer.predict(rows=rows, cols=cols)["predictions"], wanted.ravel(), atol=1e-6)


@pytest.mark.parametrize("Y", [[[1, 2, None], [3, None, 6], [None, 1, 3]], [[0, None], [0, 0]]])
def test_a_matrix_that_the_effects_explain_has_rank_zero(Y):
    answer = complete(Y, center=True, lambda_ratio=0.1)
    assert (answer.result.termination, answer.rank) == ("optimal", 0)
    assert "λ_max is 0" in answer.result.warnings[0]


def test_rows_never_observed_draw_a_warning_and_get_the_column_effects():
    Y = observed() + np.arange(11)
    Y[[2, 5]] = np.nan
    answer = complete(Y, center=True, lambda_ratio=0.2)
    assert answer.result.warnings[0].startswith("row 2 and 1 more have no observed entry")
    guesses = answer.predict(rows=[2] * 11, cols=list(range(11)))["predictions"]
    np.testing.assert_allclose(guesses, answer.mean + answer.col_effects, atol=1e-12)


def test_cross_validation_holds_out_entries_and_centres_inside_each_fold():
    Y = observed(30, 20, noise=0.8) + np.arange(20)
    answer = complete(Y, {"tol": 1e-9}, center=True, path={"count": 6, "min_ratio": 0.02}, cv={"folds": 3})
    cv, (rows, cols) = answer.cv, np.nonzero(np.isfinite(Y))
    held, training = cv["fold_ids"] == 1, Y.copy()
    training[rows[held], cols[held]] = np.nan
    alone = complete(training, {"tol": 1e-9}, center=True, **{"lambda": cv["lambdas"][2] * (1 - held.mean())})
    errors = alone.predict(rows=rows[held], cols=cols[held])["predictions"] - Y[rows[held], cols[held]]
    assert cv["scores"][1, 2] == pytest.approx(np.mean(errors**2), 1e-5)
    assert 0 < cv["best_index"] < 5
    assert (answer.result.lambda_, answer.rank) == (cv["best_lambda"], answer.path["ranks"][cv["best_index"]])
    assert answer.path["gaps"].max() <= 1e-9


@pytest.mark.parametrize(("noise", "ratios"), [(0, (0, 0.002)), (1, (0.03, 0.5))])
def test_without_a_path_cross_validation_goes_down_while_that_pays(noise, ratios):
    answer = complete(observed(40, 30, noise=noise), cv={"folds": 3})
    lambdas, first = answer.cv["lambdas"], answer.cv["scores"][0]
    assert ratios[0] < lambdas[-1] / lambdas[0] < ratios[1]
    assert (np.diff(first)[:-1] < 0).all()
    again = complete(observed(40, 30, noise=noise), cv={"folds": 3}, path={"lambdas": lambdas})
    np.testing.assert_allclose(again.cv["scores"], answer.cv["scores"])


def test_a_start_at_the_solution_ends_at_once():
    best = complete(observed(), {"tol": 1e-10}, lambda_ratio=0.1)
    for start in {"x0": matrix(best)}, {"factors0": {"U": best.U, "s": best.s, "Vt": best.Vt}}:
        assert complete(observed(), start, lambda_ratio=0.1).result.iterations == 0


def test_a_huge_matrix_is_never_formed():
    size = 300_000  # Dense, it would take 720 GB.
    rows, cols = np.indices((20, 20)).reshape(2, -1)
    Y = sparse.coo_array(((rows + 1.0) * (cols + 1), (rows * 15_000, cols * 15_000)), shape=(size, size))
    answer = complete(Y, lambda_ratio=0.5)
    assert (answer.result.termination, answer.rank) == ("optimal", 1)
    assert answer.predict(rows=[15_000], cols=[30_000])["predictions"] == pytest.approx([3])
    with pytest.raises(proxserve.InvalidInput, match=r"forms the dense matrix.*factored_descent"):
        complete(Y, {"method": "soft_impute"}, lambda_ratio=0.5)


def test_an_outlier_does_not_end_the_search_for_lambda_at_its_flat_start():
    Y = observed(60, 50, noise=0.3)
    Y[3, 4] = 300
    assert complete(Y, cv={"folds": 3, "seed": 1}).rank >= 3


def test_a_cancel_during_the_search_for_lambda_keeps_the_best_fit_so_far():
    Y, stop = observed(40, 30), threading.Event()

    class Cancelling(Trace):
        def begin(self, **stage):
            super().begin(**stage)
            if stage.get("lambda_index") == 8:
                stop.set()

    submission = parse_submission({"problem": {"kind": "matrix_completion", "observed": Y, "cv": {}}})
    answer = run(submission.problem, submission.solver, stop=stop, trace=Cancelling())
    assert (answer.result.termination, answer.rank) == ("cancelled", 2)
    assert answer.result.optimality.value >= true_gap(Y, answer) - 1e-12
    assert np.nanmean((Y - matrix(answer)) ** 2) < 0.1 * np.nanmean(Y**2)
