"""Bad terms and programs are refused with the place and the cause."""

import numpy as np
import pytest
from scipy import sparse

import proxserve


def fault(problem, solver=None):
    with pytest.raises(proxserve.InvalidInput) as refused:
        proxserve.solve(problem, solver)
    (found,) = refused.value.errors
    return found


def composite(*terms, shape=(4,)):
    return {"kind": "composite", "shape": list(shape), "terms": list(terms)}


@pytest.mark.parametrize(
    ("term", "pointer", "cause"),
    [
        ({}, "/type", "type is required"),
        ({"type": "L_1"}, "/type", "did you mean 'l1'"),
        ({"type": "l1", "wieght": 2}, "/wieght", "did you mean 'weight'"),
        ({"type": "l1", "weight": -1}, "/weight", "greater than or equal to 0"),
        ({"type": "l1", "weights": [1, -2, 1, 1]}, "/weights/1", "cannot be negative"),
        ({"type": "l1", "b": [1, 2]}, "/b", "b has 2 entries but the term's z has 4 entries"),
        ({"type": "l1", "b": [1, None, 1, 1]}, "/b/1", "missing"),
        ({"type": "l1", "b": "one"}, "/b", "expected a number or an array"),
        ({"type": "l1", "b": float("inf")}, "/b", "finite"),
        ({"type": "l1", "A": [[1, 2]]}, "/A", "A has 2 columns but x has 4 entries"),
        ({"type": "l1", "A": [1, 2, 3, 4]}, "/A", "a list of rows"),
        ({"type": "l1", "A": [[1, 2, 3]], "indices": [0, 1]}, "/A", "indices has 2 entries"),
        ({"type": "l1", "indices": [0, 4]}, "/indices/1", "out of range for 4 entries"),
        ({"type": "l1", "indices": [-1]}, "/indices/0", "start at 0"),
        ({"type": "l1", "indices": [0.5]}, "/indices/0", "whole number"),
        ({"type": "l1", "A": {"operator": "diff"}}, "/A/operator", "'difference'"),
        ({"type": "l1", "A": {"operator": "difference", "order": 4}}, "/A/order", "too few"),
        ({"type": "l1", "A": {"operator": "difference", "axis": 1}}, "/A/axis", "a vector has no axis 1"),
        ({"type": "l1", "A": {"operator": "convolution"}}, "/A/kernel", "kernel is required"),
        ({"type": "l1", "A": {"operator": "convolution", "kernel": [[1, 2], [3, 4]]}}, "/A/kernel", "vector kernel"),
        ({"type": "l1", "A": {"operator": "diagonal", "values": [1, 2]}}, "/A/values", "2 entries"),
        ({"type": "l1", "shape": [3, 2]}, "/shape", "4 entries"),
        ({"type": "l2_ball", "radius": -1}, "/radius", "greater than or equal to 0"),
        ({"type": "huber", "delta": 0}, "/delta", "greater than 0"),
        ({"type": "logistic", "labels": [1, 0, 1, 1]}, "/labels/1", "1 or -1"),
        ({"type": "pinball", "quantile": 80}, "/quantile", "less than or equal to 1"),
        ({"type": "group_l2", "groups": [[0, 1], [2, 4]]}, "/groups/1/1", "out of range"),
        ({"type": "group_l2", "groups": [[0, 0]]}, "/groups/0", "more than once"),
        ({"type": "group_l2", "groups": [[0], []]}, "/groups/1", "at least 1"),
        ({"type": "group_l2", "groups": [[0], [1]], "weights": [1, 2, 3]}, "/weights", "groups has 2"),
        ({"type": "slope", "weights": [1, 2, 1, 0]}, "/weights/1", "must not increase"),
        ({"type": "box", "lower": [0, 2, 0, 0], "upper": 1}, "/lower", "at entry 1"),
        ({"type": "nuclear"}, "/type", "needs a matrix"),
        ({"type": "psd_cone", "shape": [1, 4]}, "/type", "square"),
        ({"type": "quadratic", "P": np.eye(3)}, "/P", "shape [3, 3]"),
        ({"type": "quadratic", "P": np.triu(np.ones((4, 4)))}, "/P", "not symmetric"),
        ({"type": "cardinality", "k": 1.5}, "/k", "integer"),
        ({"type": "of_norm", "inner": {"type": "huber", "delta": -1}}, "/inner/delta", "greater than 0"),
        ({"type": "of_norm", "inner": {"type": "pinball"}}, "/inner/quantile", "required"),
        ({"type": "of_norm", "inner": {"type": "sum_squares", "b": 1}}, "/inner", "non-decreasing"),
        ({"type": "of_norm", "inner": {"type": "log_barrier"}}, "/inner", "finite at 0"),
        ({"type": "of_norm", "inner": {"type": "cauchy"}}, "/inner", "convex"),
        ({"type": "of_norm", "inner": {"type": "group_l2", "groups": [[0], [0]]}}, "/inner/type", "cannot be"),
    ],
)
def test_a_bad_term(term, pointer, cause):
    found = fault(composite({"type": "l2"}, term))
    assert (found.pointer, cause in found.detail) == ("/problem/terms/1" + pointer, True), found


def test_a_transposed_array_is_not_taken_for_its_flattening():
    assert "shape [3, 2]" in fault(composite({"type": "l1", "b": np.ones((3, 2))}, shape=(2, 3))).detail
    assert fault(composite({"type": "l1"}, shape=(2, 3)), {"x0": np.ones((3, 2))}).pointer == "/solver/x0"


def test_a_variable_above_the_limit_allocates_nothing():
    assert fault(composite({"type": "l1"}, shape=(10**6, 10**6))).pointer == "/problem/shape"


@pytest.mark.parametrize(
    ("fields", "pointer", "cause"),
    [
        ({"q": None}, "/q", "give q, P or A"),
        ({"P": np.eye(3)}, "/P", "q has 2 entries"),
        ({"P": [[1, 2], [2, 1]]}, "/P", "not positive semidefinite"),
        ({"P": sparse.csc_array([[0.0, 1], [1, 0]])}, "/P", "not positive semidefinite"),
        ({"P": sparse.csc_array([[2.0, 1], [0, 2]])}, "/P", '"triangle"'),
        ({"P": [[2, 1], [0, 2]], "triangle": "lower"}, "/P", "outside its lower triangle"),
        ({"A": [[1, 2, 3]], "l": 0}, "/A", "3 columns"),
        ({"A": [[1, 2]], "l": [0, 0]}, "/l", "Ax has 1 entries"),
        ({"A": [[1, 2]], "l": 1, "u": 0}, "/l", "l (1) is above u (0)"),
        ({"l": 0}, "/l", "there is no A"),
        ({"lower": [0, 0, 0]}, "/lower", "x has 2 entries"),
    ],
)
def test_a_bad_program(fields, pointer, cause):
    found = fault({"kind": "quadratic_program", "q": [1, 1], **fields})
    assert (found.pointer, cause in found.detail) == ("/problem" + pointer, True), found


L1, DEVIATIONS, FIT = {"type": "l1"}, {"type": "l1", "A": np.ones((5, 4))}, {"type": "huber", "A": np.ones((5, 4))}


@pytest.mark.parametrize(
    ("terms", "solver", "pointer", "cause"),
    [
        ([FIT, L1], {"method": "gradient_descent"}, "/method", "term 1 (l1) is not smooth"),
        ([FIT, L1], {"method": "projected_gradient"}, "/method", "These do: auto, proximal_gradient, fista"),
        ([DEVIATIONS], {"method": "fista"}, "/method", "no smooth term"),
        ([FIT, L1], {"method": "coordinate_descent"}, "/method", "sum_squares"),
        ([FIT, L1], {"method": "closed_form"}, "/method", "without iterating"),
        ([FIT, {"type": "l2"}], {"method": "proximal_interior_point"}, "/method", "quadratic or piecewise"),
        ([FIT, {"type": "l0"}], {"method": "primal_dual"}, "/method", "term 1 (l0) is not convex"),
        ([{"type": "log_barrier"}], {"method": "subgradient"}, "/method", "leave the domain"),
        ([{"type": "log_barrier"}], {"method": "gradient_descent"}, "/x0", "must start where"),
        ([L1], {"method": "subgradient", "step": {"rule": "polyak"}}, "/step/optimal_value", "needs an optimal_value"),
        ([L1], {"method": "subgradient", "step": {"rule": "optimal_fixed", "radius": 1}}, "/step/lipschitz", "needs"),
        ([L1], {"method": "subgradient", "step": {"size": 1, "radius": 1}}, "/step/radius", "takes no radius"),
        ([L1], {"method": "subgradient", "step": {"rule": "backtracking"}}, "/step/rule", "is for proximal_gradient"),
        ([FIT], {"method": "fista", "step": {"rule": "diminishing", "size": 1}}, "/step/rule", "is for subgradient"),
    ],
)
def test_a_method_or_step_that_does_not_fit(terms, solver, pointer, cause):
    found = fault(composite(*terms), solver)
    assert (found.pointer, cause in found.detail) == ("/solver" + pointer, True), found
