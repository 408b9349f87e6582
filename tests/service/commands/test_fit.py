"""`proxserve fit` and `proxserve complete`."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from sklearn.datasets import dump_svmlight_file

import proxserve
from proxserve.schema.uploads.reading import ReadOptions
from service.commands.completions import guess_roles
from service.commands.exits import Failure
from service.commands.flags import Reading

rng = np.random.default_rng(0)
X = rng.standard_normal((40, 3)).round(3) * [1, 10, 1]
Y = (X @ [2, 0.1, 0] + 5 + rng.standard_normal(40)).round(3)
TABLE = pd.DataFrame(X, columns=["a", "b", "c"]).assign(y=Y, w=np.arange(40) % 3, label=np.where(Y > 5, "hi", "lo"))
USUAL = {"kind": "glm", "A": X, "b": Y, "fit_intercept": True, "standardize": True, "lambda_ratio": 0.01}
RATINGS = pd.DataFrame(
    [(f"u{user}", 10 * item, (user * item) % 5 + 1) for user in range(8) for item in range(6)][::-1][3:]
)


@pytest.fixture(autouse=True)
def table(folder):
    TABLE.to_csv("table.csv", index=False)


def assert_fits(job, **fields):
    wanted = proxserve.solve(USUAL | fields)
    np.testing.assert_allclose(job["solution"]["x"], wanted.x, rtol=1e-9, atol=1e-12)
    assert job["result"]["objective"] == pytest.approx(wanted.result.objective, rel=1e-9)


@pytest.mark.parametrize(
    ("flags", "fields"),
    [
        ("-y y --exclude w,label", {}),
        ("-y Y --columns C --columns a", {"A": X[:, [2, 0]]}),
        (
            "-y y --exclude label --weights w --lambda 3 --l2 1",
            {"sample_weights": TABLE.w, "lambda": 3, "lambda_ratio": None, "l2": 1},
        ),
        (
            "-y y --columns a,b,c --no-intercept --no-standardize --lower 0",
            {"fit_intercept": False, "standardize": False, "lower": 0},
        ),
        (
            "-y y --columns a,b,c --cv 3 --seed 1 --path 5",
            {"cv": {"folds": 3, "seed": 1}, "path": {"count": 5}, "lambda_ratio": None},
        ),
        ("-y label --columns a,b,c --loss logistic", {"b": TABLE.label, "loss": "logistic"}),
        ("-y y,w --columns a,b,c --penalty group_l2", {"b": TABLE[["y", "w"]], "penalty": {"type": "group_l2"}}),
        ('-y y --columns a,b,c --penalty {"type":"mcp","gamma":9}', {"penalty": {"type": "mcp", "gamma": 9}}),
    ],
)
def test_flags_become_the_problem(here, flags, fields):
    assert_fits(here.json("fit", "table.csv", *flags.split()), **fields)


def test_the_summary_is_the_same_here_and_there_and_no_upload_stays(here, there, api):
    before = api.read("/v1/datasets", limit=1)["items"]
    arguments = "fit", "table.csv", "-y", "label", "--exclude", "y,w", "--loss", "logistic", "--cv", 3, "--path", 5
    local, remote = (
        [line for line in run(*arguments).stdout.splitlines() if "Method" not in line] for run in (here, there)
    )
    assert local == remote
    assert "cannot be used" not in here(*arguments).stderr
    assert [line.split()[0] for line in local[-4:]] == ["a", "b", "c", "(intercept)"]
    there.refusal("fit", "table.csv", "-y", "absent")
    assert api.read("/v1/datasets", limit=1)["items"] == before


def test_arrays_are_found_by_name_or_by_shape(there):
    np.savez("usual.npz", X=X, y=Y, other=Y + 1)
    np.savez("shapes.npz", outcome=Y, design=X)
    savemat("usual.mat", {"x": X, "Y": Y})
    dump_svmlight_file(X, Y, "rows", zero_based=False)
    np.save("X.npy", X)
    np.save("y.npy", Y)
    for arguments in "usual.npz", "shapes.npz", "usual.mat", "X.npy --target y.npy":
        assert_fits(there.json("fit", *arguments.split()))
    assert there.json("fit", "rows")["solution"]["x"] == pytest.approx(proxserve.solve(USUAL).x, rel=1e-5)
    assert_fits(there.json("fit", "usual.npz", "--target", "other"), b=Y + 1)
    assert "say with --target" in there.refusal("fit", "X.npy")
    assert "--exclude is for tables" in there.refusal("fit", "rows", "--exclude", "a")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "say with --target which column to predict; choose from 'a', 'b'"),
        ("-y lable", "--target: the table has no column 'lable'; did you mean 'label'?"),
        ("-y y", "table.csv: row 1 of column 'label' is"),
        ("-y label --columns a", "--target: 'label' is text; for classes, give --loss logistic"),
        ("-y y --columns a,y", "'y' is the target"),
        ("-y y --columns a --exclude a", "no column is left"),
        ("-y y --columns a --loss logit", "--loss: this server has no loss 'logit'; did you mean 'logistic'?"),
        ("-y y --columns a --cv 50", "--cv: 50 folds need as many rows"),
        ("-y y --columns a --cv 3 --lambda 1", "give --lambda or --cv, not both"),
        ("-y y --penalty {", "--penalty is not valid JSON"),
        ("-y y --format cvs", "--format: "),
    ],
)
def test_bad_flags_are_named(anywhere, flags, message):
    assert message in anywhere.refusal("fit", "table.csv", *flags.split())


def test_tables_are_read_as_they_were_saved_and_flags_override(here):
    numbers = TABLE[["a", "b", "c", "y"]]
    numbers.to_csv("german.csv", sep=";", decimal=",", encoding="utf-16")
    numbers.to_excel("book.xlsx", sheet_name="Data", startrow=2, index=False)
    for name in "german.csv", "book.xlsx":
        assert_fits(here.json("fit", name, "-y", "y"))
    notes = here("fit", "german.csv", "-y", "y").stderr
    assert all(words in notes for words in ("separator ';'", "decimal ','", "index yes", "--no-index overrides"))
    assert len(here.json("fit", "german.csv", "-y", "y", "--no-index")["solution"]["x"]) == 4


def test_every_option_of_an_upload_has_a_flag():
    assert {each.name for each in dataclasses.fields(Reading)} == ReadOptions.model_fields.keys() - {"filename"}


def test_gaps_and_text_are_refused_with_the_flags_that_deal_with_them(anywhere):
    TABLE.assign(a=TABLE.a.mask(TABLE.index == 4)).to_csv("gaps.csv", index=False)
    assert "--one-hot" in anywhere.refusal("fit", "table.csv", "-y", "y")
    assert "--missing drop_rows" in anywhere.refusal("fit", "gaps.csv", "-y", "y", "--one-hot")
    job = anywhere.json("fit", "gaps.csv", "-y", "y", "--one-hot", "--categorical", "w", "--missing", "drop_rows")
    assert job["solution"]["feature_names"] == ["a", "b", "c", "w=0", "w=1", "w=2", "label=hi", "label=lo"]
    assert "1 of 40 rows are dropped" in job["result"]["warnings"][0]


def test_names_stay_text(here):
    names = ["[red]a[/blue]:smile:", "$\\nonsense{$", "=1+1\x1b[2J\x9b"]
    pd.DataFrame(X, columns=names).assign(y=Y).to_csv("odd.csv", index=False)
    done = here("fit", "odd.csv", "-y", "y", "--path", 3, "-o", "x.csv", "--plot", "x.svg")
    shown = [*names[:2], r"=1+1\x1b[2J\x9b"]
    assert [line.split()[0] for line in done.stdout.splitlines()[-4:-1]] == shown
    assert all(f">{name}</text>" in Path("x.svg").read_text() for name in shown)
    with Path("x.csv").open() as file:
        assert [row[0] for row in csv.reader(file)][1:4] == [*names[:2], "'" + names[2]]
    assert "\x9b" not in here("fit", "odd.csv", "-y", "y", "--json").stdout


@pytest.mark.parametrize(
    ("columns", "named", "roles"),
    [
        ("userId movieId rating timestamp", {}, "userId movieId rating"),
        ("timestamp Stars product_id customer_id note", {}, "customer_id product_id Stars"),
        ("user_name user_id movie_title movie_id rating_date rating", {}, "user_id movie_id rating"),
        ("wer was note", {}, "wer was note"),
        ("column_1 column_2 column_3 column_4", {}, "column_1 column_2 column_3"),
        ("a b c", {"value": "a"}, "b c a"),
        ("user item rating", {"row": "item"}, "item user rating"),
    ],
)
def test_the_columns_of_ratings_are_guessed(columns, named, roles):
    assert guess_roles(columns.split(), named) == dict(zip(["row", "col", "value"], roles.split(), strict=True))


@pytest.mark.parametrize("columns", ["a b", "a b c d", "user item taste price"])
def test_a_doubtful_guess_is_not_made(columns):
    with pytest.raises(Failure, match="--value"):
        guess_roles(columns.split(), {})


def test_ratings_are_completed(anywhere):
    RATINGS.set_axis(["user", "film", "stars"], axis=1).iloc[:, ::-1].to_csv("ratings.csv", index=False)
    observed = {"row": RATINGS[0], "col": RATINGS[1], "value": RATINGS[2]}
    problem = {"kind": "matrix_completion", "observed": observed, "center": True, "effects_l2": 5, "lambda_ratio": 0.4}
    wanted, done = proxserve.solve(problem), anywhere("complete", "ratings.csv", "-o", "factors.npz")
    assert "Using --row 'user' --col 'film' --value 'stars'" in done.stderr
    assert f"8 × 6 of rank {wanted.rank}" in done.stdout
    with np.load("factors.npz") as factors:
        assert factors["s"] == pytest.approx(wanted.s)
    assert anywhere.json("complete", "ratings.csv", "--row", "film")["solution"]["col_ids"] == wanted.row_ids


def test_a_matrix_with_gaps_is_completed(here):
    gappy = np.where(np.arange(120).reshape(40, 3) % 7, X, np.nan)
    np.save("gappy.npy", gappy)
    pd.DataFrame(gappy, columns=["a", "b", "c"]).to_csv("gappy.csv", index=False)
    wanted = proxserve.solve({"kind": "matrix_completion", "observed": gappy, "lambda": 1})
    for arguments in ["gappy.npy"], ["gappy.csv", "--matrix"]:
        assert here.json("complete", *arguments, "--no-center", "--lambda", 1)["solution"]["s"] == pytest.approx(
            wanted.s
        )
