"""Problems on which small residuals, large offsets or rounding invite a false claim."""

import numpy as np
import pytest

import proxserve

UNDECIDED = ("iteration_limit", "diverged")
TIME = np.arange(20.0) - 9.5
SIGNAL = TIME + np.sin(7 * TIME)
YEARS = np.vander(np.arange(2000.0, 2025), 3)
TREND = np.sin(YEARS[:, 1]) + (YEARS[:, 1] - 2012) ** 2 / 50


def composite(size, *terms):
    return {"kind": "composite", "shape": [size], "terms": list(terms)}


def program(**fields):
    return {"kind": "quadratic_program", **fields}


def solve(problem, method="auto", **options):
    return proxserve.solve(problem, {"method": method, "max_iter": 1500, **options}).result


@pytest.mark.parametrize("method", ["auto", "admm", "primal_dual"])
@pytest.mark.parametrize("mean", [1e5, 1e8, 1.7e9])
@pytest.mark.parametrize("loss", ["huber", "logistic", "l1", "l2", "linf", "cauchy"])
def test_timestamps_beside_an_intercept(loss, mean, method):
    def fit(shift):
        target = {"labels": np.sign(SIGNAL + 9 * np.cos(TIME))} if loss == "logistic" else {"b": SIGNAL}
        return composite(2, {"type": loss, "A": np.c_[np.ones(20), shift + TIME], **target})

    if (loss, method) != ("cauchy", "primal_dual"):
        result = solve(fit(mean), method)
        assert result.termination in UNDECIDED or result.objective == pytest.approx(solve(fit(0)).objective, rel=1e-5)
        assert result.termination not in UNDECIDED or mean > 1e5 or method != "auto"


@pytest.mark.parametrize("method", ["auto", "admm", "primal_dual"])
@pytest.mark.parametrize(
    ("problem", "termination", "objective"),
    [
        (program(q=[1, -1e-8], lower=[1, 0], upper=[2, 1e10]), "optimal", -99),
        (program(q=[1, -1e-7], lower=[1, 0], upper=[2, 1e9]), "optimal", -99),
        (composite(2, {"type": "linear", "c": [1, -1e-7]}, {"type": "box", "lower": [1, 0]}), "unbounded", None),
        (program(P=YEARS.T @ YEARS, q=-YEARS.T @ TREND), "optimal", -24.8192),
        (program(P=[[1, 1], [1, 1 + 1e-10]], q=[1, -1]), "optimal", -2e10),
        (program(q=[0, 0], A=[[1, 1], [1, 1 + 1e-11]], l=[0, 1], u=[0, 1]), "optimal", 0),
        (program(q=[1, 0], A=[[1, -1], [-1, 1]], l=[1, 1], lower=1.7e9), "infeasible", None),
        (program(q=[0], A=[[1], [1]], l=[1.7e9 + 1, None], u=[None, 1.7e9]), "infeasible", None),
        (composite(2, *({"type": "l2_ball", "b": [4e6 + gap, 5e6]} for gap in (0, 10))), "infeasible", None),
        (composite(2, {"type": "l2_ball", "b": 2e6}, {"type": "box", "lower": [2e6 + 2, None]}), "infeasible", None),
        (composite(2, {"type": "simplex", "total": 1e7}, {"type": "box", "lower": [4e6, 6e6 + 5]}), "infeasible", None),
        (program(q=[0, 0, -1], A=2 * [[1, 1, 0]], l=[1e6 + 1, None], u=[None, 1e6], lower=0), "infeasible", None),
        (program(P=[[1e100, 0], [0, 1e-100]], q=[1e100, 1], A=[[1e100, 1e-100]], l=1), "optimal", -5e99),
    ],
)
def test_a_claim_is_true_or_not_made(problem, termination, objective, method):
    result = solve(problem, method)
    if result.termination not in UNDECIDED:
        assert (result.termination, result.objective) == (termination, objective and pytest.approx(objective, rel=1e-3))


def test_a_tiny_column_is_not_overlooked():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 4))
    terms = [{"type": "huber", "b": A @ [1, 2, 3, 4] + rng.standard_normal(30)}, {"type": "nonnegative"}]
    plain, scaled = (solve(composite(4, terms[0] | {"A": A * [1, 1, 1, unit]}, terms[1])) for unit in (1, 1e-9))
    assert (scaled.termination, scaled.objective) == ("optimal", pytest.approx(plain.objective, rel=1e-5))


def test_a_start_far_along_a_flat_direction_is_not_excused_by_its_size():
    result = solve(program(P=[[1, -1], [-1, 1]], q=[-1, 1]), x0=[1e10, 1e10])
    assert (result.termination, result.objective) == ("optimal", pytest.approx(-0.5))


def test_a_barely_indefinite_matrix_is_taken_with_a_warning():
    assert "indefinite" in solve(program(P=[[1, 1 + 4e-9], [1 + 4e-9, 1]], q=[1, 1], lower=-1, upper=1)).warnings[0]
    assert solve(program(P=[[1, 1], [1, 1]], q=[1, 1], lower=-1, upper=1)).warnings == []


def test_one_large_entry_hides_no_asymmetry():
    P = [[1e11, 0, 0], [0, 2, 1], [0, 0, 2]]
    assert solve(program(P=P, q=[0, -3, -3], triangle="upper")).objective == pytest.approx(-3)
    with pytest.raises(proxserve.InvalidInput, match="not symmetric"):
        solve(program(P=P, q=[0, -3, -3]))


@pytest.mark.parametrize("kind", ["l0", "mcp"])
def test_one_large_entry_does_not_spoil_an_exact_threshold(kind):
    assert solve({"kind": "prox", "point": [1e7, 0.5, 3], "terms": [{"type": kind}]}).termination == "stationary"


@pytest.mark.parametrize(
    ("terms", "termination"),
    [
        ([{"type": "log_barrier"}], "unbounded"),
        ([{"type": "log_barrier"}, {"type": "linear", "c": 1e-9}], "optimal"),
        ([{"type": "log_barrier"}, {"type": "nonpositive", "A": [[1, 1]]}], "infeasible"),
        ([{"type": "quadratic", "P": [[1, 2], [2, 1]], "q": [1, 0]}, {"type": "l1", "weight": 0.1}], "unbounded"),
        ([{"type": "quadratic", "P": [[1, 2], [2, 1]], "q": [1, 0]}, {"type": "l2_ball"}], "stationary"),
        ([{"type": "nonnegative", "A": [[0, 0], [1, 2]], "b": 1}, {"type": "l2"}], "infeasible"),
    ],
)
def test_open_domains_negative_curvature_and_empty_rows(terms, termination):
    assert solve(composite(2, *terms)).termination == termination


def transport(supply, demand, seed=0):
    rows, columns = len(supply), len(demand)
    A = np.vstack([np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns))])
    totals = np.concatenate([supply, demand])
    return program(q=np.random.default_rng(seed).integers(1, 20, rows * columns), A=A, l=totals, u=totals, lower=0)


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_shortfall_of_one_in_millions_is_proven(method):
    assert solve(transport([3e6 + 1, 2e6], [1e6, 4e6]), method).termination == "infeasible"


@pytest.mark.parametrize("seed", range(4))
def test_admm_keeps_the_digits_of_its_multipliers_on_a_degenerate_program(seed):
    flows = np.random.default_rng(seed).integers(0, 9, (10, 15))
    problem = transport(flows.sum(axis=1), flows.sum(axis=0), seed)
    result = solve(problem, "admm", tol=1e-8, max_iter=20_000)
    assert (result.termination, result.objective) == ("optimal", pytest.approx(solve(problem).objective))


@pytest.mark.parametrize("seed", range(4))
def test_an_unstable_system_has_no_lyapunov_matrix(seed):
    size = 2 + seed
    A, unit = np.random.default_rng(seed).standard_normal((size, size)), np.eye(size)
    A += (0.3 - np.linalg.eigvals(A).real.max()) * unit
    decay = {"type": "psd_cone", "A": -np.kron(A.T, unit) - np.kron(unit, A.T), "b": unit, "shape": [size, size]}
    problem = {"kind": "composite", "shape": [size, size], "terms": [{"type": "psd_cone", "b": unit}, decay]}
    assert solve(problem).termination == "infeasible"


def test_an_exact_fit_to_large_targets_is_proven():
    rng = np.random.default_rng(0)
    A = np.hstack([np.eye(6)[rng.integers(0, 6, 100)] for _ in range(3)])
    assert solve(composite(18, {"type": "l2", "A": A, "b": 1e6 * A @ rng.standard_normal(18)})).termination == "optimal"


def test_map_coordinates_are_no_obstacle():
    towns = np.random.default_rng(0).standard_normal((12, 2))
    near, far = (solve(composite(2, *({"type": "l2", "b": town + shift} for town in towns))) for shift in (0, 4e6))
    assert (far.termination, far.objective) == ("optimal", pytest.approx(near.objective, rel=2e-6))
