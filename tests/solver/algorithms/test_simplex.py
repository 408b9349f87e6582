"""Linear programs by the simplex method: vertices, duals, rays, limits and the trace."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, sparse

import proxserve
from tests.solver.algorithms.test_programs import assert_kkt, is_feasible, start, support
from tests.support.programs import random_program


def packing(size):
    """At a size of 3,000, it takes many seconds."""
    rng = np.random.default_rng(0)
    A = sparse.random_array((size, size), density=min(8 / size, 1), rng=rng, format="csc")
    return {"kind": "quadratic_program", "q": -1 - rng.random(size), "A": A, "u": 1, "lower": 0, "upper": 5}


def test_every_claim_on_random_programs_can_be_verified():
    seen = []
    for seed in range(80):
        program = random_program(np.random.default_rng(seed))
        program["P"] *= 0
        answer = proxserve.solve(program, {"method": "simplex"})
        seen.append(answer.result.termination)
        assert is_feasible(program) == (seen[-1] != "infeasible")
        if seen[-1] == "infeasible":
            z = np.where(np.abs(pull := program["A"].T @ answer.certificate) < 1e-9, 0, -pull)
            assert support(answer.certificate, program["l"], program["u"]) < -support(
                z, program["lower"], program["upper"]
            )
        elif seen[-1] == "unbounded":
            moved = program["A"] @ answer.certificate
            assert program["q"] @ answer.certificate < 0
            assert moved[np.isfinite(program["u"])].max(initial=0) <= 1e-12
            assert moved[np.isfinite(program["l"])].min(initial=0) >= -1e-12
        else:
            assert_kkt(program, answer, tol=1e-9)
    assert min(seen.count(name) for name in ("optimal", "infeasible", "unbounded")) >= 5


@pytest.mark.parametrize("size", [4, 60])
def test_an_assignment_with_ties_is_a_permutation(size):
    costs, ones, unit = (
        np.random.default_rng(0).integers(1, 3, (size, size)),
        np.ones((1, size)),
        sparse.eye_array(size),
    )
    A = sparse.vstack([sparse.kron(unit, ones), sparse.kron(ones, unit)])
    answer = proxserve.solve({"kind": "quadratic_program", "q": costs.ravel(), "A": A, "l": 1, "u": 1, "lower": 0})
    assert (answer.result.termination, answer.result.method) == ("optimal", "simplex")
    assert set(answer.x) == {0, 1}
    assert answer.result.objective == costs[optimize.linear_sum_assignment(costs)].sum()


def test_a_maximum_has_the_duals_of_the_interior_method():
    program = packing(30) | {"q": np.arange(1.0, 31), "maximize": True}
    vertex, inner = (proxserve.solve(program, {"method": name}) for name in ("simplex", "proximal_interior_point"))
    assert vertex.trace[-1].objective == pytest.approx(inner.result.objective)
    np.testing.assert_allclose(vertex.dual, inner.dual, atol=1e-5)
    np.testing.assert_allclose(vertex.bound_dual, inner.bound_dual, atol=1e-5)


def test_piecewise_linear_terms_take_it_and_a_quadratic_does_not():
    fit = {"kind": "composite", "shape": [1], "terms": [{"type": "l1", "A": np.ones((3, 1)), "b": [1, 2, 9]}]}
    assert proxserve.solve(fit, {"method": "simplex"}).x == [2]
    with pytest.raises(proxserve.InvalidInput, match="linear or piecewise so"):
        proxserve.solve({"kind": "quadratic_program", "P": [[1]], "q": [1]}, {"method": "simplex"})


@pytest.mark.parametrize("max_iter", [0, 1, 150, 10**6])
def test_iterations_are_pivots_and_the_trace_has_the_factorisations(max_iter):
    answer = proxserve.solve(packing(300), {"max_iter": max_iter})
    pivots = [point.iteration for point in answer.trace]
    assert (pivots[0], pivots[-1], pivots) == (0, answer.result.iterations, sorted(set(pivots)))
    if max_iter < 10**6:
        assert (answer.result.termination, answer.result.iterations) == ("iteration_limit", max_iter)
    else:
        assert answer.result.termination == "optimal"
        assert 3 < len(pivots) < pivots[-1]


def test_a_cancel_and_a_time_limit_stop_it():
    with ThreadPoolExecutor() as pool:
        running, stop = start(pool, packing(3000))
        stop.set()
    assert (running.result().result.termination, running.result().result.method) == ("cancelled", "simplex")
    assert proxserve.solve(packing(3000), {"time_limit": 0.5}).result.termination == "time_limit"
    assert proxserve.solve(packing(30)).result.termination == "optimal"
