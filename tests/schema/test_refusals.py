"""Every refusal names the place and the cause."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import proxserve
from proxserve.schema.limits import Limits
from proxserve.solver.planning.methods import METHODS
from service.catalog.entries import build_catalog
from tests.support.api import TINY

COO = {"format": "coo", "shape": [2, 2], "row": [0, 1], "col": [0, 1], "data": [1, 2]}
CSR = {"format": "csr", "shape": [2, 2], "indptr": [0, 1, 2], "indices": [0, 1], "data": [1, 2]}


def only_fault(problem, solver=None):
    with pytest.raises(proxserve.InvalidInput) as raised:
        proxserve.solve(problem, solver)
    (fault,) = raised.value.errors
    return fault


@pytest.mark.parametrize(
    ("fields", "pointer", "cause"),
    [
        ({"b": [1, 2, 3]}, "/b", "b has 3 entries but A has 2 rows"),
        ({"b": [[1, 2], [3, 4]]}, "/b", "should be a vector"),
        ({"b": [1, None]}, "/b/1", "missing"),
        ({"b": [1, "2"]}, "/b/1", "expected a number"),
        ({"b": [1, True]}, "/b/1", "expected a number"),
        ({"b": [1, 10**400]}, "/b/1", "expected a number"),
        ({"b": [1e-200, 0]}, "/b", "rescale"),
        ({"b": np.array([1j, 2])}, "/b", "real numbers"),
        ({"b": np.ma.masked_equal([1, 2], 2)}, "/b/1", "masked"),
        ({"A": [[1, 2], [3]]}, "/A/1", "row 1 has 1 entries but row 0 has 2"),
        ({"A": [[1, 2], 3]}, "/A/1", "a row of numbers"),
        ({"A": [[1, 2], [3, np.nan]]}, "/A/1/1", "missing"),
        ({"A": np.asfortranarray([[1, 2], [np.inf, 3]])}, "/A/1/0", "not finite"),
        ({"A": [[1, 1e200], [3, 4]]}, "/A/0/1", "rescale"),
        ({"A": sparse.csr_array([[0, np.nan], [1, 0]])}, "/A", "A[0, 1] is missing"),
        ({"A": [1, 2]}, "/A", "should be a matrix"),
        ({"A": []}, "/A", "empty"),
        ({"A": [[], []]}, "/A", "empty"),
        ({"A": "matrix"}, "/A", "should be a list"),
        ({"A": COO | {"format": "dok"}}, "/A/format", "coo"),
        ({"A": COO | {"row": [0, 2]}}, "/A/row/1", "out of range for 2 rows"),
        ({"A": COO | {"col": [0, -1]}}, "/A/col/1", "greater than or equal to 0"),
        ({"A": COO | {"col": [0, 0.5]}}, "/A/col/1", "integer"),
        ({"A": COO | {"col": [0]}}, "/A/col", "data has 2"),
        ({"A": COO | {"data": [1, np.inf]}}, "/A/data/1", "finite"),
        ({"A": COO | {"shape": [2, 10**13]}}, "/A/shape", "limit"),
        ({"A": COO | {"rows": [0]}}, "/A/rows", "did you mean 'row'"),
        ({"A": CSR | {"indptr": [0, 2]}}, "/A/indptr", "2 rows need 3"),
        ({"A": CSR | {"indptr": [0, 1, 5]}}, "/A/indptr", "end at 2"),
        ({"A": CSR | {"indptr": [0, 3, 2]}}, "/A/indptr/2", "must not decrease"),
        ({"A": CSR | {"indices": [0, 2]}}, "/A/indices/1", "2 columns"),
        ({"A": {"dataset": "ds_1"}}, "/A/dataset", "in-process"),
        ({"kind": "laso"}, "/kind", "did you mean 'lasso'"),
        ({"kind": "least_squares"}, "/lambda", "unknown field"),
        ({"lambda": -1}, "/lambda", "greater than or equal to 0"),
        ({"lambda": "1"}, "/lambda", "number"),
        ({"lambda": np.inf}, "/lambda", "finite"),
        ({"lambda": None}, "/lambda", "give lambda or lambda_ratio"),
        ({"lambda_ratio": 0.5}, "/lambda_ratio", "not both"),
        ({"lambda": None, "lambda_ratio": 0.5, "lower": 1}, "/lambda_ratio", "undefined"),
        ({"a/b~": 1}, "/a~1b~0", "unknown field"),
        ({"fit_intercpt": True}, "/fit_intercpt", "did you mean 'fit_intercept'"),
        ({"sample_weights": [1, -1]}, "/sample_weights/1", "negative"),
        ({"sample_weights": [0, 0]}, "/sample_weights", "all zero"),
        ({"sample_weights": [1e119, 1], "b": [1e119, 1]}, "", "overflow"),
        ({"penalty_factors": [1]}, "/penalty_factors", "2 columns"),
        ({"lower": [0, 1], "upper": 0.5}, "/lower", "coefficient 1"),
        ({"lower": [0, 0, 0]}, "/lower", "2 columns"),
        ({"upper": [0, "none"]}, "/upper/1", '"inf"'),
        ({"upper": True}, "/upper", "found true"),
        ({"upper": np.array([1, np.nan])}, "/upper", "upper[1] is missing"),
        ({"upper": np.nan}, "/upper", "NaN"),
    ],
)
def test_a_bad_problem(fields, pointer, cause):
    fault = only_fault(TINY | fields)
    assert fault.pointer == "/problem" + pointer
    assert cause in fault.detail


@pytest.mark.parametrize(
    ("solver", "pointer", "cause"),
    [
        ({"method": "fist"}, "/method", "did you mean 'fista'"),
        (
            {"method": "gradient_descent"},
            "/method",
            "These do: auto, coordinate_descent, proximal_newton, proximal_gradient, fista, proximal_point",
        ),
        ({"method": "projected_gradient"}, "/method", "no L1 penalty"),
        ({"tol": -1}, "/tol", "greater than or equal to 0"),
        ({"max_iter": 1.5}, "/max_iter", "integer"),
        ({"x0": [1, 2, 3]}, "/x0", "2 columns"),
        ({"step": {"rule": "fixed"}}, "/step/size", "needs a size"),
        ({"step": 0.1}, "/step", "JSON object"),
    ],
)
def test_a_bad_solver(solver, pointer, cause):
    fault = only_fault(TINY, solver)
    assert fault.pointer == "/solver" + pointer
    assert cause in fault.detail


def test_a_corrupt_scipy_array_never_reaches_the_kernels():
    A = sparse.csc_array(np.eye(2))
    A.indices[1] = 10**6
    assert only_fault(TINY | {"A": A}).pointer == "/problem/A"


@pytest.mark.parametrize(
    "none", [None, "inf", "-inf", 1e20, -1e25, [None, "-inf"], [[None], [10**400]], np.full(2, -np.inf)]
)
def test_every_spelling_of_no_bound(none):
    assert proxserve.solve(TINY | {"lower": none, "upper": none}).x.tolist() == pytest.approx([2, 0])


@pytest.mark.parametrize(
    "A", [COO, CSR, CSR | {"format": "csc"}, COO | {"row": [0, 1, 1], "col": [0, 1, 1], "data": [1, 3, -1]}]
)
def test_every_sparse_form_means_the_same_matrix(A):
    assert proxserve.solve(TINY | {"A": A, "lambda": 0}).x.tolist() == pytest.approx([3, 0.05])


FULL = {
    "problem": TINY
    | {
        "A": CSR,
        "l2": 1,
        "sample_weights": [1, 2],
        "penalty_factors": [1, 0],
        "lower": [-1, None],
        "standardize": True,
    },
    "solver": {"method": "fista", "tol": 1e-6, "x0": [0, 0], "step": {"rule": "backtracking", "size": 0.1}},
}
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
json_values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


def places(node, path=()):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield (*path, key)
        yield from places(child, (*path, key))


@settings(max_examples=1000)
@given(st.sampled_from([path for path in places(FULL) if len(path) > 1 and "shape" not in path[:-1]]), json_values)
def test_any_value_anywhere_is_solved_or_refused(path, value):
    assert_solved_or_refused(FULL, path, value)


CATALOG = build_catalog(Limits())
EXAMPLES = [entry.example for entry in (*CATALOG.kinds[2:], *CATALOG.functions, *CATALOG.operators)]
EXAMPLES += [entry.example for entry in (*CATALOG.losses, *CATALOG.penalties)]
EXTREMES = st.sampled_from([0, -1, 1e-100, 1e100, -1e100, 1e19, 2**70])


@settings(max_examples=1500)
@given(
    st.sampled_from([(example, path) for example in EXAMPLES for path in places(example) if len(path) > 1]),
    json_values | EXTREMES,
    st.sampled_from(["auto", *METHODS]),
)
def test_any_value_anywhere_in_terms_is_solved_or_refused_by_any_method(place, value, method):
    example, path = place
    if "shape" not in path or not isinstance(value, int | float | list):
        assert_solved_or_refused(example | {"solver": {"method": method}}, path, value)


def assert_solved_or_refused(original, path, value):
    request = node = copy.deepcopy(original)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    try:
        answer = proxserve.solve(request["problem"], request["solver"] | {"max_iter": 50})
    except proxserve.InvalidInput as refusal:
        pointers = [fault.pointer for fault in refusal.errors]
    else:
        assert np.isfinite(answer.U if answer.x is None else answer.x).all()
        return
    assert pointers
    assert all(pointer.startswith(("/problem", "/solver")) for pointer in pointers)
