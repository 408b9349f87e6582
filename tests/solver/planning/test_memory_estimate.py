"""The estimate of a solve's memory tells requests that only declare huge things from large real ones."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from proxserve.schema.arrays.operands import Context, Operand
from proxserve.schema.jobs.submission import parse_submission
from proxserve.schema.kinds.problems import KINDS
from proxserve.schema.terms.functions import FUNCTIONS
from proxserve.schema.terms.operators import OPERATORS
from proxserve.solver.planning.memory import estimated_bytes

LIMIT, SMALL, MOST = 16 * 2**30, 30 * 10**6, 20_000_000
EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("*.json"))
VARIATION, L1 = {"type": "total_variation"}, {"type": "l1"}


def upload(*shape, entries=None):
    """A reference that holds its own description. With `entries`, the array is sparse."""
    return {"dataset": json.dumps([shape, entries])}


def unread():
    raise AssertionError("a dense upload was read")


def resolve(reference):
    shape, entries = json.loads(reference.dataset)
    load = unread if entries is None else lambda: SimpleNamespace(nnz=entries, shape=tuple(shape))
    return Operand(tuple(shape), entries is not None, load, inspected=True)


def estimate(problem, **solver):
    submission = parse_submission({"problem": problem, "solver": solver}, Context(resolve))
    return estimated_bytes(submission.problem, submission.solver)


def lasso(rows, columns, entries=None, **fields):
    A = upload(rows, columns, entries=entries)
    return {"kind": "lasso", "A": A, "b": upload(rows)} | (fields or {"lambda": 1})


def multinomial(columns, classes):
    return lasso(2000, columns, 10_000) | {"kind": "glm", "loss": "multinomial", "b": np.arange(2000) % classes}


def completion(rows, columns):
    observed = {"format": "coo", "shape": [rows, columns], "row": [0], "col": [0], "data": [1]}
    return {"kind": "matrix_completion", "observed": observed, "lambda": 1}


def composite(shape, *terms):
    return {"kind": "composite", "shape": shape, "terms": list(terms)}


def program(size, entries=None):
    return {"kind": "quadratic_program", "A": upload(size, size, entries=entries), "u": 1}


def blurred(kernel):
    return {"type": "sum_squares", "b": 1, "A": {"operator": "convolution", "kernel": kernel}}


HUGE = {
    "many terms": composite([MOST], *({"type": "l2", "b": i} for i in range(2000))),
    "many wide matrices": composite([MOST], *100 * [{"type": "l2", "A": upload(1, MOST, entries=1)}]),
    "a tall matrix in each term": composite([2], *10 * [{"type": "l2", "A": upload(MOST, 2, entries=1)}]),
    "spectral terms": composite([4400, 4400], {"type": "nuclear"}, {"type": "psd_cone"}, {"type": "neg_log_det"}, L1),
    "a kernel across the image": composite([100_000, 2], blurred(upload(2, 100_000, entries=1))),
    "a dense Gram matrix": composite([2 * 10**6], {"type": "l2", "A": upload(400_000, 2 * 10**6, entries=MOST)}, L1),
    "an empty completion": completion(MOST, 1000),
    "an empty program": program(MOST, 1),
    "a long path": lasso(10**6, 10**6, 10**7, path={"count": 10_000}),
    "a path without zeros": lasso(10, 10**6, 10, lower=1, path={"lambdas": np.arange(10_000)}),
}
REAL = {
    "a 4 GiB lasso": lasso(2**16, 2**13),
    "a 4 GiB lasso with cv": lasso(2**16, 2**13, cv={}),
    "a 4 GiB glm with cv": lasso(2**16, 2**13, cv={}) | {"kind": "glm", "loss": "huber"},
    "a wide lasso with cv": lasso(50_000, 10**6, 10**7, cv={}),
    "a long nonnegative path": lasso(1000, 10**6, 10**6, lower=0, path={"lambdas": np.arange(10_000)}),
    "a lasso as terms": composite([10**6], {"type": "sum_squares", "A": upload(400_000, 10**6, entries=MOST)}, L1),
    "a wide multinomial": multinomial(10**6, 20),
    "denoising": {"kind": "prox", "point": upload(4000, 4000), "terms": [VARIATION, {"type": "nonnegative"}]},
    "deblurring": composite([4000, 4000], blurred(np.ones((5, 5))), VARIATION),
    "small terms": composite([10**6], *({"type": "l2", "indices": [i, i + 1]} for i in range(10_000))),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_huge_job_is_above_the_limit(name):
    assert estimate(HUGE[name]) > LIMIT


@pytest.mark.parametrize("name", REAL)
def test_real_use_is_below_the_limit(name):
    assert estimate(REAL[name]) < LIMIT


def test_a_large_completion_is_below_the_limit():
    submission = parse_submission({"problem": completion(100_000, 20_000)})
    problem = submission.problem
    problem.__dict__["observations"] = SimpleNamespace(matrix=SimpleNamespace(shape=(100_000, 20_000), nnz=10**7))
    assert 0.6e9 < estimated_bytes(problem, submission.solver) < 2e9


def test_starting_factors_count_in_full_however_sparse():
    side, rank = 100_000, 10_000
    factors = {"U": upload(side, rank, entries=1), "s": upload(rank), "Vt": upload(rank, side, entries=1)}
    assert estimate(completion(side, side)) < LIMIT < estimate(completion(side, side), factors0=factors)


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (completion(5000, 5000), "soft_impute"),
        (lasso(10_000, 2000), "admm"),
        (composite([10**6], L1, {"type": "l1", "b": 1}), "proximal_interior_point"),
    ],
)
def test_a_costlier_method_is_estimated_higher(problem, method):
    assert estimate(problem, method=method) > 2 * estimate(problem)


@pytest.mark.parametrize(
    "of_size",
    [
        lambda size: lasso(size, 100, kind="least_squares"),
        lambda size: lasso(100, size, 100),
        lambda size: lasso(1000, 10**6, size),
        lambda size: lasso(100, 100, path={"count": size}),
        lambda size: multinomial(size, 3),
        lambda size: multinomial(100, size // 10),
        lambda size: completion(size, 10),
        program,
        lambda size: composite([100], *size * [L1]),
        lambda size: {"kind": "prox", "point": upload(size), "terms": [L1]},
    ],
)
def test_the_estimate_grows_with_size(of_size):
    assert estimate(of_size(100)) < estimate(of_size(300)) < estimate(of_size(1000))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_small(path):
    request = json.loads(path.read_text())
    assert 0 < estimate(request["problem"], **request.get("solver", {})) < SMALL


def test_the_examples_of_the_catalog_are_small():
    def examples(models):
        return [model.model_config["json_schema_extra"]["examples"][0] for model in models.values()]

    terms = examples(FUNCTIONS) + [L1 | {"A": operator} for operator in examples(OPERATORS)]
    for problem in examples(KINDS) + [composite([4], term) for term in terms]:
        assert 0 < estimate(problem) < SMALL


def test_the_estimate_does_not_load_numba():
    code = "import sys, proxserve.solver.planning.memory; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
