"""The three ways to a job: the gallery, a file, and the editor."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.api import TINY, saved
from tests.support.pages import run_snippet

HOSTILE = "<img src=x onerror=alert(1)>'\"$(touch made)`id`"
HOMES = "Homes, 2030\n\nsize;city;<b>price</b>\n" + "".join(
    f"{50 + 3 * i},5;{('Oslo', 'Lima')[i % 2]};{'' if i == 7 else 300 + 7 * i + 20 * (i % 2) + i % 3}\n"
    for i in range(30)
)
MODEL = """NAME diet
ROWS
 N cost
 G protein
COLUMNS
 bread cost 2 protein 1
 beans cost 3 protein 4
RHS
 rhs protein 8
ENDATA
"""


def shown_numbers(console, table):
    expect(console.rows(table).first).to_be_visible()
    return {name: float(value.replace("−", "-")) for name, value, *_ in console.cells(table)}


def test_one_click_races_four_methods(console, api):
    console.open()
    console.button(re.compile("Race four methods")).click()
    assert console.drawn("Comparison plot") > 0
    expect(console.rows("Compared jobs").locator(".badge")).to_have_text([*3 * ["Optimal"], re.compile("limit")])
    results = [api.read(f"/v1/jobs/{each}")["result"] for each in console.page.url.partition("=")[2].split(",")]
    assert [result["method"] for result in results] == [
        "coordinate_descent",
        "fista",
        "proximal_gradient",
        "subgradient",
    ]
    assert [row[5] for row in console.cells("Compared jobs")] == [f"{result['iterations']:,}" for result in results]
    for view in "Time", "Gap", "Objective":
        console.button(view).click()
        assert console.drawn("Comparison plot") > 1000


@pytest.mark.parametrize(
    ("example", "charts"),
    [
        ("Find what matters", ["Path plot", "Cross-validation plot"]),
        ("Find the change points", ["Signal plot"]),
        ("Follow a trajectory", ["Plane plot", "Trajectory plot"]),
    ],
)
def test_an_example_is_drawn_to_suit_it(console, example, charts):
    console.open()
    console.button(re.compile(example)).click()
    console.ends("Optimal")
    console.sees("Proven optimal")
    assert all(console.drawn(chart) > 10 for chart in ["Convergence plot", *charts])


def test_the_denoised_image_is_smoother_than_the_noisy_one(console):
    console.open()
    console.button(re.compile("Denoise")).click()
    roughness = """canvas => canvas.getContext("2d").getImageData(0, 0, 256, 256).data
        .reduce((sum, value, at, all) => sum + Math.abs(value - (all[at - 4] ?? value)), 0)"""
    before, after = (console.field(name).evaluate(roughness) for name in ("Before", "After"))
    assert 0 < after < before / 10


def test_a_completed_matrix_shows_each_rows_top_items(console, api):
    console.open()
    console.button(re.compile("Complete a matrix")).click()
    job = console.ends("Optimal")
    assert console.drawn("Singular values plot") == api.read(f"/v1/jobs/{job}/solution")["rank"]
    console.field("Highest unobserved entries of the row").fill("Viewer 042")
    top = api.expect(200, "POST", f"/v1/jobs/{job}/predict", json={"row": "Viewer 042", "top": 8})["predictions"]
    expect(console.rows("Predictions").locator("th")).to_have_text([entry["col"] for entry in top])


def test_a_dropped_table_is_previewed_and_fitted(console, api):
    console.drop(f"{HOSTILE}.csv", HOMES)
    expect(console.region(f"{HOSTILE}.csv")).to_contain_text("Separator semicolon")
    assert console.cells("First rows")[0] == ["50.5", "Oslo", "300"]
    expect(console.field("Target")).to_have_value("<b>price</b>")
    console.button("Run").click()
    expect(console.page.get_by_role("alert")).to_contain_text("row 8 of column '<b>price</b>' is missing")
    console.expected("422")
    console.button("Leave those rows out, and run").click()

    job = console.ends("Optimal")
    console.sees("1 of 30 rows are dropped")
    problem, solution = api.read(f"/v1/jobs/{job}/request")["problem"], api.read(f"/v1/jobs/{job}/solution")
    assert (problem["fit_intercept"], problem["standardize"], problem["cv"]) == (True, True, {"folds": 5})
    wanted = dict(zip(solution["feature_names"], solution["x"], strict=True))
    assert shown_numbers(console, "Coefficients, by name") == pytest.approx(wanted, rel=1e-5)
    assert console.drawn("Cross-validation plot") > 0
    expect(console.page.locator("main :is(img, b)")).to_have_count(0)


def test_what_was_detected_can_be_overridden(console):
    console.drop("years.csv", "2021,2022,2023\n1.5,2.5,3.5\n4.5,5.5,6.5\n")
    console.sees("3 rows × 3 columns")
    console.page.get_by_text("Read it differently").click()
    console.field("Header").select_option("yes")
    console.button("Read again").click()
    expect(console.field("Target")).to_have_value("2023")


def test_other_files_get_the_model_that_fits_them(console):
    console.drop("empty.csv", "")
    console.sees("empty.csv could not be read")
    console.expected("422")

    console.drop("diet.mps", MODEL)
    console.button("Run").click()
    console.ends("Optimal")
    assert shown_numbers(console, "Variables, by name") == pytest.approx({"beans": 2, "bread": 0}, abs=1e-5)
    assert shown_numbers(console, "Multipliers of the constraints, by name") == pytest.approx({"protein": -0.75}, 1e-5)

    X = np.random.default_rng(0).standard_normal((40, 3))
    console.drop("arrays.npz", saved(np.savez, X=X, y=np.arange(40) % 2))
    expect(console.field("Model").locator("visible=true").last).to_have_value("logistic")

    console.drop("ratings.csv", "user,film,rating\n" + "".join(f"u{i % 7},f{i % 5},{i % 4}\n" for i in range(30)))
    expect(console.field("Values")).to_have_value("rating")
    console.button("Run").click()
    console.ends("Optimal")
    expect(console.region("Top items")).to_be_visible()


def test_no_array_of_a_dropped_program_is_ignored(console):
    program = {"q": [2.0, 3.0], "A": [[1.0, 4.0], [1.0, 0.0]], "l": [8.0, 0.0]}
    console.drop("other names.npz", saved(np.savez, **program, ub=[9.0, 1.0]))
    console.button("Run").click()
    console.sees("array 'ub' is no field of a program")
    console.expected("422")

    console.drop("our names.npz", saved(np.savez, **program, upper=[9.0, 1.0]))
    expect(console.region("our names.npz")).to_be_visible()
    console.button("Run").click()
    console.ends("Optimal")
    assert shown_numbers(console, "Variables, by name") == pytest.approx({"0": 4, "1": 1}, abs=1e-5)


def test_the_editor_shows_each_fault_at_its_field(console):
    def check(text):
        console.field("Request, as JSON").fill(text)
        console.button("Check").click()

    console.open("editor")
    check(json.dumps({"name": "b", "problem": TINY | {"A": [[1, 0], [0, "two"]]}}, indent=1))
    expect(console.page.locator(".faulty")).to_have_text('"two"')
    check(json.dumps({"problem": TINY | {"b": [1, 2, 3]}}))
    expect(console.page.locator(".faulty")).to_have_text('"b": [1, 2, 3]')
    expect(console.page.locator(".fault")).to_have_text("b has 3 entries but A has 2 rows")
    console.expected("422")
    check('{"problem": {"kind" "lasso"}}')
    expect(console.page.locator(".fault")).to_contain_text("JSON")

    console.field("Start from an example").select_option(label="quadratic_program")
    console.button("Check").click()
    console.sees("The request is valid")
    expect(console.page.locator(".fault")).to_have_count(0)
    console.page.reload()
    console.field("Request, as JSON").press("Control+Enter")
    console.ends("Optimal")
    console.sees("quadratic program")


def test_a_job_copied_as_code_runs_again_the_same(console, server, api, tmp_path):
    observed = {"row": [2**60 + 1, 2**60 + 2, 2**60 + 1], "col": ["é", "é", "\\\n"], "value": [1, 2, 3]}
    job = api.solve({"kind": "matrix_completion", "observed": observed, "lambda": 0.1, "center": False}, name=HOSTILE)
    console.show(job)
    console.button("Copy as code").click()
    run_snippet(console.field("Code").input_value(), server, tmp_path)
    console.button("Python").click()
    expect(console.field("Code")).to_have_value(re.compile("^import"))
    (tmp_path / "again.py").write_text(console.field("Code").input_value())
    assert run_snippet("python again.py", server, tmp_path).startswith("optimal")

    by_python, by_curl, original = api.read("/v1/jobs", limit=3)["items"]
    assert original["id"] == job["id"]
    for copy in by_python, by_curl:
        assert (copy["name"], api.read(copy["links"]["request"])["problem"]["observed"]) == (HOSTILE, observed)
    assert not (tmp_path / "made").exists()
