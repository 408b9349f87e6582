"""Each method's textbook guarantee, on the iterates that a user gets back. Optima come from CVXPY."""

from functools import cache

import numpy as np
import pytest

import proxserve
from tests.support.terms import oracle

ROUNDING, COUNT = 1e-7, 60
k = np.arange(1, COUNT + 1)
rng = np.random.default_rng(0)
A, b, X0 = rng.standard_normal((30, 12)) * np.geomspace(1, 0.1, 12), 3 * rng.standard_normal(30), rng.random(12)
LABELS, (SMALLEST, L) = np.sign(b), np.linalg.eigvalsh(A.T @ A)[[0, -1]]
norm = np.linalg.norm

# Each is terms, F, and the Lipschitz constant of the smooth part.
PROBLEMS = {
    "group lasso": (
        [{"type": "sum_squares", "A": A, "b": b}, {"type": "group_l2", "groups": np.arange(12).reshape(4, 3)}],
        lambda x: norm(A @ x - b) ** 2 / 2 + norm(x.reshape(4, 3), axis=1).sum(),
        L,
    ),
    "logistic in a box": (
        [{"type": "logistic", "A": A, "labels": LABELS}, {"type": "box", "lower": -1, "upper": 1}],
        lambda x: np.logaddexp(0, -LABELS * (A @ x)).sum(),
        L / 4,
    ),
    "an inexact prox": (
        [{"type": "sum_squares", "A": A, "b": b}, {"type": "l1", "A": {"operator": "difference", "order": 2}}],
        lambda x: norm(A @ x - b) ** 2 / 2 + norm(np.diff(x, 2), 1),
        L,
    ),
    "logistic": (
        [{"type": "logistic", "A": A, "labels": LABELS}],
        lambda x: np.logaddexp(0, -LABELS * (A @ x)).sum(),
        L / 4,
    ),
    "least squares": ([{"type": "sum_squares", "A": A, "b": b}], lambda x: norm(A @ x - b) ** 2 / 2, L),
    "a norm": ([{"type": "linf", "b": b[:12]}], lambda x: norm(x - b[:12], np.inf), 0),
    "least deviations": ([{"type": "l1", "A": A, "b": b}], lambda x: norm(A @ x - b, 1), 0),
    "deviations in a ball": (
        [{"type": "l1", "A": A, "b": b}, {"type": "l2_ball", "radius": 3}],
        lambda x: norm(A @ x - b, 1),
        0,
    ),
}
SMOOTH_PLUS_SIMPLE = list(PROBLEMS)[:5]


def run(terms, method, step, **options):
    solver = {"method": method, "step": step, "tol": 0, "max_iter": COUNT, "record_iterates": True, "x0": X0}
    return proxserve.solve({"kind": "composite", "shape": [12], "terms": terms}, solver | options)


def fixed(size):
    return {"rule": "fixed", "size": size}


@cache
def optimum(name):
    """F*, x* and R."""
    _, value, x = oracle({"kind": "composite", "shape": [12], "terms": PROBLEMS[name][0]})
    return value, x, norm(X0 - x)


def values(name, answer):
    found = np.array([PROBLEMS[name][1](x) for x in answer.iterates])
    np.testing.assert_allclose([point.objective for point in answer.trace], found, rtol=1e-8, atol=1e-8)
    return found


@pytest.mark.parametrize("name", SMOOTH_PLUS_SIMPLE)
def test_proximal_gradient_on_a_convex_problem(name):
    (terms, F, lipschitz), (least, best, R) = PROBLEMS[name], optimum(name)
    answer = run(terms, "proximal_gradient", fixed(1 / lipschitz))
    xs, Fs = answer.iterates, values(name, answer)
    for x, following, G in zip(xs, Fs[1:], (xs[:-1] - xs[1:]) * lipschitz, strict=False):
        for z in x, best, X0, np.clip(rng.standard_normal(12), -1, 1):
            assert following <= F(z) + G @ (x - z) - G @ G / (2 * lipschitz) + ROUNDING
    assert np.diff(Fs).max() <= ROUNDING
    assert np.diff(norm(xs - best, axis=1)).max() <= 1e-5
    assert (Fs[1:] - least <= lipschitz * R**2 / (2 * k)).all()
    assert Fs[-1] < Fs[0] - 1


@pytest.mark.parametrize("name", ["group lasso", "an inexact prox", "least squares"])
def test_proximal_gradient_is_linear_under_strong_convexity(name):
    _, best, R = optimum(name)
    distances = norm(run(PROBLEMS[name][0], "proximal_gradient", fixed(1 / L)).iterates[1:] - best, axis=1)
    assert (distances**2 <= (1 - SMALLEST / L) ** k * R**2).all()


@pytest.mark.parametrize("share", [0.5, 1, 1.9])
def test_proximal_gradient_descends_when_f_is_not_convex(share):
    A = np.random.default_rng(1).standard_normal((30, 12))
    L = norm(A, 2) ** 2
    terms = [{"type": "cauchy", "A": A, "b": b, "scale": 2}, {"type": "l1", "weight": 0.3}]
    xs = run(terms, "proximal_gradient", fixed(share / L), max_iter=6000).iterates
    Fs = 2 * np.log1p(((xs @ A.T - b) / 2) ** 2).sum(axis=1) + 0.3 * norm(xs, 1, axis=1)
    mappings = norm(np.diff(xs, axis=0), axis=1) * L / share
    assert (np.diff(Fs) <= -share / L * (1 - share / 2) * mappings**2 + 1e-12).all()
    assert mappings[-1] < 1e-6 * mappings[0]


@pytest.mark.parametrize("step", ["fixed", "auto"])
@pytest.mark.parametrize("name", SMOOTH_PLUS_SIMPLE)
def test_fista_has_the_accelerated_rate(name, step):
    (terms, F, lipschitz), (least, _, R) = PROBLEMS[name], optimum(name)
    answer = run(
        terms, "fista", fixed(1 / lipschitz) if step == "fixed" else None, momentum="beck_teboulle", restart=False
    )
    assert (np.array([F(x) for x in answer.iterates[1:]]) - least <= 2 * lipschitz * R**2 / (k + 1) ** 2).all()


@pytest.mark.parametrize("t", [0.01, 1, 100])
@pytest.mark.parametrize("name", ["a norm", "least squares", "logistic", "group lasso", "least deviations"])
def test_proximal_point_with_any_step(name, t):
    least, _, R = optimum(name)
    answer = run(PROBLEMS[name][0], "proximal_point", fixed(t))
    Fs, mappings = values(name, answer), norm(np.diff(answer.iterates, axis=0), axis=1) / t
    assert (Fs[1:] <= Fs[:-1] - t * mappings**2 + ROUNDING).all()
    assert (Fs[1:] - least <= R**2 / (2 * t * k)).all()
    np.testing.assert_allclose(answer.times, t * np.arange(COUNT + 1))


@pytest.mark.parametrize("inner", ["lbfgs", "gradient"])
def test_backward_euler_solves_its_implicit_equation(inner):
    xs = run(PROBLEMS["logistic"][0], "proximal_point", fixed(2.0), inner=inner).iterates
    gradients = (-LABELS / (1 + np.exp(LABELS * (xs[1:] @ A.T)))) @ A
    np.testing.assert_allclose(np.diff(xs, axis=0), -2.0 * gradients, atol=1e-9)


@pytest.mark.parametrize("rule", ["fixed", "diminishing", "sqrt_diminishing", "optimal_fixed", "polyak"])
@pytest.mark.parametrize("name", ["least deviations", "deviations in a ball"])
def test_the_subgradient_method_with_every_step_rule(name, rule):
    (least, _, R), G = optimum(name), np.sqrt(len(A) * L)
    fields = {"optimal_fixed": {"radius": R, "lipschitz": G}, "polyak": {"optimal_value": least}}
    answer = run(PROBLEMS[name][0], "subgradient", {"rule": rule, **fields.get(rule, {"size": 0.3})})
    best, steps = np.minimum.accumulate(values(name, answer)), np.diff(answer.times)
    assert (best[:-1] - least <= (R**2 + G**2 * np.cumsum(steps**2)) / (2 * np.cumsum(steps))).all()
    if rule in fields:
        assert best[-1] - least <= G * R / np.sqrt(COUNT + 1)
    assert answer.result.objective == pytest.approx(best[-1]) == pytest.approx(PROBLEMS[name][1](answer.x))
    assert [point.best_objective for point in answer.trace] == pytest.approx(best)
    assert best[-1] < best[0] - 1
