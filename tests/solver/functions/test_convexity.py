"""A P that only rounding spoilt is repaired, and any other is refused."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import proxserve
from proxserve.arrays import canonical_sparse
from proxserve.schema.arrays.precision import precision_of
from proxserve.schema.arrays.symmetry import whole_hessian
from proxserve.schema.jobs.submission import parse_submission
from proxserve.schema.limits import Limits
from proxserve.solver.control import Control
from proxserve.solver.functions import convexity
from proxserve.solver.planning.planner import make_plan

LAYOUTS = [np.asarray, sparse.csc_array]
PRINTED = [
    [0.013514, -0.000805, -0.014492, -0.009516],
    [-0.000805, 0.051882, 0.011933, 0.042601],
    [-0.014492, 0.011933, 0.017906, 0.019182],
    [-0.009516, 0.042601, 0.019182, 0.040787],
]
LOPSIDED = [
    [1.0, 0.28533345460891724, 0.28240635991096497, 0.44300106167793274],
    [0.28533345460891724, 1.0, 0.42746299505233765, 0.48368120193481445],
    [0.2824063301086426, 0.42746296525001526, 1.0, 0.44971954822540283],
    [0.44300106167793274, 0.48368117213249207, 0.44971951842308044, 1.0],
]


def printed(style):
    return np.vectorize(lambda entry: float(style % entry))


ROUNDINGS = {
    "float32": lambda P: P.astype(np.float32).astype(float),
    "2 decimals": printed("%.2f"),
    "6 decimals": printed("%.6f"),
    "4 digits": printed("%.4g"),
    "8 digits": printed("%.8g"),
}


def covariance(size, rank, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((size, rank)) * rng.uniform(0.3, 3, (size, 1))
    return factors @ factors.T


def kernel(size):
    """Banded once it is rounded."""
    return np.exp(-(np.subtract.outer(range(size), range(size)) ** 2) / 30)


def portfolio(P, **fields):
    return {"kind": "quadratic_program", "P": P, "A": [[1] * np.shape(P)[0]], "l": 1, "u": 1, "lower": 0, **fields}


def repair(P):
    warnings = []
    hessian = whole_hessian(canonical_sparse(P) if sparse.issparse(P) else P, None)
    return *convexity.repaired(hessian, Control(), warnings.append, quickly=False), warnings


def dense(P):
    return P.toarray() if sparse.issparse(P) else P


def is_exactly_semidefinite(P):
    rest = np.vectorize(Fraction)(P)
    while rest.size:
        pivot, column = rest[0, 0], rest[1:, 0]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        rest = rest[1:, 1:] - np.outer(column, column) / (pivot or 1)
    return (P == P.T).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("P", "objective", "warning"),
    [
        (LOPSIDED, 0.2691863036436196, "asymmetric by up to 3e-08, which rounding to float32 explains"),
        (PRINTED, 0.0002645826670897046, "indefinite, but by no more than rounding to 6 decimals explains"),
    ],
    ids=["asymmetric", "indefinite"],
)
def test_a_rounded_program_is_solved_with_a_warning(P, objective, warning, sign, layout):
    result = proxserve.solve(portfolio(layout(sign * np.array(P)), maximize=sign < 0)).result
    assert (result.termination, result.objective) == ("optimal", pytest.approx(sign * objective, rel=1e-6))
    assert len(result.warnings) == 1
    assert warning in result.warnings[0]


def test_a_rounded_term_is_convex_and_an_indefinite_one_is_not():
    def solve(P):
        terms = [{"type": "quadratic", "P": P}, {"type": "simplex"}]
        return proxserve.solve({"kind": "composite", "shape": [len(P)], "terms": terms}).result

    rounded, indefinite = solve(PRINTED), solve([[1, 1.1], [1.1, 2e-1]])
    assert (rounded.termination, rounded.objective) == ("optimal", pytest.approx(0.0002645826670897046, rel=1e-5))
    assert (indefinite.termination, indefinite.warnings) == ("stationary", [])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("is_shifted", [False, True])
@pytest.mark.parametrize("name", ROUNDINGS)
def test_the_repair_is_semidefinite_exactly_and_near(name, is_shifted, layout, monkeypatch):
    if is_shifted:
        monkeypatch.setattr(convexity, "LARGEST_CLIPPED", 0)
        monkeypatch.setattr(convexity, "LARGEST_DENSE_BLOCK", 0)
    for seed in range(5):
        original = np.pad(covariance(10, 3, seed), (0, 2))
        P = ROUNDINGS[name](original)
        near, convex, (warning,) = repair(layout(P))
        near, lacking = dense(near), -np.linalg.eigvalsh(P)[0]
        assert convex
        assert is_exactly_semidefinite(near)
        assert not is_exactly_semidefinite(P)
        assert not near[-2:].any()
        assert abs(near - P).max() <= (100 if is_shifted else 10) * lacking
        assert f"rounding to {name} explains" in warning
        assert warning.endswith(f"{abs(near - P).max():.2g}")


def test_a_large_sparse_matrix_stays_sparse():
    P = sparse.csc_array(kernel(400).round(6))
    near, convex, _ = repair(P)
    assert (convex, near.nnz) == (True, P.nnz)
    assert np.linalg.eigvalsh(P.toarray())[0] < 0 < np.linalg.eigvalsh(near.toarray())[0] < 2e-5


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_semidefinite_matrix_is_left_alone(layout):
    hessian = whole_hessian(layout(covariance(10, 3)), None)
    P, convex = convexity.repaired(hessian, Control(), pytest.fail, quickly=False)
    assert convex
    assert P is hessian.P


def with_a_bad_corner():
    """Its long rows could hide that eigenvalue, but not on three variables."""
    P = np.eye(100) + 0.001
    P[:3, :3] = [[1, 0.9, 0.9], [0.9, 1, 0.6], [0.9, 0.6, 1]]
    return P.round(3)


NOT_CONVEX = {
    "whole numbers": [[1, 2], [2, 1]],
    "whole numbers, nearly": [[100, 102], [102, 104]],
    "one decimal": [[1, 1.1], [1.1, 1]],
    "one decimal, nearly": [[1, 1.1], [1.1, 1.2]],
    "one digit": [[0.01, 0.02], [0.02, 0.03]],
    "only ties would do": [[1, 1.001], [1.001, 1]],
    "a negative diagonal": [[1.234567, 0], [0, -0.000001]],
    "beside a large entry": [[123456, 0, 0], [0, 1, 2], [0, 2, 3]],
    "six decimals": (covariance(6, 2) - 1e-5 * np.eye(6)).round(6),
    "float32": (covariance(6, 2) - 1e-3 * np.eye(6)).astype(np.float32),
    "float64": covariance(6, 2) - 1e-6 * np.eye(6),
    "a bad corner": with_a_bad_corner(),
    "large": (kernel(1100) - 1e-4 * np.eye(1100)).round(6),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", NOT_CONVEX)
def test_what_rounding_cannot_explain_is_refused(name, layout):
    with pytest.raises(proxserve.InvalidInput, match=r"/problem/P: P is not positive semidefinite"):
        proxserve.solve(portfolio(layout(np.array(NOT_CONVEX[name]))))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("upper", "lower", "is_rounding"),
    [(0.123457, 0.123456, True), (0.123458, 0.123456, False), (0.000001, 0, False), (0.5, 0.4, False)],
)
def test_triangles_may_differ_by_one_in_the_last_place(upper, lower, is_rounding, layout):
    P = layout(np.array([[1.111111, upper], [lower, 2]]))
    if is_rounding:
        assert dense(repair(P)[0])[0, 1] == dense(repair(P)[0])[1, 0] == (upper + lower) / 2
    else:
        with pytest.raises(proxserve.InvalidInput, match=r"not symmetric: P\[[01], [01]\]"):
            repair(P)


def test_float32_is_known_in_print():
    P = np.array([[float(str(entry)) for entry in row] for row in np.array(LOPSIDED, np.float32)])
    assert precision_of(P).relative == precision_of(np.array(LOPSIDED)).relative > 0
    assert "asymmetric" in repair(P)[2][0]


def test_the_api_leaves_the_repair_of_a_large_matrix_to_a_worker(monkeypatch):
    P = sparse.diags_array(kernel(30)[15].round(6)[1:], offsets=range(-14, 15), shape=(2000, 2000), format="csc")
    monkeypatch.setattr(convexity, "_semidefinite_neighbour", None)
    submission = parse_submission({"problem": portfolio(P)})
    assert make_plan(submission.problem, submission.solver, Limits()).warnings == []
    with pytest.raises(TypeError, match="not callable"):
        proxserve.solve(portfolio(P))
