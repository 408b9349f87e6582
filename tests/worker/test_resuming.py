"""A solve that is stopped again and again, and taken up from what the store kept, ends as an unbroken one does."""

import json
import threading

import numpy as np
import pytest
from scipy import sparse

import proxserve
from proxserve.schema.jobs.submission import parse_submission
from proxserve.solver.run import run
from proxserve.store.records import StoredSolution
from proxserve.store.solutions import load_solution, save_solution
from tests.support.api import random_lasso
from tests.support.processes import ROOT

LASSO = random_lasso(40, 60, fit_intercept=True, standardize=True)
PATH = LASSO | {"lambda_ratio": None, "path": {"count": 8}}
LABELS = [int(2 * abs(value)) % 3 for value in LASSO["b"]]
LOGISTIC = LASSO | {"kind": "glm", "loss": "logistic", "b": [label == 0 for label in LABELS]}
RNG = np.random.default_rng(0)
RATINGS = np.where(RNG.random((30, 20)) < 0.6, RNG.standard_normal((30, 3)) @ RNG.standard_normal((3, 20)), np.nan)
COMPLETION = {"kind": "matrix_completion", "observed": RATINGS, "lambda_ratio": 0.05}
TERMS = {
    "kind": "composite",
    "shape": [60],
    "terms": [{"type": "l1", "A": LASSO["A"], "b": LASSO["b"]}, {"type": "box", "lower": -0.2, "upper": 0.2}],
}
SMOOTH_TERMS = TERMS | {"terms": [{"type": "huber", "A": LASSO["A"], "b": LASSO["b"]}, {"type": "l1"}]}


class Interrupter:
    """Stops the solve at its nth chance of a checkpoint, as a worker that is shutting down does."""

    def __init__(self, arrays, stored, nth):
        self.arrays, self.stored, self.stop, self.chances = arrays, stored, threading.Event(), nth
        self.earlier = stored and load_solution(arrays, StoredSolution.model_validate_json(stored))

    def is_due(self):
        self.chances -= 1
        if self.chances <= 0:
            self.stop.set()
        return self.stop.is_set()

    def save(self, checkpoint):
        self.stored = save_solution(self.arrays, "owner", checkpoint).model_dump_json()


def in_pieces(own, problem, solver, every, most=30):
    """The answers of all attempts. The last is not stopped."""
    answers, stored = [], None
    while True:
        submission = parse_submission({"problem": problem, "solver": solver})
        checkpoints = Interrupter(own.arrays, stored, every if len(answers) < most else np.inf)
        answers.append(run(submission.problem, submission.solver, stop=checkpoints.stop, checkpoints=checkpoints))
        if not checkpoints.stop.is_set():
            return answers
        stored = checkpoints.stored


@pytest.mark.parametrize(
    ("problem", "solver"),
    [
        (LASSO, {"method": "ista"}),
        (LASSO, {"method": "fista"}),
        (LASSO, {"method": "fista", "momentum": "nesterov", "restart": False, "step": {"rule": "backtracking"}}),
        (LASSO, {"method": "subgradient"}),
        (LOGISTIC, {"method": "ista"}),
        (LOGISTIC, {"method": "fista"}),
        (TERMS, {"method": "subgradient", "step": {"rule": "optimal_fixed", "radius": 1, "lipschitz": 50}}),
        (SMOOTH_TERMS, {"method": "fista"}),
        (COMPLETION, {"method": "fista"}),
        (PATH | {"path": {"count": 3}}, {"method": "fista"}),
    ],
)
def test_a_textbook_method_takes_the_same_steps(own, problem, solver):
    solver |= {"tol": 0, "max_iter": 40}
    whole, pieces = proxserve.solve(problem, solver), in_pieces(own, problem, solver, 7)
    assert len(pieces) > 5
    objectives = {}
    for answer in pieces:
        objectives = {point["iteration"]: point["objective"] for point in answer.points} | objectives
    assert objectives == pytest.approx({point["iteration"]: point["objective"] for point in whole.points}, rel=1e-9)
    assert pieces[-1].result.iterations == whole.result.iterations
    assert pieces[-1].result.objective == pytest.approx(whole.result.objective, rel=1e-9)
    assert "from its checkpoint" in pieces[-1].result.plan[-1]


@pytest.mark.parametrize(
    ("problem", "method", "every"),
    [
        (LASSO | {"lambda_ratio": 0.002}, "auto", 1),
        (LASSO, "admm", 20),
        (LASSO, "proximal_point", 2),
        (LOGISTIC, "auto", 1),
        (LASSO | {"kind": "glm", "loss": "quantile"}, "auto", 1),
        (TERMS, "admm", 50),
        (TERMS, "primal_dual", 100),
        (COMPLETION, "auto", 2),
    ],
)
def test_any_other_method_goes_on_to_the_same_optimum(own, problem, method, every):
    whole, pieces = proxserve.solve(problem, {"method": method}), in_pieces(own, problem, {"method": method}, every, 3)
    assert (len(pieces) > 1, pieces[-1].result.termination) == (True, "optimal")
    assert pieces[-1].result.objective == pytest.approx(whole.result.objective, rel=2e-6)
    assert pieces[1].points[0]["iteration"] == every
    assert pieces[1].points[0]["seconds"] >= pieces[0].points[every]["seconds"]


def test_multipliers_come_back_too(own):
    stop = int(0.9 * proxserve.solve(TERMS, {"method": "admm"}).result.iterations)
    first, second = in_pieces(own, TERMS, {"method": "admm"}, stop, 1)
    from_x_alone = proxserve.solve(TERMS, {"method": "admm", "x0": first.x})
    assert second.result.iterations - stop < from_x_alone.result.iterations


WIDE = sparse.random_array((60, 120_000), density=0.002, rng=1, format="csc")
TALL = random_lasso(3000, 150, lambda_ratio=None, path={"count": 12})


@pytest.mark.parametrize(
    "problem",
    [
        PATH | {"cv": {"folds": 3}},
        PATH | {"path": {"lambdas": [1, 9, 0.5, 3]}},
        PATH
        | {
            "kind": "glm",
            "loss": "multinomial",
            "b": LABELS,
            "cv": {"folds": 3},
            "path": {"count": 4, "min_ratio": 0.2},
        },
        PATH | {"A": WIDE, "b": RNG.standard_normal(60), "standardize": False, "path": {"count": 3, "min_ratio": 0.5}},
        TALL,
        COMPLETION | {"lambda_ratio": None, "cv": {"folds": 3}, "center": True},
    ],
    ids=["cv", "unordered", "classes", "wide", "batched", "scouted"],
)
def test_a_path_keeps_its_finished_lambdas_and_folds(own, problem, short_stretches):
    solver = {"tol": 1e-10}
    whole, pieces = proxserve.solve(problem, solver), in_pieces(own, problem, solver, 2, most=200)
    last = pieces[-1]
    assert 2 < len(pieces) < 200
    assert (last.result.termination, last.result.warnings) == ("optimal", whole.result.warnings)
    assert last.result.lambda_ == pytest.approx(whole.result.lambda_)
    assert np.all(last.path["gaps"] <= 1e-10)
    np.testing.assert_allclose(last.path["objectives"], whole.path["objectives"], rtol=1e-9)
    if whole.x is not None:
        np.testing.assert_allclose(last.path["coefficients"].toarray(), whole.path["coefficients"].toarray(), atol=1e-4)
        np.testing.assert_allclose(last.path["intercepts"], whole.path["intercepts"], atol=1e-4)
    if whole.cv is not None:
        np.testing.assert_allclose(last.cv["scores"], whole.cv["scores"], rtol=1e-4)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.json")), ids=lambda path: path.stem)
def test_every_example_can_be_interrupted(own, example):
    request = json.loads(example.read_text())
    problem, solver = request["problem"], request.get("solver", {})
    whole, last = proxserve.solve(problem, solver).result, in_pieces(own, problem, solver, 3, most=2)[-1].result
    assert last.termination == whole.termination
    assert last.objective == pytest.approx(whole.objective, rel=1e-5, abs=1e-9)
