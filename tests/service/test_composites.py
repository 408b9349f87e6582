"""Sums of terms and quadratic programs as jobs: stored arrays, solutions, warm starts, cancels and failures."""

import io
import json

import numpy as np
import pytest
from scipy import sparse

import proxserve
from tests.support.api import problem_details, saved
from tests.support.processes import ROOT, eventually
from tests.support.programs import slow_program

rng = np.random.default_rng(0)
IMAGE, A, b = rng.random((30, 40)), rng.standard_normal((12, 5)), rng.standard_normal(12)
DEVIATIONS = {"kind": "composite", "shape": [5], "terms": [{"type": "l1", "A": A.tolist(), "b": b.tolist()}]}
EXAMPLES = sorted((ROOT / "examples").glob("*.json"))


def uploaded(api, program):
    matrices = {
        name: {"dataset": api.upload(saved(sparse.save_npz, program[name]))["id"]} for name in "PA" if name in program
    }
    return program | matrices | {"q": program["q"].tolist()}


def test_arrays_deep_inside_terms_are_kept_and_can_be_submitted_again(api):
    kernel, mask = api.upload(saved(np.save, np.full((2, 3), 1 / 6))), 1.0 * (IMAGE > 0.2)
    terms = [
        {
            "type": "sum_squares",
            "A": {"operator": "convolution", "kernel": {"dataset": kernel["id"]}},
            "b": IMAGE.tolist(),
        },
        {"type": "sum_squares", "A": {"operator": "diagonal", "values": mask.tolist()}, "b": IMAGE.ravel().tolist()},
        {"type": "box", "upper": np.where(IMAGE > 0.5, 0.6, None).tolist()},
    ]
    problem = {"kind": "composite", "shape": [30, 40], "terms": terms}
    job = api.solve(problem, {"x0": IMAGE.tolist()})
    local = json.loads(json.dumps(problem))
    local["terms"][0]["A"]["kernel"] = np.full((2, 3), 1 / 6)
    np.testing.assert_allclose(job["solution"]["x"], proxserve.solve(local, {"x0": IMAGE}).x, atol=1e-9)

    api.delete(f"/v1/datasets/{kernel['id']}")
    request = api.read(job["links"]["request"])
    assert request["problem"]["terms"][0]["A"]["kernel"] == {"dataset": job["id"], "array": "terms.0.A.kernel"}
    assert len(json.dumps(request)) < 1000
    assert api.solve_request(request)["solution"] == job["solution"]


def test_a_matrix_solution_in_every_format(api):
    point = [[3.0, 0.5, -2.0], [0.0, 4.0, 1.5]]
    job = api.solve({"kind": "prox", "point": point, "terms": [{"type": "l1"}]}, {"record_iterates": True})
    expected, link = [[2, 0, -1], [0, 3, 0.5]], job["links"]["solution"]
    assert job["solution"] == {"x": expected, "iterates": [[[0] * 3] * 2, expected]}
    assert np.load(io.BytesIO(api.get(link, params={"format": "npz"}).content))["x"].tolist() == expected
    assert api.get(link, params={"format": "csv"}).text.split()[:4] == [
        "row,column,x",
        "0,0,2.0",
        "0,1,0.0",
        "0,2,-1.0",
    ]


def test_a_dry_run_explains_the_plan_and_stores_nothing(api):
    before = api.read("/v1/jobs", kind="composite")["items"]
    plan = api.expect(200, "POST", "/v1/jobs?dry_run=true", json={"problem": DEVIATIONS})
    assert plan["method"] == "proximal_interior_point"
    assert "composed: term 0 (l1)" in plan["plan"][0]
    assert api.read("/v1/jobs", kind="composite")["items"] == before


@pytest.mark.parametrize("method", ["auto", "admm", "primal_dual"])
def test_a_warm_start_brings_the_multipliers_too(api, method):
    first = api.solve(DEVIATIONS, {"tol": 1e-9})
    again = api.solve(DEVIATIONS, {"method": method}, warm_start=first["id"])
    assert (again["result"]["termination"], again["result"]["iterations"]) == ("optimal", 0)
    api.delete(first["links"]["self"])
    assert api.solve_request(api.read(again["links"]["request"]))["result"]["iterations"] == 0


def test_a_warm_start_of_another_shape_is_refused(api):
    body = {"problem": {"kind": "quadratic_program", "q": [1, 1]}, "warm_start": api.solve(DEVIATIONS)["id"]}
    assert "5 entries but x has 2" in problem_details(api.post("/v1/jobs", json=body), 422)["detail"]


@pytest.mark.parametrize("method", ["subgradient", "proximal_point", "admm", "primal_dual"])
def test_every_method_traces_and_can_be_cancelled(api, method):
    job = api.submit(DEVIATIONS, {"method": method, "tol": 0, "max_iter": 10**12})
    eventually(lambda: (api.iterating(job) or {"progress": {"iteration": 0}})["progress"]["iteration"] > 5)
    ended = api.cancel(job)
    assert (ended["status"], ended["result"]["termination"]) == ("cancelled", "cancelled")
    assert ended["result"]["objective"] == pytest.approx(np.abs(A @ ended["solution"]["x"] - b).sum())
    assert api.read(job["links"]["trace"])["points"][-1]["iteration"] == ended["result"]["iterations"]


def test_a_program_streams_its_trace_while_piqp_runs_and_can_be_cancelled(api):
    job = api.submit(uploaded(api, slow_program()))
    first_step = next(event["data"] for event in api.events(job) if event.get("id") == "1")
    ended = api.cancel(job)
    assert first_step["primal_residual"] > 0
    assert (ended["status"], len(ended["solution"]["x"])) == ("cancelled", 1800)
    assert api.solve({"kind": "quadratic_program", "q": [1], "lower": 2})["solution"] == {
        "x": [2],
        "dual": [],
        "bound_dual": [-1],
    }


def test_a_large_matrix_that_is_not_convex_fails_in_the_worker_with_the_cause(api):
    P = sparse.diags_array([1.0, 1.9, 1.0], offsets=[-1, 0, 1], shape=(2000, 2000), format="csc")
    job = api.solve(uploaded(api, {"kind": "quadratic_program", "P": P, "q": np.ones(2000)}))
    assert (job["status"], job["error"]["status"], job["error"]["errors"][0]["pointer"]) == (
        "failed",
        422,
        "/problem/P",
    )
    assert "semidefinite" in job["error"]["detail"]


def test_no_solution_comes_with_its_proof(api):
    empty = api.solve({"kind": "quadratic_program", "q": [0], "A": [[1], [2]], "l": [1, None], "u": [None, 0]})
    assert (empty["status"], empty["result"]["termination"], empty["result"]["objective"]) == (
        "completed",
        "infeasible",
        None,
    )
    assert empty["solution"]["certificate"] == pytest.approx([-1, 0.5])


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_ends_as_its_page_says(api, path):
    (row,) = (line for line in (ROOT / "examples/README.md").read_text().splitlines() if f"({path.name})" in line)
    result = api.solve_request(json.loads(path.read_text()))["result"]
    assert row.endswith(f"| `{result['method']}` | `{result['termination']}` |")
    assert result["warnings"] == []


def test_there_are_a_dozen_examples():
    assert len(EXAMPLES) >= 12
