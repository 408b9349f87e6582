"""Seeded random sums of terms against CVXPY with Clarabel."""

from functools import cache

import numpy as np
import pytest

import proxserve
from tests.support.terms import NOT_CONVEX, assert_agrees, matrix_of, oracle, random_problem, random_term

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore::RuntimeWarning:cvxpy")


@cache
def case(seed):
    problem = random_problem(np.random.default_rng(seed))
    status, value, _ = oracle(problem)
    # Clarabel misses a logarithmic descent, and returns a point far along it.
    has_barrier = any(term["type"] in ("log_barrier", "neg_log_det") for term in problem["terms"])
    return problem, "unbounded" if has_barrier and status == "optimal" and value < -100 else status, value


def settled(seeds):
    return [case(seed) for seed in seeds if case(seed)[1] in ("optimal", "infeasible", "unbounded")]


@pytest.mark.parametrize("first", range(0, 200, 20))
@pytest.mark.parametrize("method", ["auto", "admm"])
def test_the_answer_is_that_of_cvxpy(method, first):
    cases = settled(range(first, first + 20))
    assert len(cases) >= 15
    for problem, status, value in cases:
        assert_agrees(proxserve.solve(problem, {"method": method}).result, status, value)


@pytest.mark.parametrize(
    "method", ["primal_dual", "proximal_point", "fista", "proximal_gradient", "proximal_interior_point", "subgradient"]
)
def test_every_other_method_is_right_wherever_it_fits_and_claims(method):
    claims = []
    for problem, status, value in settled(range(70)):
        try:
            result = proxserve.solve(problem, {"method": method, "max_iter": 300 if "grad" in method else 2000}).result
        except proxserve.InvalidInput:
            continue
        claims.append(result.termination != "iteration_limit")
        if claims[-1]:
            assert_agrees(result, status, value)
        elif result.optimality.measure == "duality_gap":
            assert result.objective - value <= result.optimality.value * max(abs(result.objective), 1e-4) + 1e-7
    assert len(claims) >= 15
    assert np.mean(claims) >= {"subgradient": 0.05, "proximal_gradient": 0.7}.get(method, 0.9)


@pytest.mark.parametrize(("unit", "factor"), [(1e-6, 1e-8), (1e6, 1e-8), (1e-5, 1e7), (1e5, 1e5)])
def test_a_change_of_units_changes_no_answer(unit, factor):
    for problem, status, value in settled(range(60)):
        if problem["kind"] == "composite" and (status != "optimal" or abs(value) > 1e-3):
            terms = []
            for term in problem["terms"]:
                K, shape = matrix_of(term, tuple(problem["shape"]))
                scaled = {
                    "A": unit * K,
                    "indices": None,
                    "shape": list(shape),
                    "weight": factor * term.get("weight", 1),
                }
                terms.append(term | scaled)
            assert_agrees(proxserve.solve(problem | {"terms": terms}).result, status, value, factor)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", NOT_CONVEX)
def test_a_problem_that_is_not_convex_ends_at_a_fixed_point_and_never_optimal(kind, seed):
    rng = np.random.default_rng(seed)
    A, b, penalty = (
        rng.standard_normal((30, 16)),
        3 * rng.standard_normal(30),
        random_term(rng, kind, (4, 4), plain=True),
    )
    answer = proxserve.solve(
        {"kind": "composite", "shape": [4, 4], "terms": [{"type": "sum_squares", "A": A, "b": b}, penalty]}
    )
    assert (answer.result.termination, answer.result.optimality.measure) == ("stationary", "gradient_mapping")
    step = 0.5 / np.linalg.norm(A, 2) ** 2
    point = answer.x - step * (A.T @ (A @ answer.x.ravel() - b)).reshape(4, 4)
    again = proxserve.solve({"kind": "prox", "terms": [penalty], "point": point, "step": step})
    assert again.result.termination == "stationary"
    np.testing.assert_allclose(again.x, answer.x, atol=1e-5)
