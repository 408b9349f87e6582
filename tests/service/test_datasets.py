import csv
import gzip
import io

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import Lasso

from tests.support.api import ENDLESS, TINY, problem_details, saved
from tests.support.processes import eventually

rng = np.random.default_rng(0)
A = (rng.standard_normal((300, 8)) * (rng.random((300, 8)) < 0.6)).astype(np.float32).astype(float)
b = A[:, 0] - 2 * A[:, 3] + rng.standard_normal(300) + 4
PEER = Lasso(alpha=20 / 300, tol=1e-12).fit(A, b)
NAMES = ["=1+1", "größe", "c,d", "d", "e", "f", "g", "h"]


def table():
    text = io.StringIO()
    rows = [[f"row {i}", *A[i, :4], b[i], *A[i, 4:]] for i in range(300)]
    csv.writer(text).writerows([["label", *NAMES[:4], "y", *NAMES[4:]], *rows])
    return text.getvalue().encode()


def lasso(A, b):
    return {"kind": "lasso", "A": A, "b": b, "lambda": 20, "fit_intercept": True}


def assert_agrees(job):
    assert job["result"]["termination"] == "optimal"
    np.testing.assert_allclose(
        [*job["solution"]["x"], job["solution"]["intercept"]], [*PEER.coef_, PEER.intercept_], atol=1e-5
    )


@pytest.mark.parametrize(
    ("file_format", "content", "for_a", "for_b"),
    [
        ("npy", saved(np.save, A.astype(np.float32)), {}, None),
        ("npz", saved(np.savez, X=A, y=b, scalar=1, cube=np.ones((2, 2, 2))), {"array": "X"}, {"array": "y"}),
        ("npz", saved(sparse.save_npz, sparse.csr_array(A)), {}, None),
        ("csv", table(), {"exclude": ["label", "y"]}, {"column": "y"}),
        ("csv", table(), {"columns": NAMES}, {"columns": ["y"]}),
        ("libsvm", gzip.compress(saved(lambda file: dump_svmlight_file(A, b, file))), {"array": "A"}, {"array": "b"}),
    ],
    ids=["npy", "npz", "sparse npz", "CSV by exclusion", "CSV by name", "LIBSVM"],
)
def test_an_upload_solves_as_scikit_learn_does(api, file_format, content, for_a, for_b):
    dataset = api.upload(content)
    reference = {"dataset": dataset["id"]}
    assert dataset["format"] == file_format
    assert_agrees(api.solve(lasso(reference | for_a, b.tolist() if for_b is None else reference | for_b)))


def test_a_multipart_upload_is_described_listed_and_deleted(api, server):
    before = server.blobs()
    response = api.post(
        "/v1/datasets", files={"file": ("../data.csv", table() + b"new,1,1,1,1,1,1,1,1,1\n")}, data={"note": "x"}
    )
    dataset = response.json()
    assert (response.status_code, dataset["filename"]) == (201, "../data.csv")
    assert dataset["columns"] == ["label", *NAMES[:4], "y", *NAMES[4:]]
    assert dataset["arrays"]["table"]["shape"] == [301, 10]
    assert dataset["preview"]["table"][1][:3] == ["row 1", *A[1, :2]]
    assert api.read(response.headers["location"]) == dataset
    assert api.read("/v1/datasets", limit=1)["items"][0]["id"] == dataset["id"]
    assert api.delete(response.headers["location"]).status_code == 204
    problem_details(api.get(response.headers["location"]), 404)
    assert server.blobs() == before


def test_column_names_reach_the_solution_and_stay_text_in_a_spreadsheet(api):
    reference = {"dataset": api.upload(table())["id"]}
    job = api.solve(lasso(reference | {"columns": NAMES}, reference | {"column": "y"}))
    rows = list(csv.reader(io.StringIO(api.get(job["links"]["solution"], params={"format": "csv"}).text)))
    assert job["solution"]["feature_names"] == NAMES
    assert [row[0] for row in rows] == ["name", "'=1+1", *NAMES[1:], "(intercept)"]


def test_deleting_a_dataset_breaks_neither_a_queued_job_nor_its_request(api):
    dataset = api.upload(table() + b"\n" * 2)
    reference = {"dataset": dataset["id"]}
    blockers = [api.submit(TINY, ENDLESS) for _ in range(2)]
    eventually(lambda: all(map(api.iterating, blockers)))
    job = api.submit(lasso(reference | {"exclude": ["label", "y"]}, reference | {"column": "y"}))
    assert api.delete(f"/v1/datasets/{dataset['id']}").status_code == 204
    api.cancel(blockers[0])
    assert_agrees(api.ended(job))
    assert_agrees(api.solve_request(api.read(job["links"]["request"])))


@pytest.mark.parametrize(
    ("content", "selection", "pointer", "cause"),
    [
        (table(), {"exclude": ["y"]}, "", "row 1 of column 'label' is 'row 0', not a number"),
        (table(), {"columns": ["d", "grüße"]}, "/columns/1", "did you mean 'größe'"),
        (table(), {"columns": ["d", "d"]}, "/columns", "more than once"),
        (table(), {"column": "d", "exclude": []}, "/exclude", "only one"),
        (b"a,b\n1,2\n,4\n", {}, "", "row 2 of column 'a' is missing"),
        (saved(np.save, [[1, 2], [np.nan, 4]]), {}, "", "entry [1, 0] of array 'array' is missing"),
        (saved(np.save, A), {"column": "y"}, "/column", "no column names"),
        (saved(np.savez, X=A, y=b), {}, "/array", "choose from 'X', 'y'"),
        (saved(np.savez, X=A, y=b), {"array": "x"}, "/array", "did you mean 'X'"),
        (table(), {"dataset": "ds_0:blobs"}, "/dataset", "no dataset"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_reference_that_cannot_be_used_is_refused(api, content, selection, pointer, cause):
    problem = lasso({"dataset": api.upload(content)["id"]} | selection, b.tolist())
    (error,) = problem_details(api.post("/v1/jobs", json={"problem": problem}), 422)["errors"]
    assert error["pointer"] == "/problem/A" + pointer
    assert cause in error["detail"]


FORM = {"Content-Type": "multipart/form-data; boundary=x"}
PART = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\na,b\n1,2\n\r\n'


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ({"content": b""}, 422, "empty"),
        ({"content": table(), "params": {"format": "npy"}}, 422, ".npy header"),
        ({"content": table(), "params": {"format": "xml"}}, 422, "libsvm"),
        ({"content": PART, "headers": FORM}, 400, "closing boundary"),
        ({"content": PART + PART + b"--x--\r\n", "headers": FORM}, 422, "more than one file"),
        ({"files": {"file": b"1,2"}, "data": {"header": "true"}}, 422, "query string"),
        ({"content": b"--x\r\nnot a header\r\n", "headers": FORM}, 400, "malformed"),
        ({"content": PART, "headers": {"Content-Type": "multipart/form-data"}}, 400, "no boundary"),
    ],
)
def test_a_refused_upload_leaves_nothing(api, server, options, status, cause):
    before = api.read("/v1/datasets")
    assert cause in problem_details(api.post("/v1/datasets", **options), status)["detail"]
    assert api.read("/v1/datasets") == before
    assert list((server.data / "blobs" / "scratch").iterdir()) == []


def test_an_unreadable_cell_is_not_taken_for_no_bound(api):
    reference = {"dataset": api.upload(b"good,bad\n1.5,0.5x\ninf,1\n")["id"]}
    assert api.solve(TINY | {"upper": reference | {"column": "good"}})["solution"]["x"] == [1.5, 0]
    refused = api.post("/v1/jobs", json={"problem": TINY | {"upper": reference | {"column": "bad"}}})
    assert problem_details(refused, 422)["errors"][0]["pointer"] == "/problem/upper"
