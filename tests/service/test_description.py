"""What the service says about itself is true: health, the catalog, the OpenAPI document and the docs."""

import json
import re

import jsonschema
import pytest

from proxserve.runtime.settings import Settings
from service.catalog.reference import reference_page
from tests.support.api import TINY
from tests.support.pages import run_snippet
from tests.support.processes import ROOT
from tests.support.terms import CONVEX, NOT_CONVEX


@pytest.fixture(scope="module")
def document(server):
    return server.api.read("/openapi.json")


def validate(document, value, schema):
    jsonschema.validate(value, schema | {"components": document["components"]})


def test_health_and_readiness(api):
    assert api.read("/healthz") == {"status": "ok"}
    assert api.read("/readyz") == {"status": "ready", "workers": 1}


def test_every_example_fits_the_schema_and_solves(api, document):
    body = document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]
    catalog = api.read("/v1/catalog")
    examples = [entry["example"] for entry in catalog["kinds"] + catalog["methods"] + catalog["operators"]]
    examples += [example["value"] for example in body["examples"].values()]
    assert len(examples) >= 9
    for example in examples:
        validate(document, example, body["schema"])
        assert api.solve_request(example)["result"]["termination"] == "optimal"


def test_every_function_has_an_example_whose_claim_fits_its_formula(api, document):
    functions = api.read("/v1/catalog")["functions"]
    assert {entry["name"] for entry in functions} == {*CONVEX, *NOT_CONVEX}
    for entry in functions:
        validate(document, entry["example"], {"$ref": "#/components/schemas/Submission"})
        result = api.solve_request(entry["example"])["result"]
        assert result["termination"] == ("stationary" if entry["formula"].endswith("Not convex.") else "optimal")


def test_the_reference_page_is_what_the_catalog_says():
    assert (ROOT / "docs/reference.md").read_text() == reference_page(), "run `make docs`"


@pytest.mark.parametrize(
    "fields", [{"A": "text"}, {"b": [[1]]}, {"lambda": -1}, {"lamda": 1}, {"A": {"format": "coo"}}]
)
def test_the_request_schema_has_real_types(document, fields):
    with pytest.raises(jsonschema.ValidationError):
        validate(document, {"problem": TINY | fields}, {"$ref": "#/components/schemas/Submission"})


def test_every_reference_in_the_document_resolves(document):
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(document))) == set(
        document["components"]["schemas"]
    )


def test_every_reply_fits_the_document(api, document):
    ids = {
        "job_id": api.solve(TINY | {"fit_intercept": True}, {"method": "fista"})["id"],
        "batch_id": api.expect(202, "POST", "/v1/batches", json={"jobs": [{"problem": TINY}]})["id"],
        "dataset_id": api.upload(b"a,b\n1,x\n")["id"],
    }
    checked = 0
    for path, operations in document["paths"].items():
        for chosen in (
            (ids, dict.fromkeys(ids, "none"))
            if "get" in operations and not path.endswith(("events", "metrics"))
            else ()
        ):
            response = api.get(path.format(**chosen) + ("?include=solution" if path.endswith("{job_id}") else ""))
            described = operations["get"]["responses"][str(response.status_code)]["content"]
            validate(document, response.json(), described[response.headers["content-type"]]["schema"])
            checked += 1
    assert checked >= 20


def test_the_request_that_the_launcher_prints_works(server, tmp_path):
    job = json.loads(run_snippet(re.search(r"Try it:\n(.*?)\n\n", server.output, re.S)[1], server, tmp_path))
    assert job["solution"]["x"] == pytest.approx([2, 0])


def test_the_readme_shows_its_requests_real_answer(server, tmp_path):
    request, shown = re.search(
        r"```sh\n(curl .*?)```.*?```json\n(.*?)```", (ROOT / "README.md").read_text(), re.S
    ).groups()
    job, shown = json.loads(run_snippet(request, server, tmp_path)), json.loads(shown)
    assert job["solution"]["x"] == pytest.approx(shown["solution"]["x"])
    assert job["result"]["objective"] == pytest.approx(shown["result"]["objective"])
    assert job["result"]["termination"] == shown["result"]["termination"]


def test_the_walk_through_in_the_docs_runs(server, tmp_path):
    (snippet,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.S)
    output = run_snippet(snippet, server, tmp_path)
    assert "event: done" in output
    assert "(intercept)," in output


@pytest.mark.parametrize("page", ["solver.md", "composite.md", "programs.md", "models.md", "completion.md", "files.md"])
def test_the_python_in_the_docs_runs(capsys, monkeypatch, tmp_path, page):
    monkeypatch.chdir(tmp_path)
    (snippet,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    exec(snippet, {})
    assert capsys.readouterr().out.startswith("optimal")


def test_every_setting_is_documented():
    text = (ROOT / "docs/operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`PROXSERVE_{name.upper()}`" not in text] == []
