"""The textbook methods produce the textbook iterates, and keep the textbook guarantees."""

import numpy as np
import pytest

import proxserve
from proxserve.solver.operators.spectrum import largest_eigenvalue
from tests.support.oracle import Oracle

rng = np.random.default_rng(0)
A, b, STRENGTH = rng.standard_normal((40, 30)), rng.standard_normal(40), 1.5
PROBLEM = {"kind": "lasso", "A": A, "b": b, "lambda": STRENGTH}
MU, L = np.linalg.eigvalsh(A.T @ A)[[0, -1]]
ORACLE = Oracle(PROBLEM, STRENGTH)
SOLUTION = ORACLE.minimiser()[0]
OPTIMUM = ORACLE.objective(SOLUTION)


def iterate(count, problem=PROBLEM, **solver):
    return proxserve.solve(problem, {"tol": 0, "max_iter": count, "record_iterates": True, **solver})


def step_from(y, size):
    v = y - size * A.T @ (A @ y - b)
    return np.sign(v) * np.maximum(np.abs(v) - size * STRENGTH, 0)


def betas(rule, count):
    if rule == "nesterov":
        return [(k - 1) / (k + 2) for k in range(count)]
    thetas = [1.0]
    for _ in range(count):
        thetas.append((1 + np.sqrt(1 + 4 * thetas[-1] ** 2)) / 2)
    return [0] + [(thetas[k - 1] - 1) / thetas[k] for k in range(1, count)]


@pytest.mark.parametrize("momentum", [None, "nesterov", "beck_teboulle"])
def test_fixed_steps_follow_the_recurrence(momentum):
    size, start = 0.9 / L, np.linspace(-1, 1, 30)
    expected = [start, start]
    for beta in betas(momentum, 25) if momentum else [0] * 25:
        expected.append(step_from(expected[-1] + beta * (expected[-1] - expected[-2]), size))
    solver = {"method": "fista", "momentum": momentum, "restart": False} if momentum else {"method": "ista"}
    answer = iterate(25, step={"rule": "fixed", "size": size}, x0=start, **solver)
    np.testing.assert_allclose(answer.iterates, expected[1:], atol=1e-12)
    np.testing.assert_allclose(answer.times, size * np.arange(26))
    np.testing.assert_array_equal(answer.x, answer.iterates[-1])
    np.testing.assert_allclose([point.objective for point in answer.trace], list(map(ORACLE.objective, expected[1:])))
    assert answer.result.warnings == []


def test_gradient_descent_is_forward_euler_with_the_ridge_in_the_gradient():
    answer = iterate(1, {"kind": "least_squares", "A": A, "b": b, "l2": 2}, method="gradient_descent", x0=b[:30])
    gradient = A.T @ (A @ b[:30] - b) + 2 * b[:30]
    np.testing.assert_allclose(answer.x, b[:30] - answer.trace[1].step * gradient)
    assert answer.trace[1].gradient_mapping_norm == pytest.approx(np.linalg.norm(gradient))


def test_proximal_gradient_descends_at_its_guaranteed_rates():
    iterates = iterate(200, method="ista", step={"rule": "fixed", "size": 1 / L}).iterates
    excess = np.array([ORACLE.objective(x) for x in iterates]) - OPTIMUM
    squared_distances, k = ((iterates - SOLUTION) ** 2).sum(axis=1), np.arange(201)
    assert np.all(np.diff(excess) <= 1e-13)
    assert np.all(excess[1:] <= L * squared_distances[0] / (2 * k[1:]))
    assert np.all(squared_distances <= (1 - MU / L) ** k * squared_distances[0])


def test_fista_keeps_its_accelerated_rate():
    iterates = iterate(200, method="fista", restart=False, step={"rule": "fixed", "size": 1 / L}).iterates
    excess = np.array([ORACLE.objective(x) for x in iterates]) - OPTIMUM
    assert np.all(excess[1:] <= 2 * L * (SOLUTION @ SOLUTION) / (np.arange(1, 201) + 1) ** 2)


def test_restart_saves_iterations_on_a_strongly_convex_problem():
    counts = [
        proxserve.solve(PROBLEM, {"method": "fista", "tol": 1e-10, "restart": on}).result.iterations
        for on in (True, False)
    ]
    assert counts[0] < counts[1] / 1.5


def test_the_automatic_step_is_just_under_one_over_l():
    assert 0.99 / L <= iterate(1, method="ista").trace[1].step <= 1 / L


@pytest.mark.parametrize("step", [{"rule": "backtracking"}, {"rule": "backtracking", "size": 1e300}])
def test_backtracking_descends_and_does_not_collapse_at_the_solution(step):
    trace = iterate(3000, method="ista", step=step).trace
    assert np.all(np.diff([point.objective for point in trace]) <= 1e-13)
    assert trace[-1].step >= 0.5 / L


@pytest.mark.parametrize(("method", "size", "warns"), [("ista", 1.9, False), ("ista", 2, True), ("fista", 1.5, True)])
def test_an_unsafe_step_draws_a_warning(method, size, warns):
    assert bool(iterate(3, method=method, step={"size": size / L}).result.warnings) == warns


@pytest.mark.parametrize("size", [3 / L, 1e300])
def test_iterates_that_blow_up_end_as_diverged_with_a_finite_point(size):
    answer = proxserve.solve(PROBLEM, {"method": "ista", "step": {"rule": "fixed", "size": size}})
    assert answer.result.termination == "diverged"
    assert answer.result.objective <= answer.trace[0].objective
    assert np.isfinite(answer.x).all()


def test_the_traced_gap_bounds_the_true_one():
    for point in iterate(60, method="fista").trace[1:]:
        assert point.objective - OPTIMUM <= point.gap * point.objective + 1e-12


@pytest.mark.parametrize("size", [1, 5, 21, 300])
@pytest.mark.parametrize("scale", [0, 1e-200, 1, 1e200])
def test_the_largest_eigenvalue_is_never_underestimated(size, scale):
    spectrum = scale * np.linspace(1, 0.5, size)
    assert scale <= largest_eigenvalue(lambda x: spectrum * x, size) * (1 + 1e-15) <= 1.0031 * scale
