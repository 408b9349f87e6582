"""Past a limit, a request is refused before anything large is built."""

import bz2
import gzip
import json
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxserve.errors import InvalidInput
from proxserve.runtime.container import memory_limit
from proxserve.schema.limits import MOST_NESTING, Limits, StatedLimits
from service.http.bodies import JsonBody
from service.http.errors import ApiError
from service.intake.checking import Intake, TooHeavy
from tests.support.api import TINY, WAIT, problem_details, saved

GZIP = {"Content-Encoding": "gzip"}


def nearly_empty(rows, columns):
    return {"format": "coo", "shape": [rows, columns], "row": [0], "col": [0], "data": [1]}


def sum_of(count, size, **fields):
    return {"kind": "composite", "shape": [size], "terms": count * [{"type": "l2", **fields}]}


TOO_LARGE = [
    (TINY | {"A": nearly_empty(2, 10**12)}, "/problem/A/shape", "20,000,000 rows or columns"),
    (sum_of(1, 10**12), "/problem/shape", "20,000,000 entries"),
    (sum_of(10_001, 2), "/problem/terms", "10000"),
    (sum_of(1000, 20_000_000), "/problem", "GiB of memory"),
    (sum_of(1000, 19_000_000, A=nearly_empty(5, 19_000_000)), "/problem/terms/5/A/shape", "100,000,000"),
    (sum_of(1000, 19_000_000, b=nearly_empty(19_000_000, 1)), "/problem/terms/5/b/shape", "100,000,000"),
    ({"kind": "matrix_completion", "observed": nearly_empty(20_000_000, 5), "lambda": 1}, "/problem", "GiB of memory"),
]


def peak_bytes(action, refusal):
    tracemalloc.start()
    try:
        with pytest.raises(refusal):
            action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("problem", "pointer", "cause"), TOO_LARGE)
def test_a_small_request_for_something_huge(api, problem, pointer, cause):
    (error,) = problem_details(api.post("/v1/jobs", json={"problem": problem}), 422)["errors"]
    assert (error["pointer"], cause in error["detail"]) == (pointer, True), error
    assert peak_bytes(lambda: Intake(None, Limits()).check({"problem": problem}), InvalidInput) < 30e6


def test_a_dataset_counts_each_time_that_it_is_used(api):
    dataset = api.upload(b"a,b\n" + 200_000 * b"1,2\n")["id"]
    problem = sum_of(6000, 2, A={"dataset": dataset})
    (error,) = problem_details(api.post("/v1/jobs", json={"problem": problem}), 422)["errors"]
    assert (error["pointer"], "16.0 GiB" in error["detail"]) == ("/problem/terms/5368/A", True)


def test_the_catalog_states_every_limit_and_a_dry_run_the_estimate(api):
    memory = {"max_memory_bytes": min(Limits().max_memory_bytes, memory_limit() or math.inf)}
    assert api.read("/v1/catalog")["limits"] == StatedLimits(**memory).model_dump()
    plans = [api.expect(200, "POST", "/v1/jobs?dry_run=true", json={"problem": sum_of(2, n)}) for n in (2, 10**6)]
    assert plans[0]["estimated_memory_bytes"] < 10**8 < plans[1]["estimated_memory_bytes"]


def test_a_compressed_body_works_up_to_the_limit(api, tmp_path):
    body = gzip.compress(json.dumps({"problem": TINY}).encode())
    assert api.expect(200, "POST", "/v1/jobs", content=body, headers=GZIP | WAIT)["status"] == "completed"
    assert "cut short" in problem_details(api.post("/v1/jobs", content=body[:-9], headers=GZIP), 400)["detail"]
    problem_details(api.post("/v1/jobs", content=body, headers={"Content-Encoding": "br"}), 415)
    bomb = 2000 * gzip.compress(b" " * 2**20)
    for path in "/v1/jobs", "/v1/batches":
        assert "decompressed" in problem_details(api.post(path, content=bomb, headers=GZIP), 413)["detail"]
    (tmp_path / "bomb").write_bytes(bomb)
    with (tmp_path / "bomb").open("rb") as file:
        assert peak_bytes(JsonBody(file, len(bomb), True, Limits()).parse, ApiError) < 10e6


def test_a_body_of_too_many_lists(api):
    body = b"[" + 5_000_000 * b"[]," + b"0]"
    assert "5,000,000 lists" in problem_details(api.post("/v1/jobs", content=body), 413)["detail"]


@given(st.lists(st.text('[]{}"\\a', max_size=50)), st.integers(MOST_NESTING - 3, MOST_NESTING + 1), st.booleans())
def test_only_real_brackets_count_as_nesting(tmp_path_factory, texts, depth, as_objects):
    document = texts
    for _ in range(depth - 1):
        document = {"".join(texts): document} if as_objects else [*texts, document]
    with (tmp_path_factory.getbasetemp() / "body").open("w+b") as file:
        file.write(json.dumps(document).encode())
        if depth <= MOST_NESTING:
            assert JsonBody(file, file.tell(), False, Limits()).parse() == document
        else:
            with pytest.raises(ApiError):
                JsonBody(file, file.tell(), False, Limits()).parse()


def test_a_reply_of_predictions_has_a_limit(api):
    response = api.post(api.solve(TINY)["links"]["predict"], json={"A": nearly_empty(15_000_000, 2)})
    (error,) = problem_details(response, 422)["errors"]
    assert (error["pointer"], "10,000,000" in error["detail"]) == ("/A", True)


@pytest.mark.parametrize("problem", [sum_of(1, 10**6), TINY | {"A": nearly_empty(2, 10**7)}])
def test_a_small_request_about_large_arrays_waits_for_a_turn_at_heavy_work(problem):
    light = Intake(None, Limits(), is_light=True)
    assert light.check({"problem": TINY})
    assert peak_bytes(lambda: light.check({"problem": problem}), TooHeavy) < 1e6


def test_long_labels_count_towards_that_limit(api):
    fit = {"kind": "glm", "loss": "logistic", "A": [[1, 0], [0, 1]], "b": [1500 * "a", 1500 * "b"], "l2": 1}
    path = api.solve(fit | {"lambda": 0})["links"]["predict"]
    (error,) = problem_details(api.post(path, json={"A": nearly_empty(400_000, 2)}), 422)["errors"]
    assert (error["pointer"], "10,000,000" in error["detail"]) == ("/A", True)
    assert len(api.expect(200, "POST", path, json={"A": nearly_empty(100, 2)})["predictions"]) == 100


def test_a_file_may_expand_only_so_many_times(api):
    bomb = 300 * bz2.compress(bytes(2**23))
    assert "10,000 times its size" in problem_details(api.post("/v1/datasets", content=bomb), 413)["detail"]
    zeros = api.upload(bz2.compress(saved(np.save, np.zeros((1000, 1000)))))
    assert [array["shape"] for array in zeros["arrays"].values()] == [[1000, 1000]]
