import numpy as np
import pytest
from scipy import sparse

from proxserve.arrays import canonical_sparse
from proxserve.solver.algorithms.newton.forms import form_at
from proxserve.solver.control import Control
from proxserve.solver.designs.layouts import design_of
from proxserve.solver.functions.penalties.groups import GroupNorm
from proxserve.solver.kernels import cholesky, coordinates
from proxserve.solver.problems.regulariser import UNITS, Regulariser


@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize(
    "layout", [np.ascontiguousarray, np.asfortranarray, lambda A: canonical_sparse(sparse.coo_array(A))]
)
def test_the_design_acts_as_the_weighted_centred_matrix(layout, centre):
    rng = np.random.default_rng(0)
    A, weights = rng.standard_normal((300, 9)) * (rng.random((300, 9)) < 0.4), rng.choice([0, 1, 2.5], 300)
    A[:, 2] += 1000
    B = np.sqrt(weights)[:, None] * (A - centre * np.average(A, axis=0, weights=weights))
    design, x, y = design_of(layout(A), weights, centre), rng.standard_normal(9), rng.standard_normal(300)
    chosen, gram = np.array([7, 2, 0, 5, 3]), np.full((6, 6), np.nan)
    design.extend_gram(gram, chosen[:2], 0, Control())
    design.extend_gram(gram, chosen, 2, Control())
    np.testing.assert_allclose(design.apply(x), B @ x, atol=1e-10)
    np.testing.assert_allclose(design.adjoint(y), B.T @ y, atol=1e-9)
    np.testing.assert_allclose(design.squares, (B**2).sum(axis=0), rtol=1e-12)
    np.testing.assert_allclose(gram[:5, :5], B[:, chosen].T @ B[:, chosen], rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("mean", [3, 1e6])
def test_the_gram_matrix_of_all_columns_is_centred_to_full_accuracy(order, mean):
    A = np.asarray(np.random.default_rng(0).standard_normal((70_000, 5)) + mean, order=order)
    design_of(A, np.ones(len(A)), True).extend_gram(gram := np.full((5, 5), np.nan), np.arange(5), 0, Control())
    np.testing.assert_allclose(gram, np.cov(A.T) * (len(A) - 1), atol=1e-12 * len(A))


def test_the_cholesky_factor_follows_members_that_join_and_leave():
    B = np.random.default_rng(1).standard_normal((20, 8))
    gram, R, members = B.T @ B, np.full((8, 8), np.nan), np.array([3, 0, 7, 5, 1, 6])
    for size in range(1, 6):
        cholesky.append(R, members[:size], gram[members[size - 1]], gram[members[size - 1], members[size - 1]], 0)
    cholesky.remove(R, members[:5], 1)
    cholesky.append(R, members, gram[6], gram[6, 6], 0)
    present = np.flatnonzero(members >= 0)
    factor = np.triu(R[:6, :6])[np.ix_(present, present)]
    assert members.tolist() == [3, -1, 7, 5, 1, 6]
    np.testing.assert_allclose(factor.T @ factor, gram[np.ix_(members[present], members[present])], atol=1e-12)


@pytest.mark.parametrize("width", [1, 3, 4, 10])
@pytest.mark.parametrize("centre", [False, True])
def test_a_dense_sweep_is_coordinate_descent_one_column_at_a_time(width, centre):
    rng = np.random.default_rng(width)
    A, b = rng.standard_normal((50, width)) + rng.standard_normal((50, 1)) + 1, rng.standard_normal(50)
    design, slack = design_of(np.asfortranarray(A), np.ones(50), centre, b), 1.0 * (np.arange(width) % 5 == 1)
    B, expected = A - centre * A.mean(axis=0), np.zeros(width)
    for j in np.flatnonzero(slack == 0):
        pull = B[:, j] @ (design.target - B @ expected)
        expected[j] = np.sign(pull) * max(abs(pull) - 2, 0) / (B[:, j] @ B[:, j])
    terms = np.column_stack([design.squares, np.tile([2, 0, -np.inf, np.inf], (width, 1))])
    x, residual, block = np.zeros(width), design.target.copy(), design.view(np.arange(width), Control())
    _, shift = coordinates.sweep_columns(*block, terms, x, residual, 0.0, 1.0, slack)
    assert expected.any()
    np.testing.assert_allclose(x, expected, atol=1e-13)
    np.testing.assert_allclose(residual - shift / np.sqrt(50), design.target - B @ x, atol=1e-13)


def test_the_compiled_group_penalty_is_the_plain_one():
    rng = np.random.default_rng(2)
    groups, table, entries = rng.integers(0, 12, 40), rng.random((6, 40)), rng.permutation(40)[:25]
    norm, x = GroupNorm(groups, rng.random(12), 0.3), rng.standard_normal(40) * (groups % 3 > 0)
    table[:UNITS] = [threshold * table[UNITS] for threshold in norm.thresholds]
    form = form_at(plain := Regulariser(table, norm), x)
    pairs = (plain, form, x), (plain.restricted(entries), form.restricted(entries), x[entries])
    for slow, quick, point in pairs:
        assert (quick.norm(point), quick.value(point)) == pytest.approx((slow.norm(point), slow.value(point)), 1e-14)
        np.testing.assert_allclose(quick.subgradient(point, point), slow.subgradient(point, point), rtol=1e-14)
