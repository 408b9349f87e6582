"""Requests whose answers come from CVXPY with Clarabel, closed forms, rational arithmetic or textbook recurrences."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.api import problem_details

CASES = [case for file in sorted(Path(__file__).parent.glob("*_cases.json")) for case in json.loads(file.read_text())]
TOLERANCES = {"objective": 1e-5, "x": 2e-3, "intercept": 2e-3, "dual": 2e-3, "iterates": 1e-9}


def cases(refused):
    return [
        pytest.param(case["request"], case["expect"], id=case["name"])
        for case in CASES
        if ("refused" in case["expect"]) == refused
    ]


@pytest.mark.parametrize(("body", "expected"), cases(refused=False))
def test_solved(api, body, expected):
    job = api.solve_request(body)
    found = job["solution"] | job["result"]
    if "U" in found:
        found["x"] = np.multiply(found["U"], found["s"]) @ found["Vt"]
    assert (job["status"], found["termination"]) == ("completed", expected.get("termination", "optimal"))
    assert found["warnings"] or not expected.get("warns")
    assert found["method"] == expected.get("method", found["method"])
    for field in TOLERANCES.keys() & expected.keys():
        allowed = (TOLERANCES | expected.get("tolerances", {}))[field] * max(1, np.abs(expected[field]).max())
        np.testing.assert_allclose(found[field], expected[field], rtol=0, atol=allowed, strict=False)
    assert api.read(job["links"]["trace"])["points"][-1]["iteration"] == found["iterations"]


@pytest.mark.parametrize(("body", "expected"), cases(refused=True))
def test_refused(api, body, expected):
    errors = json.dumps(problem_details(api.post("/v1/jobs", json=body), 422)["errors"]).lower()
    assert any(word in errors for word in expected["refused"])
