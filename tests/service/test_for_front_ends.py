"""What the console stands on, without a browser: its files, plots of traces, the queue, and stored values."""

from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import sparse

from tests.support.api import ENDLESS, TINY, problem_details, random_lasso, saved
from tests.support.processes import eventually

SVG = "{http://www.w3.org/2000/svg}"


def plot_of(api, job):
    response = api.get(job["links"]["trace"], params={"format": "svg"}).raise_for_status()
    assert response.headers["content-type"] == "image/svg+xml"
    return ElementTree.fromstring(response.content)


@pytest.mark.parametrize("path", ["/", "/docs", "/console/index.html"])
def test_pages_forbid_inline_and_outside_code(api, path):
    policy = api.get(path).raise_for_status().headers["content-security-policy"]
    assert policy.startswith("default-src 'none'; script-src 'self';")
    assert "unsafe" not in policy
    assert "frame-ancestors 'none'" in policy


def test_swagger_uis_redirect_page_is_served(api):
    assert "swaggerUIRedirectOauth2" in api.get("/docs/oauth2-redirect").raise_for_status().text


def test_only_the_consoles_own_files_are_served(api):
    assert api.get("/console/main.js").headers["content-type"].startswith("text/javascript")
    for path in "/console/absent.js", "/console/%2e%2e/app.py", "/console/a%00b":
        problem_details(api.get(path), 404)


def test_a_plot_has_the_traces_values_and_keeps_a_name_as_text(api):
    job = api.solve(random_lasso(), {"method": "ista", "max_iter": 8}, name="</text><script>$\\x$ --> 名\x00")
    plot, points = plot_of(api, job), api.read(job["links"]["trace"])["points"]
    assert "</text><script>$\\x$ --> 名 : iteration_limit" in "".join(plot.itertext())
    assert plot.find(f".//{SVG}script") is None
    heights = [float(dot.get("y")) for dot in plot.findall(f".//{SVG}g[@id='gap']//{SVG}use")]
    gaps = [point["gap"] for point in points if "gap" in point]
    assert np.corrcoef(heights, np.log(gaps))[0, 1] == pytest.approx(-1, abs=1e-6)


def test_any_job_has_a_plot_and_the_queue_counts_it(api):
    before = api.read("/v1/queue")
    assert (before["workers"], before["solver_processes"]) == (1, 2)
    *running, waiting = (api.submit(TINY, ENDLESS) for _ in range(3))
    eventually(lambda: all(map(api.iterating, running)))
    assert "queued" in "".join(plot_of(api, waiting).itertext())
    queue = api.read("/v1/queue")
    assert queue["counts"] == before["counts"] | {"queued": 1, "running": 2}
    assert queue["longest_wait_seconds"] > 0
    assert "running" in "".join(plot_of(api, running[0]).itertext())
    api.cancel_all()
    for job in (
        api.solve(TINY, {"method": "fista", "step": {"size": 1e200}}),
        api.solve(random_lasso(lambda_ratio=None, path={})),
    ):
        assert job["result"]["termination"] in "".join(plot_of(api, job).itertext())


def test_the_values_of_a_dataset_or_a_jobs_input_are_given_by_rows(api):
    image = np.arange(1200.0).reshape(30, 40)
    job = api.solve({"kind": "prox", "point": image.tolist(), "terms": [{"type": "l1"}]})
    uploads = (api.upload(file) for file in (saved(np.save, image), saved(sparse.save_npz, sparse.csr_array(image))))
    for owner in job, *uploads:
        assert api.read(f"/v1/datasets/{owner['id']}/values") == {"shape": [30, 40], "values": image.ravel().tolist()}
    table = api.upload(b"a,b\n1,\n2,3\n")
    assert api.read(f"/v1/datasets/{table['id']}/values")["values"] == [1, None, 2, 3]

    refusal = problem_details(api.get(f"/v1/datasets/{job['id']}/values", params={"array": "pint"}), 422)
    assert refusal["errors"] == [
        {"pointer": "/query/array", "detail": "this dataset has no array 'pint'; did you mean 'point'?"}
    ]
    huge = api.upload(saved(sparse.save_npz, sparse.eye_array(10**4, format="csr")))
    problem_details(api.get(f"/v1/datasets/{huge['id']}/values"), 413)
