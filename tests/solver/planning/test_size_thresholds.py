"""Sums of terms on either side of every size at which the planner or a linear system changes its ways."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import proxserve
from proxserve.schema.limits import Limits
from proxserve.solver.control import Control
from proxserve.solver.linear import cost, normal, sketch
from proxserve.solver.linear.gram import Gram
from proxserve.solver.operators import linear_map, matrices, spectrum, stencils
from proxserve.solver.operators.chain import Chain
from proxserve.solver.structure import structure
from service.intake.checking import Intake
from tests.support import small_requests
from tests.support.terms import CONVEX, NOT_CONVEX, OF_MATRICES, assert_agrees, oracle, parameters

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore::RuntimeWarning:cvxpy")

POLYHEDRAL = ["quadratic", "quadratic", "sum_squares", "l1", "huber", "pinball"]
# Each with a value that problems of some 30 entries fall on both sides of.
THRESHOLDS = {
    (normal, "ALWAYS_DENSE_SIZE"): 0,
    (normal, "LARGEST_DENSE_SIZE"): 25,
    (normal, "MOST_SPARSE_ENTRIES"): 200,
    (normal, "SAMPLED_ENTRIES"): 100,
    (normal, "MOST_SPARSE_WORK"): 6000,
    (normal, "MOST_KEPT_ENTRIES"): 0,
    (cost, "ALWAYS_FULL_SIZE"): 0,
    (cost, "LONG_ROW"): 8,
    (cost, "FREE_PRODUCTS"): -2000,
    (sketch, "FREE_ENTRIES"): 0,
    (sketch, "SKETCHED_PER_NUMBER"): 2,
    (sketch, "MOST_SKETCHED"): 300,
    (structure, "QUICK_WORK"): 0,
    (structure, "INTERIOR_WORK"): 3000,
    (structure, "INTERIOR_ENTRIES"): 200,
    (linear_map, "MOST_WRITTEN_ENTRIES"): 500,
    (stencils, "MOST_WRITTEN_ENTRIES"): 30,
    (stencils, "MOST_DIRECT_TAPS"): 2,
    (stencils, "MOST_SLID_TAPS"): 2,
    (matrices, "BAND_ENTRIES"): 8,
    (spectrum, "LARGEST_EXPLICIT_SIZE"): 3,
}
USUAL = {(module, name): getattr(module, name) for module, name in THRESHOLDS}


def spread_out_term(rng, kind, shape):
    """Its operator is short to describe, however long x is. Only the terms of a few entries have parameters."""
    size, term = int(np.prod(shape)), {"type": kind, "b": rng.standard_normal()}
    if kind in ("quadratic", "slope", "group_l2", "sparse_group") or rng.random() < 0.3:
        rows, form = int(rng.integers(2, 5)), rng.integers(4)
        if form < 2:
            term["indices"] = rng.choice(size, rows + form, replace=False)
        if form:
            columns, count = (rows + 1, 3 * rows) if form == 1 else (size, min(size, 5 if form == 2 else 2000))
            places = np.arange(count) % rows, rng.integers(columns, size=count)
            term["A"] = sparse.coo_array((rng.standard_normal(count), places), (rows, columns))
        return term | parameters(rng, kind, rows)
    maps = [{"operator": "difference", "order": int(order)} for order in rng.integers(1, 4, 4)]
    maps += [None, {"operator": "convolution", "kernel": rng.random(rng.integers(2, 4, len(shape)))}]
    maps += [{"operator": "dct"}] * (rng.random() < 0.3)
    maps += 2 * [rng.standard_normal((3, size))] if size < 10_000 else []
    given = {name: np.ravel(value)[0] if np.ndim(value) else value for name, value in parameters(rng, kind, 2).items()}
    return term | given | {"A": maps[rng.integers(len(maps))]}


def spread_out(rng, size, kinds):
    shape = [size] if rng.random() < 0.6 else [side := int(size**0.5), size // side]
    terms = [spread_out_term(rng, str(kind), shape) for kind in rng.choice(kinds, rng.integers(1, 5))]
    return {"kind": "composite", "shape": shape, "terms": terms}


def sweep(sizes, kinds):
    """Random problems, with their generators. Chance seldom gives a system of only a diagonal or a few dense rows."""
    for seed, size in enumerate(sizes):
        problem = spread_out(rng := np.random.default_rng(seed), int(size), kinds(seed))
        if seed % 8 == 7:
            rows = (0, 3, int(size))[seed // 8 % 3] if size < 1000 else 0
            A = rng.standard_normal((rows, int(size))) if rows else None
            problem = small_requests.composite([int(size)], {"type": "l1", "A": A}, {"type": "l2", "b": 1})
        yield rng, problem


def with_data(rng, problem):
    """Strongly convex and feasible, so that it has one solution."""
    return {"kind": "prox", "terms": problem["terms"], "point": rng.standard_normal(problem["shape"])}


def plan_of(problem, method="auto"):
    return Intake(None, Limits()).check({"problem": problem, "solver": {"method": method}}).plan


def peak_bytes_of_planning(problem, method="auto"):
    tracemalloc.start()
    try:
        return plan_of(problem, method), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def backends(monkeypatch):
    chosen, choose = Counter(), normal.NormalSystem._choose

    def noting(system):
        chosen[backend := choose(system)] += 1
        return backend

    monkeypatch.setattr(normal.NormalSystem, "_choose", noting)
    return chosen


def test_a_small_quadratic_on_some_entries_beside_differences():
    terms = [{"type": "quadratic", "P": small_requests.P, "q": [1, -3], "indices": [7, 300]}]
    problem = {"kind": "prox", "point": np.sin(np.arange(450) / 20), "terms": [*terms, small_requests.differences(2)]}
    assert_agrees(proxserve.solve(problem).result, *oracle(problem)[:2])


def test_problems_of_some_hundred_entries_agree_with_cvxpy(backends):
    for rng, terms in sweep(np.linspace(140, 300, 16), lambda _: POLYHEDRAL):
        problem = with_data(rng, terms)
        status, value, _ = oracle(problem)
        for method in "auto", "admm":
            assert_agrees(proxserve.solve(problem, {"method": method}).result, status, value)
    assert {"sparse", "wide"} <= backends.keys()


def test_with_the_thresholds_scaled_down_small_problems_still_agree(monkeypatch, backends):
    for rng, terms in sweep(np.linspace(20, 50, 40), lambda _: [*POLYHEDRAL, "l2", "total_variation"]):
        problem = with_data(rng, terms)
        status, value, _ = oracle(problem)
        if status != "optimal":
            continue
        for (module, name), lowered in THRESHOLDS.items():
            is_lowered = name.startswith(("ALWAYS", "SAMPLED")) or rng.random() < 0.5
            monkeypatch.setattr(module, name, lowered if is_lowered else USUAL[module, name])
        for method in "auto", "admm":
            assert_agrees(proxserve.solve(problem, {"method": method}).result, status, value)
    assert backends.keys() == {"diagonal", "dense", "wide", "sparse", "iterative"}


def test_at_any_real_size_a_plan_is_made_in_little_memory(backends):
    kinds, methods = [kind for kind in (*CONVEX, *NOT_CONVEX) if kind not in (*OF_MATRICES, "rank")], set()
    for _, problem in sweep(np.geomspace(100, 3_000_000, 120), lambda seed: kinds if seed % 2 else POLYHEDRAL):
        plan, peak = peak_bytes_of_planning(problem)
        assert peak < 50e6, problem["shape"]
        methods.add(plan.method)
    assert {"proximal_interior_point", "admm", "primal_dual", "fista", "proximal_point"} <= methods
    assert {"dense", "wide", "sparse", "iterative"} <= backends.keys()


def test_a_short_request_about_a_long_vector_is_planned_in_little_memory():
    for name, problem in small_requests.problems(terms=600).items():
        assert peak_bytes_of_planning(problem)[1] < 50e6, name


def test_a_barrier_at_the_start_is_judged_without_writing_the_start_out():
    def barrier(b):
        return small_requests.composite([10**7], {"type": "log_barrier", "b": b})

    assert peak_bytes_of_planning(barrier(-1), "gradient_descent")[1] < 1e6
    with pytest.raises(proxserve.InvalidInput, match="must start where"):
        plan_of(barrier(0), "gradient_descent")


@pytest.mark.parametrize(
    "maps",
    [
        [stencils.Difference((3000,), [0], 3)],
        [stencils.Difference((60, 60), [0, 1], 2)],
        [stencils.Difference((20, 200), [0, 1], padded=True)],
        [stencils.Difference((60, 60), [0], 2)],
        [stencils.Convolution((3000,), np.ones(9))],
        [stencils.Difference((3000,), [0], 2), matrices.MatrixMap(sparse.eye_array(300, 3000, k=1, format="csc"))],
        [matrices.MatrixMap(sparse.random_array((600, 3000), density=1e-3, format="csc", rng=0))],
    ],
)
def test_a_sketch_gives_about_the_work_of_the_matrix_written_out(maps):
    size = maps[0].shape[1]
    K, drawn = abs(matrices.stacked(maps, size)), sketch.Sketch([Gram(Chain(size, each), 1.0) for each in maps], size)
    assert drawn.normal_work() == pytest.approx(cost.factor_work(K.T @ K), rel=0.2)
    assert 1 / 4 < drawn.augmented_work() / cost.factor_work(sparse.block_array([[None, K.T], [K, None]])) < 4


def test_a_system_that_was_only_sketched_is_solved():
    size, rng = 300_000, np.random.default_rng(0)
    middle = matrices.MatrixMap(np.array(small_requests.P, float))
    rows = matrices.MatrixMap(sparse.random_array((2, size), density=1e-5, format="csc", rng=0))
    grams = [Gram(Chain(size, stencils.Difference((size,), [0], 2)), 1.0), Gram(Chain(size, rows), 2.0, middle)]
    system, right = normal.NormalSystem(size, grams, Control()), rng.standard_normal(size)
    assert (sketch.is_cheap_to_write(grams, size), system.backend) == (False, "sparse")
    x = system.solver([1, 3], np.ones(size), 0, 0)(right)
    np.testing.assert_allclose(system.times([1, 3], x) + x, right, atol=1e-10)
