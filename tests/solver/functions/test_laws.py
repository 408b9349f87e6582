"""The laws that every function and every rule obeys. A new one needs a line in `tests/support/terms.py` or in RULES."""

import cvxpy as cp
import numpy as np
import pytest

from proxserve.schema.jobs.submission import parse_submission
from proxserve.schema.terms.functions import FUNCTIONS
from proxserve.solver.algorithms.base.assembly import whole_block
from proxserve.solver.control import Control
from proxserve.solver.functions.rules.scaling import Conjugate
from proxserve.solver.planning.translation import Translator
from proxserve.solver.problems.terms import adjoint_sum_of
from proxserve.solver.structure.splitting import split
from tests.support.terms import CONVEX, INNER, NOT_CONVEX, OF_MATRICES, meaning, oracle, parameters

SIZE = 9
_rng = np.random.default_rng(0)
Q, c, a = np.linalg.qr(_rng.standard_normal((SIZE, SIZE)))[0], *_rng.standard_normal((2, SIZE))
GROUPS = {"type": "group_l2", "groups": [[0, 1, 2], [3, 4], [5, 6, 7, 8]]}
RULES = {
    "scaling": [{"type": "linf", "weight": 2.5}],
    "affine addition": [{"type": "l2"}, {"type": "linear", "c": c[:4], "A": Q[:4] + 1, "b": 2}],
    "quadratic addition": [{"type": "simplex"}, {"type": "sum_squares", "weight": 3, "b": a}],
    "quadratic addition by entry": [{"type": "l1"}, {"type": "quadratic", "P": np.diag(np.arange(SIZE)), "q": c}],
    "quadratic addition behind an orthogonal map": [{"type": "l2"}, {"type": "sum_squares", "A": 2 * Q, "b": a}],
    "scalar map": [{"type": "l1_ball", "A": -1.5, "b": a}],
    "diagonal map": [{"type": "hinge", "labels": 1, "A": {"operator": "diagonal", "values": c}, "b": a}],
    "selection matrix": [{"type": "l1", "A": (c * np.eye(SIZE))[[4, 0, 7]], "b": 1}],
    "orthogonal map": [{"type": "pinball", "quantile": 0.2, "A": Q}],
    "dct": [GROUPS | {"A": {"operator": "dct"}}],
    "tight frame": [{"type": "l2_ball", "A": 3 * Q[:4], "b": a[:4]}],
    "half-space": [{"type": "nonpositive", "A": [c], "b": -1}],
    "separable sum": [{"type": "l2", "indices": [7, 0, 2]}, {"type": "simplex", "indices": [5, 1, 8]}],
    "first differences": [{"type": "l1", "weights": np.abs(c[1:]), "A": {"operator": "difference"}, "b": a[1:]}],
    "bounds after": [
        {"type": "l1", "b": 0.3},
        {"type": "box", "lower": -1, "upper": np.abs(c)},
        {"type": "nonnegative"},
    ],
    "bounds on part": [{"type": "pinball", "quantile": 0.7}, {"type": "box", "upper": 1, "A": -2, "indices": [1, 3]}],
    "signs before": [GROUPS, {"type": "nonnegative", "indices": [0, 1, 5]}, {"type": "nonpositive", "indices": [3]}],
    "nested": [
        {"type": "total_variation", "weight": 0.7, "A": 2.0, "b": a[:5], "indices": [8, 6, 4, 2, 0]},
        {"type": "of_norm", "inner": INNER[0], "A": 2 * np.linalg.qr(Q[:4, :4])[0][:3], "indices": [1, 3, 5, 7]},
        {"type": "linear", "c": c},
        {"type": "sum_squares", "b": a},
    ],
    **{f"norm composition with {inner['type']}": [{"type": "of_norm", "inner": inner}] for inner in INNER},
}


def plain(kind):
    term = {"type": kind, "weight": 1.3, **parameters(np.random.default_rng(3), kind, SIZE)}
    term |= {"groups": GROUPS["groups"], "weights": [1, 2, 0.5]} if "groups" in term else {}
    return [term | ({"shape": [3, 3]} if kind in [*OF_MATRICES, "rank"] else {})]


CASES = {kind: plain(kind) for kind in CONVEX} | RULES


def built(written):
    """The terms, and their sum as the rules nest it."""
    problem = parse_submission({"problem": {"kind": "composite", "shape": [SIZE], "terms": written}}).problem
    terms = Translator(Control(), print).terms(problem)
    rules = split(terms, SIZE)
    assert rules.rest == []
    return terms, whole_block(rules)


def points(count, seed=1):
    rng = np.random.default_rng(seed)
    return [scale * rng.standard_normal(SIZE) for scale in np.geomspace(0.05, 20, count)]


def test_no_function_is_left_out():
    assert {*CONVEX, *NOT_CONVEX} == set(FUNCTIONS)


@pytest.mark.parametrize("step", [0.05, 1.7])
@pytest.mark.parametrize("name", CASES)
def test_the_laws_of_a_convex_prox(name, step):
    terms, block = built(CASES[name])
    function, vs = block.function, [*points(12), np.zeros(SIZE)]
    ps = [function.prox(v, step) for v in vs]
    for v, p in zip(vs, ps, strict=True):
        slope, rounding = (v - p) / step, 1e-9 * (1 + v @ v) / step
        assert function.value(p) == pytest.approx(sum(term.weighted.value(term.image(p)) for term in terms), abs=1e-9)
        for other_v, other in zip(vs, ps, strict=True):
            # (v − p)/t is a subgradient at p, and the prox is firmly non-expansive.
            assert function.value(other) >= function.value(p) + slope @ (other - p) - rounding
            assert (p - other) @ (p - other) <= (v - other_v) @ (p - other) + 1e-9

        # The conjugates confirm it: the subgradient splits into one per term, each with no Fenchel–Young gap.
        duals = {term: term.weighted.subgradient(term.image(p)) for term in terms} | block.duals(p, slope)
        np.testing.assert_allclose(adjoint_sum_of(duals, SIZE), slope, atol=rounding)
        for term, y in duals.items():
            z = term.image(p)
            inside = term.weighted.subgradient(z) if term.function.is_smooth else term.weighted.dual_point(y)
            np.testing.assert_allclose(inside, y, atol=rounding)
            assert term.weighted.value(z) + term.weighted.conjugate(inside) - inside @ z == pytest.approx(
                0, abs=10 * rounding
            )
            assert term.weighted.gap(z, inside) == pytest.approx(0, abs=10 * rounding)

        # Moreau's identity.
        np.testing.assert_allclose(p + step * Conjugate(function).pair(v / step, 1 / step)[0], v, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_the_prox_and_the_value_are_those_of_cvxpy(name):
    function, v = built(CASES[name])[1].function, 2 * np.random.default_rng(2).standard_normal(SIZE)
    status, value, x = oracle({"kind": "prox", "terms": CASES[name], "point": v, "step": 0.8})
    p = function.prox(v, 0.8)
    assert status.startswith("optimal")
    np.testing.assert_allclose(p, x, atol=2e-4)
    assert function.value(p) + (p - v) @ (p - v) / 1.6 == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    "name", [name for name in CASES if (len(CASES[name]) == 1 and name not in RULES) or "norm" in name]
)
def test_the_conjugate_is_that_of_cvxpy_and_infinite_outside_its_domain(name):
    (term,), _ = built(CASES[name])
    function, x = term.weighted, cp.Variable(SIZE)
    value, constraints = meaning(CASES[name][0], x, (SIZE,))
    for v in points(3):
        v = v[: term.size]
        y = 0.9 * (v - function.prox(v, 1.0)) + 0.1 * (np.ones(v.size) - function.prox(np.ones(v.size), 1.0))
        supremum = cp.Problem(cp.Maximize(term.operator.adjoint(y) @ x - value), constraints).solve(cp.CLARABEL)
        assert function.conjugate(function.dual_point(y)) == pytest.approx(supremum, rel=1e-5, abs=1e-5)
        if not np.allclose(function.dual_point(v), v):
            assert function.conjugate(v) == np.inf
            assert function.dual_scaling(v) == 0 or function.conjugate(function.dual_scaling(v) * v) < np.inf


@pytest.mark.parametrize("name", CASES)
def test_subgradients_gradients_and_slopes_far_out(name):
    for term in built(CASES[name])[0]:
        function = term.weighted
        zs = [function.prox(v[: term.size], 0.3) for v in points(8)]
        for z in zs:
            for other in zs:
                assert function.value(other) >= function.value(z) + function.subgradient(z) @ (other - z) - 1e-8
                if function.is_smooth:
                    change = np.linalg.norm(function.subgradient(other) - function.subgradient(z))
                    assert change <= function.lipschitz * np.linalg.norm(other - z) + 1e-12
            if function.recession_violation(z) is None:
                assert function.recession(z) == pytest.approx(function.value(1e9 * z) / 1e9, rel=1e-6, abs=1e-7)


FORMULAS = {
    "cauchy": lambda z, scale: scale**2 / 2 * np.log1p((z / scale) ** 2),
    "l0": lambda z: 1.0 * (z != 0),
    "mcp": lambda z, scale, gamma: np.where(z <= gamma * scale, scale * z - z**2 / (2 * gamma), gamma * scale**2 / 2),
    "scad": lambda z, scale, gamma: np.select(
        [z <= scale, z <= gamma * scale],
        [scale * z, (2 * gamma * scale * z - z**2 - scale**2) / (2 * (gamma - 1))],
        scale**2 * (gamma + 1) / 2,
    ),
}


@pytest.mark.parametrize("step", [0.1, 1.0, 4.0, 50.0])
@pytest.mark.parametrize("kind", FORMULAS)
def test_an_entrywise_prox_that_is_not_convex_beats_a_fine_grid(kind, step):
    (written,) = plain(kind)
    function, grid = built([written])[1].function, np.linspace(-60, 60, 48001)[:, None]

    def penalty(z):
        return written["weight"] * FORMULAS[kind](
            np.abs(z), **{k: written[k] for k in ("scale", "gamma") if k in written}
        )

    for v in points(8):
        p = function.prox(v, step)
        assert function.value(p) == pytest.approx(penalty(p).sum())
        assert (
            penalty(p) + (p - v) ** 2 / (2 * step) <= (penalty(grid) + (grid - v) ** 2 / (2 * step)).min(0) + 1e-12
        ).all()


def test_cardinality_and_rank_keep_the_largest_parts():
    v = points(3)[1]
    np.testing.assert_array_equal(
        built(plain("cardinality"))[1].function.prox(v, 1.0), v * (abs(v) > np.sort(abs(v))[4])
    )
    U, s, Vt = np.linalg.svd(v.reshape(3, 3))
    np.testing.assert_allclose(built(plain("rank"))[1].function.prox(v, 1.0), s[0] * np.outer(U[:, 0], Vt[0]).ravel())
