"""From a seed to a request with a known answer, and to the verdict on its solve."""

from dataclasses import dataclass

import numpy as np

import proxserve
from tests.honesty import changes, completions, families
from tests.honesty.exact import Inexpressible, pick
from tests.honesty.judge import FAILED, Truth, judge, truth_of
from tests.honesty.model import Model
from tests.honesty.requests import request_for

COMPLETION = "matrix_completion"
FREQUENCIES = {name: frequency for name, (frequency, _) in families.FAMILIES.items()} | {COMPLETION: 3}
PLAIN_SHARE, RESCALED_SHARE, HARSH_SHARE, NAMED_SHARE, PATH_SHARE = 0.1, 0.3, 0.03, 0.12, 0.3
NAMED_METHODS = ["admm", "primal_dual", "proximal_interior_point", "fista"]
# The iterations bound a solve, so that verdicts repeat. The time limit is a backstop.
AUTO = {"method": "auto", "tol": 1e-6, "max_iter": 10_000, "time_limit": 5}
NAMED_ITERATIONS = 500


@dataclass(frozen=True)
class Case:
    seed: int
    family: str
    changes: list
    is_harsh: bool
    """Beyond what float64 can be asked to prove."""
    problem: dict
    solver: dict
    truth: Truth
    model: Model | None = None


def family_of(seed):
    return pick(np.random.default_rng([seed, 0]), np.repeat(list(FREQUENCIES), list(FREQUENCIES.values())).tolist())


def case(seed):
    """To look into one: `found = case(7)`, `proxserve.solve(found.problem, found.solver)` and `found.truth`."""
    family, rng = family_of(seed), np.random.default_rng([seed, 1])
    is_plain, is_harsh = (draw := rng.random()) < PLAIN_SHARE, draw > 1 - HARSH_SHARE
    level = pick(rng, [changes.EVERYDAY + 1, changes.HARSHEST] if is_harsh else [1, 2, 3, 3, 4, 4])
    solver = AUTO | ({"max_iter": NAMED_ITERATIONS} if (is_named := rng.random() < NAMED_SHARE) else {})
    methods = rng.permutation(NAMED_METHODS).tolist() if is_named else []
    if family == COMPLETION:
        names, model = ["none" if is_plain else pick(rng, completions.CHANGES[1:])], None
        problem, truth = completions.completion(rng, names[0], level)
    else:
        easy = _easy(family, rng)
        model, names = (easy, ["none"]) if is_plain else _awkward(easy, rng, level, is_harsh)
        problem, omitted = request_for(model)
        truth = truth_of(model, easy, omitted)
    solver = next((solver | {"method": method} for method in methods if _fits(problem, method)), AUTO)
    if problem["kind"] in ("lasso", "glm") and problem.get("lambda") and rng.random() < PATH_SHARE:
        problem["path"] = {"lambdas": problem.pop("lambda") * np.array([1.5, 1.2, 1.0])}  # The last is returned.
    return Case(seed, family, names, is_harsh, problem, solver, truth, model)


def _easy(family, rng):
    while True:
        try:
            request_for(model := families.FAMILIES[family][1](rng))
        except Inexpressible:
            continue
        return model


def _awkward(model, rng, level, is_harsh):
    """One change of any sort; then, at times, a scaling; and for a harsh case, other coordinates on top."""
    rounds, names = [changes.ADDITIONS + changes.COORDINATES + changes.SCALINGS], []
    rounds += [changes.COORDINATES] * (is_harsh and rng.random() < 0.5)
    rounds += [changes.SCALINGS] * (rng.random() < RESCALED_SHARE)
    for options in rounds:
        for change in rng.permutation([each for each in options if each.__name__ not in names]):
            if trial := changes.changed(model, change, rng, level):
                model, names = trial, [*names, change.__name__]
                break
    return model, names or ["none"]


def _fits(problem, method):
    try:
        proxserve.solve(problem, {"method": method, "max_iter": 1})
    except proxserve.InvalidInput as refusal:
        return all(error.pointer != "/solver/method" for error in refusal.errors)
    except Exception:  # The solve itself will fail too, and be counted.
        return True
    return True


def verdict_on(found):
    try:
        answer = proxserve.solve(found.problem, found.solver)
    except Exception as error:
        return FAILED, f"{type(error).__name__}: {error}"[:200]
    return judge(found.truth, answer, found.solver["tol"])
