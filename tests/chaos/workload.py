"""Mixed jobs, each with the answer that it gets when nothing goes wrong."""

from functools import cache

import numpy as np

import proxserve
from tests.support.api import random_lasso

VARIANTS = 8
SHARES = {"tiny": 40, "blob": 15, "dataset": 10, "program": 10, "logistic": 10, "completion": 5, "path": 5, "long": 5}
DATA = random_lasso(100, 300, seed=99)


@cache
def request(kind, seed):
    rng = np.random.default_rng(seed)
    lasso = random_lasso(40, 60, seed) if kind != "tiny" else random_lasso(8, 5, seed)
    match kind:
        case "dataset":
            return {"problem": DATA | {"lambda_ratio": 0.02 * (seed + 1)}}
        case "program":
            P = (np.cov(lasso["A"]) + np.eye(40)).tolist()
            return {
                "problem": {"kind": "quadratic_program", "P": P, "q": lasso["b"], "A": [40 * [1]], "u": 1, "lower": -1}
            }
        case "logistic":
            return {"problem": lasso | {"kind": "glm", "loss": "logistic", "b": [b > 0 for b in lasso["b"]], "l2": 0.1}}
        case "completion":
            full = rng.standard_normal((60, 3)) @ rng.standard_normal((3, 40))
            observed = np.where(rng.random(full.shape) < 0.5, full, None).tolist()
            return {"problem": {"kind": "matrix_completion", "observed": observed, "lambda_ratio": 0.1}}
        case "path":
            problem = random_lasso(200, 300, seed, lambda_ratio=None, path={"count": 20}, cv={"folds": 4})
            return {"problem": problem, "solver": {"method": "fista", "tol": 0, "max_iter": 100}}
        case "long":
            method = ("ista", "fista", "subgradient")[seed % 3]
            problem = random_lasso(100, 700, seed, lambda_ratio=1e-3)
            return {"problem": problem, "solver": {"method": method, "tol": 0, "max_iter": 60_000}}
    return {"problem": random_lasso(40, 700, seed) if kind == "blob" else lasso}


@cache
def expected(kind, seed):
    return proxserve.solve(**request(kind, seed))


def mistake(kind, seed, job):
    """What is wrong with a completed job that has its solution, or None."""
    answer, result, solution = expected(kind, seed), job["result"], job["solution"]
    if result["termination"] != answer.result.termination:
        return f"it ended {result['termination']}, not {answer.result.termination}"
    if not np.isclose(result["objective"], answer.result.objective, rtol=2e-6, atol=0):
        return f"its objective is {result['objective']}, not {answer.result.objective}"
    if (
        result["termination"] == "iteration_limit"
        and result["iterations"] != answer.result.iterations
        and kind != "path"
    ):
        return f"it took {result['iterations']} iterations, not {answer.result.iterations}"
    if kind == "completion":
        found, wanted = (np.array(solution["U"]) * solution["s"]) @ solution["Vt"], (answer.U * answer.s) @ answer.Vt
    else:
        found, wanted = np.array(solution["x"]), answer.x
    if np.abs(found - wanted).max() > 1e-3 * np.abs(wanted).max():
        return "its solution differs"
    if answer.cv and not np.allclose(solution["cv"]["scores"], answer.cv["scores"], rtol=1e-6):
        return "its folds' scores differ"
    return None
