"""`Client.solve` gives the answers and the refusals of `proxserve.solve`, whatever form the arrays have."""

import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import proxserve

rng = np.random.default_rng(0)
SMALL, LARGE = rng.standard_normal((30, 4)), rng.standard_normal((1500, 8))
NAMES = ["age", "body mass", "größe", "=x"]
TARGET, LONG = SMALL @ [1, -2, 0, 0.5] + rng.standard_normal(30), rng.standard_normal(10_500)
TALL = rng.standard_normal((LONG.size, 2))
WORDS = np.where(TARGET > 0, "yes", "no")


def lasso(A, **fields):
    return {"kind": "lasso", "A": A, "b": np.cos(np.arange(np.shape(A)[0])), "lambda_ratio": 0.1, **fields}


def logistic(b, A=SMALL, **fields):
    return {"kind": "glm", "loss": "logistic", "A": A, "b": b, "lambda_ratio": 0.1, "fit_intercept": True, **fields}


def completion(observed, **fields):
    return {"kind": "matrix_completion", "observed": observed, "lambda_ratio": 0.5, **fields}


def ratings(count, name=lambda ids: ids + 1, frame=pd.DataFrame):
    users, items = np.divmod(np.random.default_rng(1).permutation(2 * count)[:count], 10)
    table = frame({"user": name(users), "item": 7 * items + 3, "stars": (users + items) % 5 + 1})
    return {"row": table["user"], "col": table["item"], "value": table["stars"]}


def spoilt(array, value=np.nan):
    array = array.copy()
    array[3, 1] = value
    return array


def with_gaps(array):
    return np.where(np.random.default_rng(2).random(array.shape) < 0.3, np.nan, array)


SOLVED = {
    "small": lasso(SMALL, fit_intercept=np.True_, l2=np.float32(0.5)),
    "large": lasso(LARGE, lower=np.full(8, -np.inf), upper=np.inf),
    "column-major": lasso(np.asfortranarray(LARGE)),
    "strided": lasso(np.repeat(LARGE, 2, axis=1)[::-1, ::2]),
    "float32": lasso(LARGE.astype(np.float32)),
    "booleans": lasso(SMALL > 0),
    "large booleans": lasso(LARGE > 0),
    "long lists": lasso(LARGE.tolist()),
    "rows as arrays": lasso(list(SMALL)),
    "sparse": lasso(sparse.lil_matrix(SMALL)),
    "large sparse": lasso(sparse.csr_matrix(LARGE)),
    "pandas": lasso(pd.DataFrame(SMALL, columns=NAMES, index=range(50, 80)), b=pd.Series(TARGET)),
    "pandas without names": lasso(pd.DataFrame(SMALL)),
    "pandas with dummies": lasso(pd.get_dummies(pd.DataFrame({"x": TARGET, "word": WORDS}))),
    "nullable pandas": lasso(pd.DataFrame(SMALL, columns=NAMES).convert_dtypes()),
    "polars": lasso(pl.DataFrame(SMALL, schema=NAMES), b=pl.Series(TARGET)),
    "odd names": lasso(pd.DataFrame(SMALL, columns=["Unnamed: 0", "^a.*$", 'a,"b"', " total "])),
    "repeated names": lasso(pd.DataFrame(SMALL, columns=["a", "b", "a", ""])),
    "one-hot": lasso(pd.DataFrame({"x": TARGET, "word": WORDS, "size": np.arange(30) % 3}), one_hot=["word", "size"]),
    "only text": lasso(pl.DataFrame({"word": WORDS}), one_hot=True),
    "dropped rows": logistic(
        pd.Series([pd.NA, *WORDS[1:]], dtype="string"), pd.DataFrame(spoilt(SMALL), columns=NAMES), missing="drop_rows"
    ),
    "dropped ratings": completion(
        ratings(4000) | {"value": np.where(np.arange(4000) % 9, ratings(4000)["value"], np.nan), "missing": "drop_rows"}
    ),
    "path": lasso(SMALL, lambda_ratio=None, path={"lambdas": np.array([3.0, 1.0])}, cv={"folds": np.int64(3)}),
    "text labels": logistic(pd.Series(WORDS, dtype="category")),
    "labels in a frame": logistic(pl.DataFrame({"label": WORDS})),
    "boolean labels": logistic(TARGET > 0),
    "long labels": logistic(2**60 + (LONG > 0), A=TALL, lambda_ratio=0.9),
    "classes": logistic(
        np.arange(30) % 3, loss="multinomial", penalty={"type": "group_l2", "groups": np.arange(4).reshape(2, 2)}
    ),
    "gaps": completion(with_gaps(SMALL), center=True),
    "many gaps": completion(pd.DataFrame(with_gaps(LARGE))),
    "masked": completion(np.ma.masked_invalid(with_gaps(SMALL))),
    "rank 0": completion(SMALL, lambda_ratio=2),
    "stored zeros": completion(sparse.coo_array(([0.0, 2, 3, 1], ([0, 1, 2, 2], [0, 1, 0, 1])))),
    "ratings": completion(ratings(60, lambda ids: [f"{each:03}" for each in ids], pl.DataFrame)),
    "many ratings by name": completion(ratings(4000, lambda ids: ids.astype(str))),
    "program": {
        "kind": "quadratic_program",
        "P": sparse.eye_array(4),
        "q": pd.Series([1, -2, 3, 0]),
        "A": SMALL[:2],
        "l": np.array([-np.inf, 0]),
        "u": [0.5, np.inf],
    },
    "terms": {
        "kind": "composite",
        "shape": [8],
        "terms": [
            {"type": "huber", "A": pl.DataFrame(LARGE), "b": LARGE[:, 0]},
            {"type": "l1", "A": {"operator": "diagonal", "values": np.arange(8)}, "weight": np.float64(2)},
        ],
    },
}

REFUSED = {
    "NaN": lasso(spoilt(SMALL)),
    "NaN in an upload": lasso(spoilt(LARGE)),
    "infinity in a sparse array": lasso(sparse.csr_array(spoilt(SMALL, np.inf))),
    "NaN in a frame": lasso(pl.DataFrame(spoilt(SMALL), schema=NAMES)),
    "text in a frame": lasso(pd.DataFrame({"x": TARGET, "word": WORDS})),
    "masked": lasso(np.ma.masked_invalid(spoilt(SMALL))),
    "complex": lasso(SMALL * 1j),
    "dates": lasso(SMALL, b=np.arange(30).astype("datetime64[D]")),
    "three axes": lasso(LARGE.reshape(100, 15, 8)),
    "empty": lasso(np.empty((0, 3))),
    "an object": lasso(SMALL, b=object()),
    "a short b": lasso(LARGE, b=TARGET),
    "a NaN bound": lasso(SMALL, lower=np.full(4, np.nan)),
    "a misspelt field": lasso(LARGE, lamda=1),
    "a missing label": logistic(pd.Series([None, *WORDS[1:]])),
    "a repeated entry": completion(sparse.coo_array(([1.0, 2], ([0, 0], [1, 1])))),
    "a repeated rating": completion({role: pd.concat([cells, cells]) for role, cells in ratings(2000).items()}),
    "in a term": {"kind": "composite", "shape": [8], "terms": [{"type": "l1"}, {"type": "l2", "A": spoilt(LARGE)}]},
}


def assert_same(remote, local, name):
    assert isinstance(remote, float if isinstance(local, float) else type(local)), name
    if isinstance(local, dict):
        assert remote.keys() == local.keys(), name
        for key in local:
            assert_same(remote[key], local[key], f"{name}.{key}")
    elif sparse.issparse(local):
        assert_same(remote.toarray(), local.toarray(), name)
    elif isinstance(local, np.ndarray | float):
        assert np.shape(remote) == np.shape(local), name
        np.testing.assert_allclose(remote, local, rtol=1e-9, atol=1e-9, err_msg=name)
    else:
        assert remote == local, name


@pytest.mark.parametrize("case", SOLVED)
def test_the_answer_is_that_of_a_solve_in_process(client, case):
    before = {dataset.id for dataset in client.datasets(limit=5)}
    local, remote = proxserve.solve(SOLVED[case]), client.solve(SOLVED[case])
    assert remote.result.termination == local.result.termination == "optimal"
    assert remote.result.warnings == local.result.warnings
    assert_same(remote.result.objective, local.result.objective, "objective")
    assert [point.iteration for point in remote.trace] == [point.iteration for point in local.trace]
    for name in {each.name for each in fields(local)} - {"result", "points"}:
        assert_same(getattr(remote, name), getattr(local, name), name)
    assert {dataset.id for dataset in client.datasets(limit=5)} == before


@pytest.mark.parametrize("case", REFUSED)
def test_the_refusal_is_that_of_a_solve_in_process(client, case):
    before = {dataset.id for dataset in client.datasets(limit=5)}
    with pytest.raises(proxserve.InvalidInput) as local:
        proxserve.solve(REFUSED[case])
    with pytest.raises(proxserve.InvalidInput) as remote:
        client.solve(REFUSED[case])
    assert (remote.value.errors, str(remote.value), remote.value.status) == (local.value.errors, str(local.value), 422)
    assert {dataset.id for dataset in client.datasets(limit=5)} == before


def test_predictions_match_columns_by_name_and_encode_them_here_and_on_the_server(client):
    frame = pd.DataFrame(SMALL, columns=NAMES).assign(town=["Oslo", "Rome"] * 15)
    problem, shuffled = logistic(WORDS, frame, one_hot=True), frame.iloc[:, ::-1].assign(note="text")
    wanted, answer = proxserve.solve(problem).predict(A=frame), pickle.loads(pickle.dumps(client.solve(problem)))
    assert_same(answer.predict(A=shuffled), wanted, "here")
    assert_same(client.predict(answer, A=shuffled), wanted, "there")


@pytest.mark.parametrize(
    "asked", [{"row": np.int64(2), "top": 2}, {"rows": np.array([1, 2]), "cols": pl.Series([3, 10])}]
)
def test_a_completed_matrix_predicts_as_in_process(client, asked):
    problem = completion(ratings(60))
    wanted, answer = proxserve.solve(problem).predict(**asked), client.solve(problem)
    assert_same(answer.predict(**asked), wanted, "here")
    assert_same(client.predict(answer, **asked), wanted, "there")


def test_large_arrays_go_up_as_binary_and_a_shared_one_only_once(relayed, relay):
    problems = [lasso(LARGE), lasso(LARGE, l2=1), lasso(sparse.csc_array(LARGE)), lasso(pd.DataFrame(LARGE))]
    relayed.submit_batch(problems)
    assert [body[:4] for _, body in relay.sent("POST /v1/datasets")] == [b"\x93NUM", b"PK\x03\x04", b"PAR1"]
    assert len(relay.sent("DELETE /v1/datasets")) == 3
