"""Every operator against the dense matrix that NumPy and SciPy give for it."""

import numpy as np
import pytest
from scipy import sparse

from proxserve.schema.jobs.submission import parse_submission
from proxserve.solver.control import Control
from proxserve.solver.linear.gram import Gram
from proxserve.solver.linear.normal import NormalSystem
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.operators.stencils import Convolution, Difference
from proxserve.solver.planning.translation import Translator
from tests.support.terms import matrix_of

rng = np.random.default_rng(0)


def convolution(*shape):
    return {"A": {"operator": "convolution", "kernel": rng.standard_normal(shape)}}


CASES = [
    *(((30,), {"A": {"operator": "difference", "order": order}}) for order in (1, 2, 5)),
    *(((5, 6), {"A": {"operator": "difference", "order": 2, "axis": axis}}) for axis in (None, 0, 1)),
    ((2, 6), {"A": {"operator": "difference", "order": 2}}),
    *(((30,), convolution(taps)) for taps in (1, 2, 5, 20, 21, 70)),
    ((3,), convolution(10)),
    *(((5, 6), convolution(*taps)) for taps in ((1, 3), (2, 2), (3, 4), (4, 5), (7, 9))),
    *((shape, {"A": {"operator": "dct"}}) for shape in ((30,), (5, 6))),
    ((5, 6), {"A": {"operator": "diagonal", "values": rng.standard_normal((5, 6))}}),
    ((5, 6), {"A": rng.standard_normal((40, 30))}),
    ((5, 6), {"A": sparse.random_array((25, 30), density=0.2, rng=rng)}),
    ((5, 6), {"A": -2, "indices": [4, 4, 29, 0]}),
    ((5, 6), {"A": {"operator": "difference"}, "indices": [7, 3, 20, 11]}),
]


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize(("shape", "fields"), CASES)
def test_products_matrix_and_a_safe_norm(shape, fields):
    written = {"type": "l2", **fields}
    problem = parse_submission({"problem": {"kind": "composite", "shape": list(shape), "terms": [written]}}).problem
    operator, K = Translator(Control(), print).terms(problem)[0].operator, matrix_of(written, shape)[0]
    x, y, total = rng.standard_normal(K.shape[1]), rng.standard_normal(len(K)), np.ones(K.shape[1])
    operator.add_adjoint(y, total)
    np.testing.assert_allclose(operator.apply(x), K @ x, atol=1e-12)
    np.testing.assert_allclose(operator.adjoint(y), K.T @ y, atol=1e-12)
    np.testing.assert_allclose(total, 1 + K.T @ y, atol=1e-12)
    np.testing.assert_allclose(dense(operator.matrix()), K, atol=1e-12)
    assert 1 - 1e-12 <= operator.norm() / np.linalg.norm(K, 2) <= 4
    assert operator.row_sums == pytest.approx(np.abs(K).sum(axis=1), rel=0.5)
    if operator.frame is not None:
        np.testing.assert_allclose(K @ K.T, operator.frame * np.eye(len(K)), atol=1e-12)


@pytest.mark.parametrize("order", "CF")
def test_the_magnitudes_of_a_large_dense_matrix_need_no_copy_of_it(order):
    A = np.asarray(rng.standard_normal((2100, 2100)), order=order)
    operator, v = MatrixMap(A), rng.random(2100)
    assert operator.magnitudes.matrix() is A
    np.testing.assert_allclose(operator.magnitudes.apply(v), np.abs(A) @ v)
    np.testing.assert_allclose(operator.squared.adjoint(v), v @ A**2)


SIZE = 400
BAND = Difference((SIZE,), [0], 2)
SYSTEMS = {
    "diagonal": [Chain(SIZE)],
    "dense": [MatrixMap(rng.standard_normal((500, SIZE))), BAND],
    "wide": [MatrixMap(rng.standard_normal((30, SIZE)))],
    "sparse": [BAND, MatrixMap(sparse.csc_array(rng.standard_normal((2, SIZE))))],
    "iterative": [Convolution((SIZE,), rng.random(300))],
}


@pytest.mark.parametrize("backend", SYSTEMS)
def test_each_backend_solves_the_normal_equations(backend):
    grams = [Gram(operator, rng.uniform(1, 2, operator.shape[0])) for operator in SYSTEMS[backend]]
    system, multiples, shift = NormalSystem(SIZE, grams, Control()), [0.5, 3.0][: len(grams)], rng.uniform(1, 2, SIZE)
    matrix = np.diag(shift)
    for multiple, gram in zip(multiples, grams, strict=True):
        K = dense(gram.operator.matrix())
        matrix += multiple * K.T @ (gram.weights[:, None] * K)
    right = rng.standard_normal(SIZE)
    assert system.backend == backend
    np.testing.assert_allclose(
        system.solver(multiples, shift, 1e-13, 2000)(right), np.linalg.solve(matrix, right), atol=1e-9
    )
