"""The shortcuts for large dense data change the time and not the answer, also on data that defeats them."""

import numpy as np
import pytest
from scipy import sparse

import proxserve
from proxserve.solver.algorithms.coordinate_descent import forms, outer, residual
from proxserve.solver.algorithms.coordinate_descent.working_gram import WorkingGram
from proxserve.solver.control import Control
from proxserve.solver.designs import float32
from proxserve.solver.designs.layouts import design_of
from tests.solver.kinds.test_against_oracles import assert_optimal
from tests.support.oracle import random_problem, textbook_gap

ROWS, COLUMNS = 4000, 320
SPOILT = {
    "independent": lambda A: A,
    "twins": lambda A: np.hstack([A[:, ::2], A[:, ::2] + 1e-6 * A[:, 1::2]]),
    "nearly of low rank": lambda A: A[:, :20] @ A[:20] + 1e-4 * A,
    "correlated where no probe looks": lambda A: np.hstack([A[:, :100], A[:, 100:101] + 0.1 * A[:, 100:]]),
    "beyond float32's range": lambda A: A * 1e60,
    "with large means": lambda A: A + 5,
}


@pytest.mark.parametrize(("order", "columns"), [("C", COLUMNS), ("F", COLUMNS), ("C", 200), ("F", 200)])
@pytest.mark.parametrize("spoil", SPOILT)
def test_a_large_dense_lasso_reaches_the_textbook_gap(spoil, order, columns):
    rng = np.random.default_rng(0)
    A = np.asarray(SPOILT[spoil](rng.standard_normal((ROWS, columns))), order=order)
    b = A[:, :40] @ rng.standard_normal(40) / A.std() + rng.standard_normal(ROWS)
    answer = proxserve.solve(
        {"kind": "lasso", "A": A, "b": b, "lambda_ratio": 1e-3, "fit_intercept": True}, {"tol": 1e-9}
    )
    assert answer.result.termination == "optimal"
    assert answer.result.iterations < 20
    assert textbook_gap(A - A.mean(axis=0), b - b.mean(), answer.result["lambda"], answer.x) <= 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_every_field_agrees_with_cvxpy_on_a_float32_gram_matrix(seed, monkeypatch):
    monkeypatch.setattr(float32, "FEWEST_ENTRIES", 0)
    monkeypatch.setattr(outer, "takes_all", lambda *_: False)
    problem = random_problem(seed)
    problem["A"] = problem["A"].toarray() if sparse.issparse(problem["A"]) else problem["A"]
    assert_optimal(problem, proxserve.solve(problem))


@pytest.mark.parametrize("seed", range(40))
def test_every_field_agrees_with_cvxpy_on_over_relaxed_sweeps(seed, monkeypatch):
    monkeypatch.setattr(outer, "suits_sweeps", lambda design, *_: design.squares.all())
    monkeypatch.setattr(outer, "rival_cost", lambda *_: np.inf)
    monkeypatch.setattr(residual, "RELAXED_RATE", 0.0)
    problem = random_problem(seed)
    assert_optimal(problem, proxserve.solve(problem))


@pytest.mark.parametrize("ratio", [0.1, 1e-3])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_well_conditioned_tall_data_is_solved_without_a_gram_matrix(ratio, is_sparse, monkeypatch):
    monkeypatch.delattr(WorkingGram, "cover")
    rng = np.random.default_rng(0)
    A = rng.standard_normal((COLUMNS, ROWS)).T * (rng.random((ROWS, COLUMNS)) < 0.05 if is_sparse else 1)
    b = A[:, :40] @ rng.standard_normal(40) + rng.standard_normal(ROWS)
    answer = proxserve.solve(
        {"kind": "lasso", "A": sparse.csc_array(A) if is_sparse else A, "b": b, "lambda_ratio": ratio}
    )
    assert answer.result.iterations == 1
    assert textbook_gap(A, b, answer.result["lambda"], answer.x) <= 1e-6


def test_dense_least_squares_is_exact_whatever_sweeps_would_cost():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((COLUMNS, ROWS)).T, rng.standard_normal(ROWS)
    x = proxserve.solve({"kind": "least_squares", "A": A, "b": b}).x
    np.testing.assert_allclose(x, np.linalg.lstsq(A, b)[0], atol=1e-12)


def test_sweeps_are_chosen_for_independent_columns_alone():
    A = np.random.default_rng(0).standard_normal((COLUMNS, ROWS)).T
    for matrix, suits in (A, True), (np.asfortranarray(A + 0.3 * A[:, :1]), False), (A[:300].copy("F"), False):
        design = design_of(matrix, np.ones(len(matrix)), False, matrix[:, 1])
        assert forms.suits_sweeps(design, design.residual_and_correlation(np.zeros(COLUMNS))[1], COLUMNS) is suits


def test_a_column_that_sweeps_wrongly_passed_over_is_found(monkeypatch):
    monkeypatch.setattr(residual, "SLACK_PER_MOVE", 0.0)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((COLUMNS, ROWS)).T
    b = A[:, -40:].sum(axis=1) + 3 * rng.standard_normal(ROWS)
    answer = proxserve.solve({"kind": "lasso", "A": A, "b": b, "lambda_ratio": 0.02})
    assert answer.result.iterations > 1
    assert textbook_gap(A, b, answer.result["lambda"], answer.x) <= 1e-6


@pytest.mark.parametrize("order", "CF")
def test_a_float32_gram_matrix_follows_its_columns(order, monkeypatch):
    monkeypatch.setattr(float32, "WORK_PER_CALL", 2e5)
    rng = np.random.default_rng(0)
    A, weights = np.asarray(rng.standard_normal((200, 300)) + 100, order=order), rng.random(200)
    B = np.sqrt(weights)[:, None] * (A - np.average(A, axis=0, weights=weights))
    gram = WorkingGram(design_of(A, weights, True), 300, Control(), is_float32=True)
    kept = [gram.cover(columns) for columns in (np.arange(150), np.arange(100, 170), np.arange(160, 180))]
    assert kept == [True, False, True]
    size, exact = gram.columns.size, B[:, gram.columns].T @ B[:, gram.columns]
    np.testing.assert_allclose(gram.matrix[:size, :size], exact, atol=1e-5 * exact.max())
