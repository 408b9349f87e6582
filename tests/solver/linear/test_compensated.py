"""Compensated arithmetic, exact ranks and rounding on a lattice, against rational numbers."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from proxserve.solver.coordinates.change import Change
from proxserve.solver.linear.compensated import DoubleDouble, is_rounded, is_typed, product
from proxserve.solver.linear.rank import hides_rank
from tests.honesty.exact import rationals


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csc_array, sparse.csr_array])
@pytest.mark.parametrize("seed", range(5))
def test_a_product_that_cancels_keeps_thirty_digits(seed, layout):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((7, 40)) * 10.0 ** rng.integers(-30, 30, (7, 1)) * (rng.random((7, 40)) < 0.8)
    v = DoubleDouble.of(np.linalg.svd(A / np.abs(A).max(axis=1, keepdims=True))[2][-1]) + 1e-17 * rng.standard_normal(
        40
    )
    found, exact = product(layout(A), v), rationals(A) @ (rationals(v.high) + rationals(v.low))
    errors = (rationals(found.high) + rationals(found.low) - exact).astype(float)
    assert (np.abs(errors) <= 1e-30 * (np.abs(A) @ np.abs(v.high))).all()
    assert (np.abs(A @ v.high - exact.astype(float)) > 1e6 * np.abs(errors)).all()


@pytest.mark.parametrize(
    ("values", "rounded", "typed"),
    [
        ([1, -3, 2.89e18], False, False),
        ([0.5, 4.25], False, False),
        ([0.1, 36.6, 2], True, True),
        ([1 / 3], True, False),
    ],
)
def test_numbers_show_whether_they_were_rounded(values, rounded, typed):
    assert (is_rounded(np.array(values, float)), is_typed(np.array(values, float))) == (rounded, typed)


def test_a_determinant_of_one_among_huge_entries_is_found():
    big = 2.0**50
    assert hides_rank(np.array([[big, big + 1], [big - 1, big]]))
    assert not hides_rank(np.array([[big, 3 * big], [0.75, 2.25]]))
    assert not hides_rank(np.eye(2))


@pytest.mark.parametrize("slope", [1 / 3, np.pi, -0.7])
def test_a_slope_makes_up_for_the_rounding_of_its_intercept(slope):
    origin = 1.7e12
    change = Change(np.zeros(2), sparse.csc_array([[1, -origin], [0, 1]]))
    level, plain = Fraction(20.1), change.float_x(np.array([20.1, slope]))
    x = change.to_x(np.array([20.1, slope]), np.full(2, np.nan))
    assert abs(rationals(plain) @ [1, Fraction(origin)] - level) > 1e-6
    assert abs(rationals(x) @ [1, Fraction(origin)] - level) < 1e-8
    assert x[1] == pytest.approx(slope, abs=1e-8)
