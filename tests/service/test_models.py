"""Fitted models over HTTP: labels, ratings, downloads, predictions and warm starts."""

import csv
import io

import jsonschema
import numpy as np
import pytest
from scipy import sparse

import proxserve
from tests.support.api import ENDLESS, TINY, problem_details, random_lasso, saved

RNG = np.random.default_rng(0)
FEATURES = RNG.standard_normal((1200, 3)).round(3)
SPECIES = np.array(["=cat", "dog", "émeu"])[(FEATURES + RNG.standard_normal((1200, 3))).argmax(axis=1)]
USERS, ITEMS = [f"user {n}" for n in range(38)] + ["007", "7"], [str(2**62 + n) for n in range(30)]
SCORES = (RNG.standard_normal((40, 2)) @ RNG.standard_normal((2, 30)) + 3).round(2)
SEEN = RNG.random(SCORES.shape) < 0.5


def table(header, rows):
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    return text.getvalue().encode()


def predict(api, job, **request):
    return api.expect(200, "POST", job["links"]["predict"], json=request)


def downloaded(api, job, form):
    response = api.get(job["links"]["solution"], params={"format": form})
    return np.load(io.BytesIO(response.content)) if form == "npz" else list(csv.reader(io.StringIO(response.text)))


def assert_fits(api, value, schema):
    components = api.read("/openapi.json")["components"]
    jsonschema.validate(value, {"$ref": f"#/components/schemas/{schema}", "components": components})


def again_without(api, job, dataset=None):
    if dataset:
        assert api.delete(f"/v1/datasets/{dataset}").status_code == 204
    return api.solve_request(api.read(job["links"]["request"]))


def test_text_labels_from_a_table_are_cross_validated_and_predicted(api):
    dataset = api.upload(table(["kind", "a", "b", "c"], zip(SPECIES, *FEATURES.T, strict=True)))["id"]
    model = {"kind": "glm", "loss": "multinomial", "fit_intercept": True, "path": {"count": 5}, "cv": {"folds": 3}}
    job = api.solve(
        model | {"A": {"dataset": dataset, "exclude": ["kind"]}, "b": {"dataset": dataset, "column": "kind"}}
    )
    local, solution = proxserve.solve(model | {"A": FEATURES, "b": SPECIES}), job["solution"]
    assert_fits(api, job, "Job")
    assert (solution["classes"], solution["feature_names"]) == (["=cat", "dog", "émeu"], ["a", "b", "c"])
    np.testing.assert_allclose(solution["cv"]["mean"], local.cv["mean"])
    stored = solution["path"]["coefficients"]
    rows = sparse.csr_array((stored["data"], stored["indices"], stored["indptr"]), stored["shape"]).toarray()
    np.testing.assert_array_equal(rows[solution["cv"]["best_index"]], np.ravel(solution["x"]))

    shuffled = api.upload(table(["c", "note", "a", "b"], [[c, 9, a, b] for a, b, c in FEATURES[:5]]))["id"]
    reply, wanted = predict(api, job, A={"dataset": shuffled}), local.predict(A=FEATURES[:5])
    assert_fits(api, reply, "Predictions")
    assert reply["predictions"] == wanted["predictions"]
    np.testing.assert_allclose(reply["probabilities"], wanted["probabilities"], atol=1e-6)
    lacking = api.post(job["links"]["predict"], json={"A": {"dataset": shuffled, "exclude": ["b"]}})
    assert "no column 'b'" in problem_details(lacking, 422)["detail"]

    sheet = downloaded(api, job, "csv")
    assert [sheet[0], [row[0] for row in sheet[1:]]] == [["name", "'=cat", "dog", "émeu"], [*"abc", "(intercept)"]]
    np.testing.assert_array_equal(downloaded(api, job, "npz")["path.gaps"], solution["path"]["gaps"])
    assert again_without(api, job, dataset)["solution"]["classes"] == solution["classes"]


@pytest.mark.parametrize("pair", [("no", "yes"), (False, True), (-3, 0.5)])
@pytest.mark.parametrize("rows", [30, 1200])
def test_inline_labels_of_any_type_come_back_as_they_were_given(api, pair, rows):
    labels = [pair[int(value > 0)] for value in FEATURES[:rows, 0]]
    job = api.solve({"kind": "glm", "loss": "logistic", "A": FEATURES[:rows].tolist(), "b": labels, "lambda": 1})
    for each in job, again_without(api, job):
        assert repr(predict(api, each, A=[[-1, 0, 0], [1, 0, 0]])["predictions"]) == repr(list(pair))
        assert each["solution"]["x"][0] > 0


@pytest.mark.parametrize("inline", [False, True])
def test_ratings_are_predicted_by_their_own_ids(api, inline):
    triples = [(USERS[i], ITEMS[j], SCORES[i, j]) for i, j in RNG.permutation(np.argwhere(SEEN))]
    dataset = (
        None if inline else api.upload(table(["stars", "item", "user"], (triple[::-1] for triple in triples)))["id"]
    )
    ratings = {"dataset": dataset, "row": "user", "col": "item", "value": "stars"}
    if inline:
        ratings = dict(zip(("row", "col", "value"), zip(*triples, strict=True), strict=True))
    model = {"kind": "matrix_completion", "lambda_ratio": 0.1, "center": True}
    job = api.solve(model | {"observed": ratings}, {"tol": 1e-10})
    local = proxserve.solve(model | {"observed": np.where(SEEN, SCORES, np.nan)}, {"tol": 1e-10})
    assert_fits(api, job, "Job")
    assert (job["solution"]["row_ids"], job["solution"]["col_ids"]) == (sorted(USERS), ITEMS)
    assert job["solution"].keys().isdisjoint(["x", "seen"])

    wanted = local.predict(rows=[38, 39, 0], cols=[0, 1, 2])["predictions"]
    for each in job, again_without(api, job, dataset):
        reply = predict(api, each, rows=["007", 7, "user 0"], cols=[ITEMS[0], int(ITEMS[1]), ITEMS[2]])
        np.testing.assert_allclose(reply["predictions"], wanted, atol=1e-6)
    top, row = predict(api, job, row="007", top=3), local.predict(rows=[38] * 30, cols=np.arange(30))["predictions"]
    assert_fits(api, top, "Predictions")
    assert [entry["col"] for entry in top["predictions"]] == [ITEMS[j] for j in np.argsort(-row) if not SEEN[38, j]][:3]
    assert len(predict(api, job, row="007", top=1000)["predictions"]) == (~SEEN[38]).sum()
    unknown = api.post(job["links"]["predict"], json={"rows": ["7", "07"], "cols": ITEMS[:2]})
    assert problem_details(unknown, 422)["errors"][0]["pointer"] == "/rows/1"

    sheet = downloaded(api, job, "csv")
    assert [line[0] for line in sheet] == ["part", "s", *["row"] * 40, *["col"] * 30]
    assert downloaded(api, job, "npz")["row_ids"].tolist() == sorted(USERS)


@pytest.mark.parametrize(
    ("content", "columns", "words"),
    [
        (b"u,i,r\n1,2,3\n1,3,good\n", "uir", "row 2 of column 'r' is 'good'"),
        (b"u,i,r\n1,2,3\n,3,4\n", "uir", "row 2 of column 'u' is missing"),
        (b"u,i,r\n01,2,3\nNA,3,4\n", "uir", "row 2 of column 'u' is missing"),
        (b"u,i,r\na,2,3\nb,2,3\na,2,4\n", "uir", "rows 1 and 3 of the table both rate 'a' and 2"),
        (b"u,i,r\n1,2,3\n", ("u", "i", "rr"), "did you mean 'r'"),
        (b"u,i,r\n1,2,3\n", "uur", "both column 'u'"),
        (b"u,i,r\na,2,3\n", "", "column 'u' has text"),
        (saved(sparse.save_npz, sparse.coo_array(([1, 2], ([1, 1], [0, 0])))), "", "entry [1, 0] is given more"),
    ],
    ids=range(8),
)
def test_a_flawed_upload_of_ratings_is_refused_by_its_place(api, content, columns, words):
    observed = {"dataset": api.upload(content)["id"], **dict(zip(("row", "col", "value"), columns, strict=False))}
    response = api.post("/v1/jobs", json={"problem": {"kind": "matrix_completion", "observed": observed, "lambda": 1}})
    (error,) = problem_details(response, 422)["errors"]
    assert error["pointer"].startswith("/problem/observed")
    assert words in error["detail"]


def test_a_completion_starts_from_the_factors_of_another(api):
    gappy = {"dataset": api.upload(saved(np.save, np.where(SEEN, SCORES, np.nan)))["id"]}
    problem = {"kind": "matrix_completion", "observed": gappy, "lambda_ratio": 0.1}
    first, empty = api.solve(problem, {"tol": 1e-10}), api.solve(problem | {"lambda_ratio": 1})
    warm = api.solve(problem, warm_start=first["id"])
    assert api.delete(first["links"]["self"]).status_code == 204
    assert warm["result"]["iterations"] == again_without(api, warm)["result"]["iterations"] == 0
    assert (empty["solution"]["rank"], predict(api, empty, rows=[0], cols=[0])["predictions"]) == (0, [0])
    cold = api.solve(problem, warm_start=empty["id"])
    assert api.delete(empty["links"]["self"]).status_code == 204
    assert again_without(api, cold)["result"]["termination"] == "optimal"
    refusal = api.post("/v1/jobs", json={"problem": TINY, "warm_start": warm["id"]})
    assert "only matrix_completion" in problem_details(refusal, 422)["detail"]


def test_only_a_model_with_a_solution_predicts(api):
    assert predict(api, api.solve(TINY), A=[[3, 1]]) == {"predictions": [6]}
    running, prox = (
        api.submit(random_lasso(), ENDLESS),
        api.solve({"kind": "prox", "terms": [{"type": "l1"}], "point": [1]}),
    )
    assert "no solution" in problem_details(api.post(running["links"]["predict"], json={"A": [[1]]}), 409)["detail"]
    assert "no model" in problem_details(api.post(prox["links"]["predict"], json={"A": [[1]]}), 409)["detail"]
    problem_details(api.post("/v1/jobs/none/predict", json={"A": [[1]]}), 404)


def test_every_loss_and_penalty_has_an_example_that_solves(api):
    catalog = api.read("/v1/catalog")
    assert len(catalog["losses"]) == len(catalog["penalties"]) == 6
    for entry in catalog["losses"] + catalog["penalties"]:
        assert_fits(api, entry["example"], "Submission")
        result = api.solve_request(entry["example"])["result"]
        assert result["termination"] == ("stationary" if entry["formula"].endswith("Not convex.") else "optimal")


@pytest.mark.parametrize(
    ("cells", "classes", "warns"),
    [
        (["01", "1", "2"], ["01", "1", "2"], False),
        (["+1", "-1", "10"], [-1, 1, 10], False),
        (["+4", "4", "-10"], ["-10", "+4", "4"], False),
        ([str(2**62), "5", str(2**62 + 1)], ["5", str(2**62), str(2**62 + 1)], False),
        (["1.5", "1.50", "2"], [1.5, 2], True),
        (["NA", "EU", "US"], ["EU", "NA", "US"], True),
    ],
)
def test_labels_in_a_table_are_never_merged_silently(api, cells, classes, warns):
    dataset = api.upload(table(["x", "y"], enumerate(cells)))["id"]
    columns = {"A": {"dataset": dataset, "exclude": ["y"]}, "b": {"dataset": dataset, "column": "y"}}
    job = api.solve({"kind": "glm", "loss": "multinomial", "lambda": 1, **columns})
    assert (job["solution"]["classes"], bool(job["result"]["warnings"])) == (classes, warns)
    assert len(predict(api, job, A={"dataset": dataset})["predictions"]) == 3


def test_integer_labels_beyond_float64_are_kept_or_refused(api):
    labels = [2**62, 2**62 + 1, 5] * 400
    problem = {"kind": "glm", "loss": "multinomial", "A": FEATURES.tolist(), "b": labels, "lambda": 1}
    assert api.solve(problem)["solution"]["classes"] == ["5", str(2**62), str(2**62 + 1)]
    assert api.solve(problem | {"loss": "squared"})["result"]["termination"] == "optimal"
    uploaded = {"b": {"dataset": api.upload(saved(np.save, labels))["id"]}}
    assert "as text" in problem_details(api.post("/v1/jobs", json={"problem": problem | uploaded}), 422)["detail"]
