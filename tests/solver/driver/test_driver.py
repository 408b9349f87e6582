"""Stopping, tracing, limits and cancellation, through `solve` and `run`."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import proxserve
from proxserve.schema.jobs.submission import parse_submission
from proxserve.schema.limits import Limits
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.answers.trace import Trace
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.driver.loop import Driver
from proxserve.solver.run import run
from tests.support.api import ENDLESS, TINY, random_lasso
from tests.support.processes import eventually

METHODS = ["coordinate_descent", "proximal_gradient", "fista"]


def run_request(problem, solver, **arguments):
    submission = parse_submission({"problem": problem, "solver": solver})
    return run(submission.problem, submission.solver, **arguments)


def test_the_answer_reads_by_attribute_and_by_key():
    answer = proxserve.solve(TINY)
    assert answer.x.tolist() == pytest.approx([2, 0])
    assert answer.result.objective == answer.result["objective"] == pytest.approx(2.505)
    assert answer.result["optimality"]["measure"] == "duality_gap"
    assert answer.trace[0]["iteration"] == answer.trace[0].iteration == 0


@pytest.mark.parametrize("method", METHODS)
def test_tol_zero_runs_to_the_limit_and_traces_every_iteration(method):
    answer = proxserve.solve(TINY, {"method": method, "tol": 0, "max_iter": 2000})
    assert (answer.result.termination, answer.result.iterations) == ("iteration_limit", 2000)
    assert [point.iteration for point in answer.trace] == list(range(2001))


def test_a_long_trace_is_thinned_but_keeps_both_ends():
    iterations = [point.iteration for point in proxserve.solve(TINY, ENDLESS | {"max_iter": 20_001}).trace]
    assert iterations[:2001] == list(range(2001))
    assert iterations[-1] == 20_001
    assert iterations == sorted(set(iterations))
    assert len(iterations) < 2400


@pytest.mark.parametrize("method", METHODS)
def test_the_time_limit_stops_a_run(method):
    result = proxserve.solve(random_lasso(), ENDLESS | {"method": method, "time_limit": 0.05}).result
    assert result.termination == "time_limit"
    assert result.seconds >= 0.05


@pytest.mark.parametrize("method", METHODS)
def test_a_cancelled_run_keeps_its_best_point(method):
    stop, trace = threading.Event(), Trace()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_request, random_lasso(), ENDLESS | {"method": method}, stop=stop, trace=trace)
        eventually(lambda: len(trace.points) > 20)
        stop.set()
    answer = running.result()
    assert answer.result.termination == "cancelled"
    assert answer.result.objective <= min(point.objective for point in answer.trace) * (1 + 1e-12)


def test_the_best_point_is_kept_even_when_it_is_not_the_last():
    class StopAfterRise(Trace):
        def add(self, iteration, **fields):
            if self.latest and fields["objective"] > self.latest["objective"] * (1 + 1e-6):
                stop.set()
            super().add(iteration, **fields)

    stop = threading.Event()
    answer = run_request(
        random_lasso(14), ENDLESS | {"restart": False, "time_limit": 20}, stop=stop, trace=StopAfterRise()
    )
    assert answer.result.termination == "cancelled"
    assert answer.result.objective == pytest.approx(answer.trace[-2].objective, rel=1e-12)


def test_a_tolerance_beyond_float64_ends_with_a_warning_not_a_claim():
    result = proxserve.solve(random_lasso(), {"tol": 1e-40}).result
    assert result.termination == "iteration_limit"
    assert result.iterations < 100
    assert "rounding" in result.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_starting_at_the_solution_takes_almost_no_iterations(method):
    solution = proxserve.solve(random_lasso(), {"tol": 1e-12}).x
    result = proxserve.solve(random_lasso(), {"method": method, "x0": solution}).result
    assert result.termination == "optimal"
    assert result.iterations <= 1


@pytest.mark.parametrize("method", METHODS)
def test_a_start_outside_the_bounds_still_ends_inside(method):
    answer = proxserve.solve(TINY | {"lower": 2.5}, {"method": method})
    assert answer.result.termination == "optimal"
    assert answer.x.tolist() == [2.5, 2.5]


def test_the_operators_caps_apply_and_say_so():
    limits = Limits(max_iter=10, max_recorded_values=7)
    answer = run_request(TINY, ENDLESS | {"record_iterates": True}, limits=limits)
    assert answer.result.iterations == 10
    assert answer.iterates.shape == (3, 2)
    assert "caps solver.max_iter at 10" in answer.result.warnings[0]
    assert "first 3 iterates" in answer.result.warnings[1]


def test_options_of_another_method_are_not_ignored_silently():
    assert "solver.step is ignored" in proxserve.solve(TINY, {"step": {"size": 0.1}}).result.warnings[0]


@pytest.mark.parametrize(
    "convert",
    [
        np.float32,
        np.int16,
        np.asfortranarray,
        sparse.csr_matrix,
        sparse.lil_array,
        sparse.coo_array,
        lambda A: A.repeat(2, 0)[::2],
    ],
)
def test_any_numpy_or_scipy_array_is_taken_and_left_unchanged(convert):
    A, b = np.random.default_rng(0).integers(-5, 5, (20, 6)).astype(float), np.arange(20.0)
    problem = {"kind": "lasso", "b": b, "lambda": np.float32(3), "fit_intercept": np.True_, "sample_weights": b}
    given = convert(A.copy())
    answer = proxserve.solve(problem | {"A": given}, {"max_iter": np.int64(50)})
    np.testing.assert_allclose(answer.x, proxserve.solve(problem | {"A": A.tolist()}).x, atol=1e-6)
    np.testing.assert_array_equal(given.toarray() if sparse.issparse(given) else given, A)
    np.testing.assert_array_equal(b, np.arange(20))


class Counting:
    """A certificate whose gap is the point's one entry."""

    def __init__(self, tol):
        self.tol, self.checked = tol, []

    def scale(self, objective):
        return 1.0

    def check(self, x, control, thorough, exhausted=False, hints=None):
        self.checked.append(x[0])
        return Verdict(x, None, x[0], x[0])


@pytest.mark.parametrize(
    ("error", "termination"), [(Interrupted("cancelled"), "cancelled"), (OverflowError(), "diverged")]
)
def test_a_stop_among_iterations_that_the_trace_skips_keeps_the_last_of_them_and_the_best(error, termination):
    def states():
        yield from (State(np.array([float(k)]), 1.0 + abs(k - 9_997)) for k in range(10_001))
        raise error

    driver = Driver(Counting(0.0), 10**6, Control())
    outcome = driver.run(states())
    assert (outcome.termination, outcome.iterations, outcome.verdict.x[0]) == (termination, 10_000, 9_997)
    assert driver.trace.points[-2]["iteration"] < 9_997
    assert driver.trace.points[-1]["iteration"] == 10_000


def test_a_guess_among_those_iterations_is_checked_at_once():
    gaps = [1.0] * 9_999 + [0.0]
    outcome = Driver(Counting(1e-6), 10**6, Control()).run(State(np.array([gap]), 1.0, gap) for gap in gaps)
    assert (outcome.termination, outcome.iterations) == ("optimal", 9_999)


def test_a_guess_that_is_too_hopeful_costs_few_checks_and_no_iterations():
    certificate, gaps = Counting(1e-6), 0.9 ** np.arange(1000)
    outcome = Driver(certificate, 1000, Control()).run(State(np.array([gap]), 1.0, gap / 1000) for gap in gaps)
    assert outcome.iterations == np.argmax(gaps <= 1e-6)
    assert len(certificate.checked) <= 5
