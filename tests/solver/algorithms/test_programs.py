"""Quadratic and linear programs: the KKT conditions and the proofs of no solution, recomputed from what is returned."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import optimize, sparse

import proxserve
from proxserve.schema.jobs.submission import parse_submission
from proxserve.solver.algorithms.programs import process
from proxserve.solver.answers.trace import Trace
from proxserve.solver.run import run
from tests.support.processes import eventually
from tests.support.programs import random_program, slow_program

METHODS = ["auto", "admm", "primal_dual"]


def support(y, lower, upper):
    """max yᵀz over lower ≤ z ≤ upper."""
    return upper[y > 0] @ y[y > 0] + lower[y < 0] @ y[y < 0]


def assert_kkt(program, answer, tol=1e-6):
    P, q, A, x, y, z = program["P"], program["q"], program["A"], answer.x, answer.dual, answer.bound_dual
    assert (answer.result.termination, answer.result.optimality.measure) == ("optimal", "kkt")
    assert answer.result.objective == pytest.approx(x @ P @ x / 2 + q @ x, abs=1e-9)
    np.testing.assert_allclose(P @ x + q + A.T @ y + z, 0, atol=tol)
    for values, dual, lower, upper in (
        (A @ x, y, program["l"], program["u"]),
        (x, z, program["lower"], program["upper"]),
    ):
        assert np.maximum(lower - values, values - upper).max() <= tol
        assert support(dual, lower, upper) - dual @ values == pytest.approx(
            0, abs=tol * (1 + abs(answer.result.objective))
        )


def is_feasible(program):
    rows = optimize.LinearConstraint(program["A"], program["l"], program["u"])
    return optimize.milp(0 * program["q"], constraints=rows, bounds=(program["lower"], program["upper"])).success


@pytest.mark.parametrize("method", METHODS)
def test_every_claim_on_random_programs_can_be_verified(method):
    seen = []
    for seed in range(80):
        program = random_program(np.random.default_rng(seed))
        answer = proxserve.solve(program, {"method": method, "tol": 1e-8, "max_iter": 20_000})
        ray, (P, q, A, lower, upper) = answer.certificate, (program[name] for name in ("P", "q", "A", "lower", "upper"))
        seen.append(answer.result.termination)
        if seen[-1] == "infeasible":
            z = np.where(np.abs(A.T @ ray) < 1e-9, 0, -A.T @ ray)
            assert support(ray, program["l"], program["u"]) + support(z, lower, upper) < -1e-9
            assert not is_feasible(program)
        elif seen[-1] == "unbounded":
            assert is_feasible(program)
            assert q @ ray < -1e-9
            assert np.abs(P @ ray).max() <= 1e-8
            for moved, least, most in (A @ ray, program["l"], program["u"]), (ray, lower, upper):
                assert moved[np.isfinite(least)].min(initial=0) >= -1e-8
                assert moved[np.isfinite(most)].max(initial=0) <= 1e-8
        elif seen[-1] == "optimal" or method != "primal_dual":
            assert_kkt(program, answer)
    assert min(seen.count(name) for name in ("optimal", "infeasible", "unbounded")) >= 5


@pytest.mark.parametrize("method", METHODS)
def test_a_program_with_a_ray_but_no_feasible_point_is_infeasible(method):
    program = {
        "kind": "quadratic_program",
        "q": [-1, 0, 0],
        "A": [[0, 1, 1], [0, 1, 1]],
        "l": [1, None],
        "u": [None, 0.999],
    }
    assert proxserve.solve(program, {"method": method}).result.termination == "infeasible"


@pytest.mark.parametrize("method", ["auto", "admm"])
@pytest.mark.parametrize(
    ("fields", "objective"),
    [
        ({"P": [[1e-9, 0], [0, 1]], "q": [-1, 0]}, -5e8),
        ({"q": [-1, 0], "A": [[1e-8, 1]], "u": 1, "lower": 0}, -1e8),
        ({"q": [0, 1], "A": [[1, -1e-8]], "u": -1, "lower": 0}, 1e8),
    ],
)
def test_a_solution_that_is_only_far_away_is_not_mistaken_for_none(method, fields, objective):
    result = proxserve.solve({"kind": "quadratic_program", **fields}, {"method": method, "max_iter": 5000}).result
    assert (result.termination, result.objective) == ("optimal", pytest.approx(objective, rel=1e-5))


@pytest.mark.parametrize("far", [1e9, 1e14, 9.999999999999998e19])
def test_far_bounds_do_no_harm_and_still_count(far):
    program = {"kind": "quadratic_program", "A": [[1, 2], [1, -1]], "l": [1, -far], "u": [far, 3], "lower": [-5, -far]}
    idle, binding = (proxserve.solve(program | {"q": q}).result for q in ([1, 1], [-1, -2]))
    assert (idle.termination, idle.objective) == ("optimal", pytest.approx(-2))
    assert idle.iterations < 20
    assert (binding.termination, binding.objective) == ("optimal", pytest.approx(-far))


def test_a_nearly_feasible_point_with_far_too_low_an_objective_is_not_optimal():
    """Convex regression: second differences of −1e-6 add up to a shape that is far from convex."""
    size = 2000
    target = 0.2 * np.sin(np.pi * np.linspace(0, 1, size))
    A = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    program = {
        "kind": "quadratic_program",
        "P": sparse.eye_array(size),
        "q": -target,
        "r": target @ target / 2,
        "A": A,
        "l": 0,
    }
    assert (A @ target).min() > -1e-6
    optimum = np.sum((target - target.mean()) ** 2) / 2
    for method in "auto", "admm":
        result = proxserve.solve(program, {"x0": target, "method": method, "max_iter": 300}).result
        assert result.termination != "optimal" or result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_solution_and_its_dual_are_a_perfect_start(method):
    program = slow_program(60)
    first = proxserve.solve(program, {"tol": 1e-9})
    result = proxserve.solve(program, {"method": method, "x0": first.x, "dual0": first.dual}).result
    assert (result.termination, result.iterations) == ("optimal", 0)


def test_a_dense_program_and_its_sparse_twin_agree():
    rng = np.random.default_rng(0)
    root, A = rng.standard_normal((2, 80, 80))
    bounds = {"l": np.full(80, -1.0), "u": np.ones(80), "lower": np.full(80, -0.1), "upper": np.full(80, np.inf)}
    program = {"kind": "quadratic_program", "P": root.T @ root, "q": 30 * rng.standard_normal(80), "A": A, **bounds}
    answer = proxserve.solve(program, {"tol": 1e-8})
    assert_kkt(program, answer)
    lower_half = {"P": sparse.tril(program["P"]), "triangle": "lower", "A": sparse.csr_array(A)}
    np.testing.assert_allclose(proxserve.solve(program | lower_half).x, answer.x, atol=1e-6)


@pytest.mark.parametrize("max_iter", [0, 1, 4])
def test_the_interior_point_method_traces_each_iteration_up_to_its_limit(max_iter):
    answer = proxserve.solve(slow_program(60), {"max_iter": max_iter})
    assert (answer.result.termination, answer.result.iterations) == ("iteration_limit", max_iter)
    assert [point.iteration for point in answer.trace] == list(range(max_iter + 1))
    assert all(point.primal_residual is not None for point in answer.trace[1:])
    assert answer.x.any() == (max_iter > 0)


def start(pool, program):
    submission, stop, trace = parse_submission({"problem": program}), threading.Event(), Trace()
    running = pool.submit(run, submission.problem, submission.solver, stop=stop, trace=trace)
    eventually(lambda: len(trace.points) > 1)
    return running, stop


def piqp_processes():
    return [
        child
        for child in psutil.Process().children()
        if "proxserve.solver.algorithms.programs.child" in child.cmdline()
    ]


def test_a_cancel_stops_piqp_and_keeps_its_point():
    process.close_idle()
    with ThreadPoolExecutor() as pool:
        running, stop = start(pool, slow_program())
        stop.set()
    answer = running.result()
    assert answer.result.termination == "cancelled"
    assert answer.x.any() or "starting point" in answer.result.warnings[0]
    assert piqp_processes() == []
    assert proxserve.solve(slow_program(60)).result.termination == "optimal"


def test_the_time_limit_stops_piqp():
    result = proxserve.solve(slow_program(), {"time_limit": 0.3}).result
    assert result.termination == "time_limit"


def test_the_piqp_process_is_reused_and_replaced_if_it_dies():
    process.close_idle()
    with ThreadPoolExecutor() as pool:
        running, _ = start(pool, slow_program())
        piqp_processes()[0].kill()
    with pytest.raises(MemoryError):
        running.result()
    for _ in range(2):
        proxserve.solve(slow_program(60))
    (idle,) = piqp_processes()
    idle.kill()
    eventually(lambda: idle.status() == psutil.STATUS_ZOMBIE)
    assert proxserve.solve(slow_program(60)).result.termination == "optimal"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it ends with its iteration")
def test_the_piqp_process_dies_with_its_parent_even_while_it_cannot_write():
    script = "import proxserve; proxserve.solve({'kind': 'quadratic_program', 'q': [1]}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        (child,) = psutil.Process(parent.pid).children()
        # Holding its input open stands in for a factorisation, during which it would not notice the end of it.
        with Path(f"/proc/{child.pid}/fd/0").open("wb"):
            parent.kill()
            eventually(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)
