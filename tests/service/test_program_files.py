"""Programs from uploaded files."""

import csv
import io

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from scipy.optimize import linprog

import proxserve
from tests.support.api import ENDLESS, TINY, problem_details, saved
from tests.support.files import model_with

MAXIMISED = model_with("ROWS", "OBJSENSE MAXIMIZE\nROWS", " x ", " =x ", "hours", "@hours")
ORACLE = linprog([-1, 4], [[2, 5], [-2, -5], [-3, 0]], [12, -10, -1.5], [[0, 6]], [9], [(0, 4), (0, None)])
MAXIMUM = -ORACLE.fun - 10


def program(dataset, **fields):
    return {"kind": "quadratic_program", "model": {"dataset": dataset["id"]}, **fields}


def test_a_maximisation_is_reported_in_the_files_sense_and_names(api):
    dataset = api.upload(MAXIMISED)
    assert (dataset["format"], dataset["maximize"], dataset["warnings"]) == ("mps", True, [])
    job = api.solve(program(dataset))
    solution, link = job["solution"], job["links"]["solution"]
    assert job["result"]["objective"] == pytest.approx(MAXIMUM, rel=1e-6)
    assert api.read(job["links"]["trace"])["points"][-1]["objective"] == pytest.approx(MAXIMUM, rel=1e-6)
    assert solution["x"] == pytest.approx(ORACLE.x, abs=1e-5)
    shadow_prices = [-ORACLE.ineqlin.marginals[0], 0, -ORACLE.eqlin.marginals[0]]
    assert solution["dual"] == pytest.approx(shadow_prices, abs=1e-5)

    archive = np.load(io.BytesIO(api.get(link, params={"format": "npz"}).content))
    assert solution["feature_names"] == archive["feature_names"].tolist() == ["=x", "y"]
    assert solution["row_names"] == archive["row_names"].tolist() == ["@hours", "demand", "balance"]
    for table, field, names in (
        ("variables", "x", ["'=x", "y"]),
        ("constraints", "dual", ["'@hours", "demand", "balance"]),
    ):
        rows = csv.DictReader(io.StringIO(api.get(link, params={"format": "csv", "table": table}).text))
        assert [(row["name"], float(row[field])) for row in rows] == list(zip(names, solution[field], strict=True))

    minimised = api.solve(program(dataset, maximize=False))
    assert minimised["solution"]["x"] == pytest.approx([1.25, 1.5], abs=1e-5)


def test_a_model_outlives_its_dataset_in_the_job_and_its_request(api):
    dataset = api.upload(MAXIMISED)
    first = api.solve(program(dataset))
    assert api.read(first["links"]["request"])["problem"] == program(dataset)
    blockers = [api.submit(TINY, ENDLESS) for _ in range(2)]
    queued = api.submit(program(dataset))
    assert api.delete(f"/v1/datasets/{dataset['id']}").status_code == 204
    api.cancel(blockers[0])
    for job in api.ended(queued), api.solve_request(api.read(first["links"]["request"])):
        assert job["result"]["objective"] == pytest.approx(MAXIMUM, rel=1e-6)
        assert job["solution"]["row_names"] == first["solution"]["row_names"]


def test_a_mat_file_is_a_model_and_its_arrays_work_one_by_one(api):
    arrays = {"P": sparse.eye_array(2) * 2, "q": [[-2], [-4]], "r": 5, "A": [[1, 1]], "l": -1e20, "u": 1, "lower": 0}
    dataset = api.upload(saved(savemat, arrays | {"n": 2}))
    parts = {name: {"dataset": dataset["id"], "array": name} for name in arrays}
    for problem in program(dataset), {"kind": "quadratic_program", **parts}:
        job = api.solve(problem)  # The nearest point to (1, 2) in the simplex.
        assert job["solution"]["x"] == pytest.approx([0, 1], abs=1e-3)
        assert job["result"]["objective"] == pytest.approx(2, rel=1e-6)


def test_a_misused_model_is_refused_at_its_place(api):
    model = api.upload(model_with("ENDATA", "QUADOBJ\n x x 2\nENDATA"))
    for problem, pointer, detail in [
        (program(model, q=[1, 2]), "q", "give model or q, not both"),
        (program(model, maximize=True), "model", "not negative semidefinite"),
        (program(model, maximise=True), "maximise", "did you mean 'maximize'"),
        (program(model, model=model["id"]), "model", '{"dataset": ID}'),
        (program({"id": "ds_none"}), "model/dataset", "there is no dataset"),
        (program(api.upload(b"a,b\n1,2\n")), "model/dataset", "not a model"),
        (program(api.upload(saved(np.savez, q=[1, 2], lb=0))), "model/dataset", "array 'lb' is no field"),
        (program(api.upload(saved(np.savez, q=[1, 2], P=np.eye(3)))), "model", "P has shape [3, 3]"),
        ({"kind": "quadratic_program", "q": [1], "r": {"dataset": model["id"], "array": "q"}}, "r", "one number"),
    ]:
        (error,) = problem_details(api.post("/v1/jobs", json={"problem": problem}), 422)["errors"]
        assert (error["pointer"], detail in error["detail"]) == (f"/problem/{pointer}", True), error


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_concave_model_is_maximised_in_process(method, tmp_path):
    (path := tmp_path / "model.qps").write_text(
        "OBJSENSE MAX\nROWS\n N gain\nCOLUMNS\n x gain 6\nBOUNDS\n UP b x 2\nQUADOBJ\n x x -2\nENDATA\n"
    )
    with proxserve.Files() as files:
        answer = proxserve.solve(program(files.add(path)), {"method": method}, files=files)
    assert answer.feature_names == ["x"]
    found = answer.result.objective, answer.trace[-1].objective, *answer.x, *answer.bound_dual
    assert found == pytest.approx([8, 8, 2, 2], rel=1e-5)  # 6x − x², whose slope at the bound is 2.
