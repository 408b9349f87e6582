"""A sparse array that is nearly empty costs little to plan, whatever shape it declares."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from proxserve.errors import InvalidInput
from proxserve.schema.limits import Limits
from proxserve.solver.linear.cost import factor_work
from proxserve.solver.operators.matrices import MatrixMap
from service.intake.checking import Intake
from tests.support.small_requests import composite, differences

SIZE = 1_000_000


def corner(block, size=SIZE):
    (row, col), data = (listed := sparse.coo_array(block)).coords, listed.data.tolist()
    return {"format": "coo", "shape": [size, size], "row": (row + 7).tolist(), "col": (col + 7).tolist(), "data": data}


def check(problem):
    return Intake(None, Limits()).check({"problem": problem})


COUPLED, DIAGONAL = corner([[2, 1], [1, 2]]), corner([[2, 0], [0, 3]])


@pytest.mark.parametrize(
    ("problem", "method", "vectors"),
    [
        ({"kind": "quadratic_program", "P": COUPLED}, "proximal_interior_point", 2),
        (composite([SIZE], {"type": "quadratic", "P": COUPLED}, differences(2)), "proximal_interior_point", 2),
        (composite([SIZE], {"type": "quadratic", "P": DIAGONAL}, {"type": "l1"}), "proximal_point", 4),
        ({"kind": "prox", "point": corner([[1]], 1000), "terms": [{"type": "l1"}]}, "closed_form", 1.5),
    ],
)
def test_planning_reserves_only_a_few_vectors(problem, method, vectors):
    tracemalloc.start()
    try:
        assert check(problem).plan.method == method
        assert tracemalloc.get_traced_memory()[1] < vectors * 8 * SIZE
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("block", "cause"), [([[2, 1], [0, 2]], r"P\[8, 7\] is 0"), ([[2, 0], [0, -1]], "not positive semidefinite")]
)
def test_its_faults_are_still_found_and_placed(block, cause):
    with pytest.raises(InvalidInput, match=cause):
        check({"kind": "quadratic_program", "P": corner(block)})


@pytest.mark.parametrize(("side", "lone"), [(5, 20), (300, 10), (300, 5000), (300, 50_000)])
def test_lone_variables_cost_the_same_counted_as_written_out(side, lone):
    arrow = np.eye(side)
    arrow[0] = arrow[:, 0] = 1
    for block in map(sparse.csr_array, (arrow, np.ones((side, side)))):
        assert factor_work(block, lone) == factor_work(sparse.block_diag([block, sparse.eye_array(lone)]))


def test_one_sparse_row_is_a_tight_frame():
    assert MatrixMap(sparse.csc_array([[0, 3.0, 0, 4, 0]])).frame == pytest.approx(25)
