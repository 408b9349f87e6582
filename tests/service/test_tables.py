"""From a table with gaps and text to a model and its predictions, checked against pandas and scikit-learn."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import Lasso

import proxserve
from proxserve.schema.tables import categories
from tests.support.api import problem_details, saved

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"Größe": rng.normal(size=80), "city": rng.choice(["Oslo", "Lima", "Rome"], 80), "w": rng.random(80)}
)
FRAME["y"] = 2 * FRAME["Größe"] + 3 * (FRAME["city"] == "Lima") + rng.normal(size=80)
FRAME["class"] = np.where(FRAME["y"] > 1, "high", "low")
for row, column in (2, "Größe"), (5, "y"), (7, "city"), (9, "w"), (11, "class"):
    FRAME.loc[row, column] = None
WHOLE = FRAME.drop(columns="class").dropna()
DUMMIES = pd.get_dummies(WHOLE[["Größe", "city"]], prefix_sep="=").astype(float)
PEER = Lasso(alpha=1 / WHOLE["w"].sum(), tol=1e-14, max_iter=10**5).fit(DUMMIES, WHOLE["y"], WHOLE["w"])
LASSO, EXACT = {"kind": "lasso", "lambda": 1, "fit_intercept": True}, {"tol": 1e-12}
ASKED = {"missing": "drop_rows", "one_hot": True}
FILES = {
    "csv": FRAME.to_csv(sep=";", decimal=",", na_rep="NA").encode("cp1252"),
    "xlsx": saved(FRAME.to_excel),
    "parquet": saved(pl.DataFrame(FRAME.astype(object).where(FRAME.notna(), None).to_dict("list")).write_parquet),
}


def parts(dataset, **asked):
    table = {"dataset": dataset}
    A = table | {"exclude": ["Y", " w ", "class"]} | asked
    return {"A": A, "b": table | {"column": "y"}, "sample_weights": table | {"column": "w"}}


def assert_agrees(solution):
    assert solution["feature_names"] == list(DUMMIES.columns)
    np.testing.assert_allclose(DUMMIES @ solution["x"] + solution["intercept"], PEER.predict(DUMMIES), atol=1e-6)


def refused(api, path, body):
    (error,) = problem_details(api.post(path, json=body), 422)["errors"]
    return f"{error['pointer']}: {error['detail']}"


@pytest.mark.parametrize("file_format", FILES)
def test_rows_are_dropped_and_text_encoded_and_the_request_outlives_the_file(api, file_format):
    dataset = api.upload(FILES[file_format])
    assert (dataset["format"], dataset["columns"], dataset["text_columns"]) == (
        file_format,
        [*FRAME],
        ["city", "class"],
    )
    job = api.solve(LASSO | parts(dataset["id"], **ASKED), EXACT)
    assert_agrees(job["solution"])
    assert "4 of 80 rows are dropped, from row 3 on" in job["result"]["warnings"][0]
    api.delete(f"/v1/datasets/{dataset['id']}")
    assert_agrees(api.solve_request(api.read(job["links"]["request"]))["solution"])


@pytest.mark.parametrize("most_dense", [10**7, 0])
def test_a_data_frame_is_prepared_alike(monkeypatch, most_dense):
    monkeypatch.setattr(categories, "MOST_DENSE_ENTRIES", most_dense)
    arrays = {"A": FRAME[["Größe", "city"]], "b": FRAME["y"], "sample_weights": FRAME["w"]}
    answer = proxserve.solve(LASSO | ASKED | arrays, EXACT)
    assert_agrees(answer.solution())
    np.testing.assert_allclose(answer.predict(A=WHOLE)["predictions"], PEER.predict(DUMMIES), atol=1e-6)


def test_many_categories_stay_sparse_and_are_doubted():
    frame = pd.DataFrame({"id": [f"u{n}" for n in range(4000)]})
    answer = proxserve.solve({"kind": "least_squares", "A": frame, "b": np.arange(4000), "one_hot": ["ID"]})
    np.testing.assert_allclose(answer.predict(A=frame[5:7])["predictions"], [5, 6], atol=1e-3)
    assert "if it is an id" in answer.result.warnings[0]


def test_rows_go_from_inline_arrays_and_other_files_alike(api):
    A = {"dataset": api.upload(b"x\n1\nNA\n3\n4\n")["id"], "missing": "drop_rows"}
    for b in [2, 99, None, 8], {"dataset": api.upload(saved(np.save, [2, 99, np.nan, 8]))["id"]}:
        assert api.solve({"kind": "least_squares", "A": A, "b": b})["solution"]["x"] == pytest.approx([2])
        term = {"type": "sum_squares", "A": A, "b": b}
        assert api.solve({"kind": "composite", "shape": [1], "terms": [term]})["solution"]["x"] == pytest.approx([2])


def test_predictions_match_columns_by_name_and_reuse_the_encoding(api):
    predict = api.solve(LASSO | parts(api.upload(FILES["csv"])["id"], **ASKED), EXACT)["links"]["predict"]

    def rows(content, **asked):
        return {"A": {"dataset": api.upload(content.encode())["id"], **asked}}

    expected = PEER.predict(pd.DataFrame([[0.5, 1, 0, 0]], columns=DUMMIES.columns)).item()
    new = "CITY ,note,größe\nLima,x,0.5\n"
    assert api.expect(200, "POST", predict, json=rows(new))["predictions"] == [pytest.approx(expected)]
    assert api.expect(200, "POST", predict, json=rows(new + "Lima,x,\n", **ASKED))["predictions"] == [
        pytest.approx(expected),
        None,
    ]
    assert "row 2 of column 'Größe' is missing" in refused(api, predict, rows(new + "Lima,x,\n"))
    assert "row 2 of column 'city' is 'Olso'" in refused(api, predict, rows(new + "Olso,x,1\n"))
    assert "no column 'city'" in refused(api, predict, rows("größe\n1\n"))


def test_an_incomplete_inline_row_is_predicted_as_null(api):
    predict = api.solve({"kind": "least_squares", "A": [[1], [2]], "b": [2, 4]})["links"]["predict"]
    reply = api.expect(200, "POST", predict, json={"A": [[None], [3]], "missing": "drop_rows"})
    assert reply["predictions"] == [None, pytest.approx(6)]


def test_a_missing_class_is_dropped_and_text_classes_stay(api):
    table = {"dataset": api.upload(FILES["csv"])["id"]}
    arrays = {"A": table | {"columns": ["y"]}, "b": table | {"column": "class"}}
    job = api.solve({"kind": "glm", "loss": "logistic", "lambda": 1, "missing": "drop_rows", **arrays})
    assert (job["solution"]["classes"], job["result"]["warnings"][0][:7]) == (["high", "low"], "2 of 80")
    reply = api.expect(200, "POST", job["links"]["predict"], json={"A": arrays["A"], "missing": "drop_rows"})
    assert [row for row, label in enumerate(reply["predictions"]) if label is None] == [5]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, """/problem/A: row 3 of column 'Größe' is missing; "missing": "drop_rows" leaves"""),
        ({"missing": "drop_rows"}, "/problem/A: column 'city' has no number in any row"),
        ({"missing": "drop"}, "/problem/A/missing: missing should be"),
        (ASKED | {"one_hot": ["town"]}, "/problem/A/one_hot/0: A has no column 'town'"),
        (ASKED | {"one_hot": "city"}, "/problem/A/one_hot: one_hot should be"),
    ],
)
def test_a_refusal_names_the_cell_and_the_remedy(api, asked, message):
    A = parts(api.upload(FILES["csv"])["id"], **asked)["A"]
    assert refused(api, "/v1/jobs", {"problem": LASSO | {"A": A, "b": [1] * 80}}).startswith(message)


def test_money_and_dates_are_not_taken_for_categories(api):
    dataset = api.upload(b"price,day,y\n$5,2024-01-31,1\n$7,2024-02-01,2\n")
    problem = LASSO | {"A": {"dataset": dataset["id"], "one_hot": True}, "b": [1, 2]}
    assert "row 1 of column 'price' is '$5'" in refused(api, "/v1/jobs", {"problem": problem})


def test_an_index_is_no_feature_but_can_be_named(api):
    table = {"dataset": api.upload(b",x,y\n0,1,2\n1,2,4\n2,5,10\n")["id"]}
    for exclude in ["y"], ["y", "column_1"]:
        problem = {"kind": "least_squares", "A": table | {"exclude": exclude}, "b": table | {"column": "y"}}
        assert api.solve(problem)["solution"]["feature_names"] == ["x"]


def test_ratings_with_gaps_and_their_pivot_table_give_one_answer(api):
    ratings = api.upload("User;Item;Rating\nAda;7;4,5\nAda;9;1\nBo;7;n.d.\nBo;9;2\n;7;3\nCy;7;5\n".encode("utf-16"))
    observed = {"dataset": ratings["id"], "row": "user", "col": "item", "value": "rating"}
    problem = {"kind": "matrix_completion", "lambda": 0.5}
    assert "row 5 of column 'User' is missing" in refused(
        api, "/v1/jobs", {"problem": problem | {"observed": observed}}
    )
    inline = {
        "row": ["Ada", "Ada", "Bo", None, "Cy", "Bo"],
        "col": [7, 9, 9, 7, 7, 7],
        "value": [4.5, 1, 2, 3, 5, None],
    }
    pivot = {"dataset": api.upload(b",7,9\nAda,4.5,1\nBo,,2\nCy,5,\n")["id"]}
    jobs = [api.solve(problem | {"observed": form | {"missing": "drop_rows"}}) for form in (observed, inline, pivot)]
    for job in jobs:
        assert (job["solution"]["row_ids"], job["solution"]["col_ids"]) == (["Ada", "Bo", "Cy"], [7, 9])
        assert job["result"]["objective"] == pytest.approx(jobs[0]["result"]["objective"])


@pytest.mark.parametrize("query", [{"encoding": "rot13"}, {"separator": '"'}, {"decimal": ",", "thousands": ","}])
def test_an_impossible_option_is_refused_by_name(api, query):
    (error,) = problem_details(api.post("/v1/datasets", content=b"1", params=query), 422)["errors"]
    assert error["pointer"] == f"/query/{list(query)[-1]}"
