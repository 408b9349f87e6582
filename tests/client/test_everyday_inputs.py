"""Empty and infinite arrays survive the wire, the store and a second submission."""

import numpy as np
import pytest
from scipy import sparse

import proxserve


def solved_twice(client, api, problem):
    answer = client.solve(problem)
    (job,) = api.read("/v1/jobs", limit=1)["items"]
    again = api.solve_request(api.read(f"/v1/jobs/{job['id']}/request"))
    assert again["result"]["termination"] == answer.result.termination == "optimal"
    assert again["result"]["objective"] == pytest.approx(proxserve.solve(problem).result.objective)
    return answer


@pytest.mark.parametrize("A", [[], [[]], np.zeros((0, 2)), sparse.csr_array((0, 2))], ids=lambda A: type(A).__name__)
def test_a_program_with_no_rows(client, api, A):
    problem = {"kind": "quadratic_program", "P": np.diag([2, 4]), "q": [-2, -4], "A": A, "l": 0, "u": np.zeros(0)}
    answer = solved_twice(client, api, problem)
    assert (answer.result.objective, answer.dual.size) == (pytest.approx(-3), 0)


@pytest.mark.parametrize("columns", [3, 1500, 11_000], ids=["in the request", "kept as an array", "uploaded"])
@pytest.mark.parametrize("is_text", [False, True])
def test_an_infinite_penalty_factor(client, api, is_text, columns):
    factors = [1, "inf"] + [1] * (columns - 2)
    problem = {"kind": "lasso", "A": sparse.eye_array(3, columns), "b": [3, 4, 5], "lambda": 1}
    answer = solved_twice(client, api, problem | {"penalty_factors": factors if is_text else np.array(factors, float)})
    assert answer.x[:3] == pytest.approx([2, 0, 4])
