"""A stored array that is not as it was written is never computed with."""

import numpy as np
import pytest
from scipy import sparse

from tests.support import damage
from tests.support.api import ENDLESS, problem_details, random_lasso, saved
from tests.support.processes import eventually


def uploaded(server, content):
    before = server.blobs()
    return {"dataset": server.api.upload(content)["id"]}, server.blobs() - before


def assert_names_the_damage_and_the_cure(error, path):
    assert error["status"] == 500
    assert all(words in error["detail"] for words in ("is damaged", path.name, "upload the data again"))


@pytest.mark.parametrize(("seed", "harm"), list(enumerate(damage.HARMS, start=900)))
def test_a_damaged_dataset_is_refused_until_it_is_uploaded_again(server, api, seed, harm):
    problem = random_lasso(40, 50, seed)
    content = saved(sparse.save_npz, sparse.csc_array(np.array(problem["A"]) * (np.eye(40, 50, seed - 900) == 0)))
    problem["A"], files = uploaded(server, content)
    indices = min(files, key=lambda path: path.stat().st_size)
    sound = api.solve(problem)
    harm(indices)
    for response in (
        api.get(f"/v1/datasets/{problem['A']['dataset']}/values"),
        api.post("/v1/jobs", json={"problem": problem}),
    ):
        assert_names_the_damage_and_the_cure(problem_details(response, 500), indices)
    api.upload(content)
    assert api.solve(problem)["solution"] == sound["solution"]


@pytest.mark.parametrize("is_running", [False, True])
def test_a_job_fails_if_its_input_is_damaged_after_it_was_accepted(server, api, is_running):
    problem = random_lasso(40, 50, seed=910 + is_running)
    problem["A"], (path,) = uploaded(server, saved(np.save, problem["A"]))
    blockers = [] if is_running else [api.submit(random_lasso(), ENDLESS) for _ in server.solvers()]
    job = api.submit(problem, ENDLESS)
    eventually(lambda: all(map(api.iterating, blockers or [job])))
    damage.write_zeros(path)
    for blocker in blockers:
        api.cancel(blocker)
    assert_names_the_damage_and_the_cure((api.cancel if is_running else api.ended)(job)["error"], path)


def test_a_damaged_solution_is_not_given_out(server, api):
    before, terms = server.blobs(), [{"type": "sum_squares", "b": 912}]
    job = api.solve({"kind": "composite", "shape": [1000], "terms": terms})
    (path,) = server.blobs() - before
    damage.write_zeros(path)
    assert_names_the_damage_and_the_cure(problem_details(api.get(job["links"]["solution"]), 500), path)
