"""What the planner finds in a list of terms, and what it does about it."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal, sparse
from scipy.sparse.linalg import spsolve

import proxserve
from proxserve.schema.jobs.submission import parse_submission
from proxserve.schema.limits import Limits
from proxserve.solver.planning.planner import make_plan
from tests.support.terms import oracle

rng = np.random.default_rng(0)
A, b, v = rng.standard_normal((20, 6)), rng.standard_normal(20), rng.standard_normal(6)
Q = np.linalg.qr(A[:6])[0]
FIT = {"type": "sum_squares", "A": A, "b": b}
BLUR = {"operator": "convolution", "kernel": np.full((9, 9), 1 / 81)}


def composite(*terms, shape=(6,)):
    return {"kind": "composite", "shape": list(shape), "terms": list(terms)}


def prox(*terms, point=v):
    return {"kind": "prox", "point": point, "terms": list(terms)}


def plan(problem, **solver):
    submission = parse_submission({"problem": problem, "solver": solver})
    return make_plan(submission.problem, submission.solver, Limits())


@pytest.mark.parametrize(
    ("problem", "method", "reason"),
    [
        (prox({"type": "l2", "A": -2}), "closed_form", "a scalar map"),
        (prox({"type": "l2", "A": 3 * np.eye(6)}), "closed_form", "a scalar map"),
        (prox({"type": "l1", "A": Q}), "closed_form", "an orthogonal map"),
        (prox({"type": "l1", "A": sparse.csr_array(2 * Q[:3])}), "closed_form", "a tight frame"),
        (prox({"type": "l1", "indices": [0, 1]}, {"type": "l2", "indices": [2, 5]}), "closed_form", "Separable sum"),
        (prox({"type": "linf"}, {"type": "linear", "c": 1, "A": A}), "closed_form", "Affine addition: term 1"),
        (prox({"type": "l2"}, {"type": "quadratic", "P": 2 * np.eye(6)}), "closed_form", "Quadratic addition: term 1"),
        (prox({"type": "l1"}, {"type": "box", "lower": -1}), "closed_form", "clipping"),
        (prox({"type": "l1", "A": {"operator": "difference"}}), "closed_form", "1-D total variation"),
        (composite({"type": "sum_squares", "b": v}, {"type": "simplex"}), "closed_form", "one prox"),
        (prox({"type": "l1", "A": Q + 1e-6}), "proximal_interior_point", "composed: term 0 (l1)"),
        (
            prox({"type": "l2", "indices": [0, 1, 2]}, {"type": "l2", "indices": [2, 3]}),
            "admm",
            "No rule covers term 1",
        ),
        (prox({"type": "l2"}, {"type": "sum_squares", "A": np.diag(v)}), "fista", "smooth plus simple"),
        (composite(FIT, {"type": "l1"}), "coordinate_descent", "a lasso"),
        (composite(FIT, {"type": "nuclear"}, shape=(2, 3)), "fista", "simple: term 1 (nuclear)"),
        (composite(FIT, {"type": "sum_squares", "A": {"operator": "difference"}}), "proximal_point", "refinement"),
        (composite(FIT | {"type": "huber"}), "proximal_point", "lbfgs"),
        (composite(FIT | {"type": "l2"}, {"type": "l1"}), "admm", "linear system"),
        (prox({"type": "total_variation"}, point=A), "primal_dual", "denoising"),
    ],
)
def test_the_method_its_reason_and_its_answer(problem, method, reason):
    dry, result = plan(problem), proxserve.solve(problem).result
    assert dry.method == result.method == method
    assert dry.plan == result.plan
    assert reason in " ".join(dry.plan)
    assert (result.termination, result.objective) == ("optimal", pytest.approx(oracle(problem)[1], rel=2e-6))


def test_a_step_rule_selects_its_method():
    assert plan(composite(FIT | {"type": "huber"}), step={"rule": "backtracking"}).method == "fista"
    assert plan(composite(FIT | {"type": "l1"}), step={"rule": "diminishing", "size": 1}).method == "subgradient"


def test_large_operators_are_never_written_out():
    blurred = {"type": "sum_squares", "A": BLUR, "b": 1}
    assert plan(composite(blurred, {"type": "total_variation"}, shape=(512, 512))).method == "fista"
    assert (
        plan(composite(blurred | {"type": "l1"}, {"type": "total_variation"}, shape=(512, 512))).method == "primal_dual"
    )


@pytest.mark.parametrize("method", ["fista", "primal_dual", "admm"])
def test_matrix_free_deblurring_by_each_method_reaches_the_same_objective(method):
    image = np.kron(np.random.default_rng(1).random((3, 3)), np.ones((4, 4)))
    blur = {"operator": "convolution", "kernel": np.pad(np.full((3, 3), 0.1), 12, constant_values=1e-4)}
    fit = {"type": "sum_squares", "A": blur, "b": signal.convolve(image, blur["kernel"], "same")}
    problem = composite(fit, {"type": "total_variation", "weight": 0.02}, {"type": "box", "upper": 0.8}, shape=(12, 12))
    result = proxserve.solve(problem, {"method": method, "tol": 1e-5}).result
    assert (result.termination, result.objective) == ("optimal", pytest.approx(oracle(problem)[1], rel=2e-5))


def test_a_lasso_written_as_terms_is_the_lasso():
    factors = rng.random(6)
    terms = [
        FIT | {"weight": 2},
        {"type": "l1", "weight": 3, "weights": factors},
        {"type": "sum_squares", "weight": 0.5},
    ]
    as_terms = proxserve.solve(
        composite(*terms, {"type": "nonnegative"}, {"type": "box", "upper": 0.1, "indices": [2]})
    )
    fields = {"lambda": 3, "penalty_factors": factors, "sample_weights": np.full(20, 2), "l2": 0.5, "lower": 0}
    lasso = proxserve.solve({"kind": "lasso", "A": A, "b": b, **fields, "upper": [None, None, 0.1, None, None, None]})
    assert as_terms.result.method == "coordinate_descent"
    np.testing.assert_allclose(as_terms.x, lasso.x, atol=1e-12)


@pytest.mark.parametrize("method", ["admm", "primal_dual", "proximal_point", "subgradient"])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_array])
def test_the_general_methods_solve_a_lasso_with_all_its_fields(method, convert):
    fields = {"fit_intercept": True, "standardize": True, "l2": 0.3, "lower": -0.1, "sample_weights": np.arange(20) % 3}
    problem = {"kind": "lasso", "A": convert(A + 2), "b": b, "lambda_ratio": 0.2, **fields}
    tol = 1e-2 if method == "subgradient" else 1e-8
    answer, tuned = proxserve.solve(problem, {"method": method, "tol": tol}), proxserve.solve(problem)
    assert (answer.result.termination, answer.result.method) == ("optimal", method)
    assert answer.result.objective == pytest.approx(tuned.result.objective, rel=max(tol, 1e-6))
    assert answer.intercept == pytest.approx(tuned.intercept, abs=5 * tol**0.5)


def test_auto_hands_an_ill_conditioned_problem_over_and_says_so():
    problem = composite(
        {"type": "logistic", "A": A * np.geomspace(1e-3, 1e3, 6), "labels": np.sign(b)}, {"type": "l2", "weight": 1e-4}
    )
    answer = proxserve.solve(problem)
    assert (plan(problem).method, answer.result.method, answer.result.termination) == ("fista", "admm", "optimal")
    assert answer.result.plan[-2:] == ["If fista proves slow, admm takes over.", "admm did take over."]
    assert [point.iteration for point in answer.trace] == list(range(answer.result.iterations + 1))


def test_an_interior_solution_lands_on_exact_zeros():
    x = proxserve.solve(composite(FIT | {"type": "l1"}, {"type": "l1", "weight": 4})).x
    expected = oracle(composite(FIT | {"type": "l1"}, {"type": "l1", "weight": 4}))[2]
    assert 0 < np.count_nonzero(x) < 6
    np.testing.assert_array_equal(x == 0, np.abs(expected) < 1e-6)


def test_a_barrier_takes_gradient_steps_from_inside_its_domain():
    problem = composite({"type": "log_barrier", "A": np.vstack([A, -A[:10]]), "b": -1})
    for method in "gradient_descent", "fista", "proximal_point":
        result = proxserve.solve(problem, {"method": method}).result
        assert (result.termination, result.objective) == ("optimal", pytest.approx(oracle(problem)[1], rel=2e-6))


@pytest.mark.parametrize("method", ["admm", "primal_dual"])
def test_a_warm_start_with_its_dual_saves_iterations(method):
    def problem(weight):
        return composite(FIT | {"type": "l2"}, {"type": "l1", "weight": weight, "A": {"operator": "difference"}})

    first = proxserve.solve(problem(0.3), {"method": method})
    cold, warm = (
        proxserve.solve(problem(0.30001), {"method": method, **start}).result
        for start in ({}, {"x0": first.x, "dual0": first.dual})
    )
    assert warm.termination == "optimal"
    assert warm.iterations < cold.iterations


def test_a_long_line_is_denoised_exactly():
    """The optimality conditions: the running sum of the residual stays within the weight, and meets it at each jump."""
    noisy = 1e6 + np.repeat(rng.standard_normal(200), 500) + rng.standard_normal(100_000)
    answer = proxserve.solve(prox({"type": "total_variation", "weight": 20}, point=noisy))
    sums, jumps = np.cumsum(answer.x - noisy), np.diff(answer.x)
    assert (answer.result.termination, answer.result.method) == ("optimal", "closed_form")
    assert np.abs(sums).max() <= 20 + 1e-4
    np.testing.assert_allclose(sums[:-1][jumps != 0], 20 * np.sign(jumps[jumps != 0]), atol=1e-4)


def test_a_stiff_smoother_is_factored():
    size = 3000
    bending = 1e3 * sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    stacked, noisy = sparse.vstack([sparse.eye_array(size), bending]), np.cumsum(rng.standard_normal(size))
    answer = proxserve.solve({"kind": "least_squares", "A": stacked, "b": np.pad(noisy, (0, size - 2))})
    assert (answer.result.termination, answer.result.method) == ("optimal", "proximal_point")
    np.testing.assert_allclose(answer.x, spsolve(sparse.csc_array(stacked.T @ stacked), noisy), atol=1e-3)


def test_a_gram_matrix_that_is_far_too_full_to_factor_is_not_written_out():
    A = sparse.random_array((20_000, 30_000), density=0.0012, rng=0, format="csc")
    terms = [{"type": "hinge", "A": A, "labels": 1}, {"type": "l2"}]
    submission = parse_submission({"problem": {"kind": "composite", "shape": [30_000], "terms": terms}})
    tracemalloc.start()
    try:
        make_plan(submission.problem, submission.solver, Limits())
        assert tracemalloc.get_traced_memory()[1] < 20 * A.data.nbytes
    finally:
        tracemalloc.stop()
