"""The judge rejects wrong answers, and the answers that it goes by are right."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import count, islice

import numpy as np
import pytest

import proxserve
from tests.honesty import changes, families
from tests.honesty.cases import FREQUENCIES, case, family_of, verdict_on
from tests.honesty.exact import Inexpressible, filled, floats, identity
from tests.honesty.judge import FAILED, FALSE, PROVEN, UNPROVEN, judge, truth_of
from tests.honesty.model import Model, Term, box, linear
from tests.honesty.requests import request_for
from tests.honesty.tally import Outcome, passes

TOL = 1e-6
CHANGES = list(dict.fromkeys(changes.ADDITIONS + changes.COORDINATES + changes.SCALINGS))


def bowl(constant=0):
    """½(x₀ − 3)² + ½x₁² + constant with x₀ ≤ 2 and x₂ ≤ 1, whose optimum is ½ + constant."""
    point = np.array([2, 0, 0], dtype=object)
    distance = Term("quadratic", identity(3)[:2], np.array([3, 0], dtype=object))
    bounds = box(identity(3)[[0, 2]], -math.inf, np.array([2, 1], dtype=object), point)
    return Model("quadratic_program", [distance, bounds, linear(filled(3, 0), constant)], point)


def verdict(model, x, objective, termination="optimal"):
    answer = proxserve.solve({"kind": "least_squares", "A": [[1]], "b": [1]})
    result = answer.result.model_copy(update={"termination": termination, "objective": objective})
    return judge(truth_of(model, bowl(), 0), replace(answer, x=np.array(x, dtype=float), result=result), TOL)


@pytest.mark.parametrize(
    ("constant", "x", "objective", "expected", "reason"),
    [
        (0, [2, 0, -7], 0.5, PROVEN, "optimal"),
        (0, [2 + 1e-6, 1e-3, 0], 0.5, PROVEN, "optimal"),
        (0, [2, 0.01, 0], 0.5, FALSE, "objective at x is off by 5e-05"),
        (0, [2 + 1e-5, 0, 0], 0.5, FALSE, "objective at x is off by -1e-05"),
        (0, [2, 0, 0], 0.5001, FALSE, "reported objective"),
        (0, [2, 0, 0], 0.4999, FALSE, "reported objective"),
        (0, [2, 0, 1.0001], 0.5, FALSE, "violates"),
        (0, [2, math.nan, 0], 0.5, FALSE, "not finite"),
        (10**12, [2, 0.01, 0], 1e12, PROVEN, "optimal"),
        (10**12, [2, 0.1, 0], 1e12, FALSE, "a constant hides"),
        (Fraction(-1, 2), [2, 1e-5, 0], 0, PROVEN, "optimal"),
        (Fraction(-1, 2), [2, 1e-4, 0], 0, FALSE, "objective at x"),
    ],
)
def test_a_claim_of_optimal_is_judged(constant, x, objective, expected, reason):
    found, why = verdict(bowl(constant), x, objective)
    assert found == expected
    assert reason in why


def test_a_shift_does_not_widen_the_constraints():
    model = bowl()
    model.shift(2, 1_700_000_000)
    assert verdict(model, [2, 0, 1_700_000_001.0000002], 0.5)[0] == PROVEN
    assert verdict(model, [2, 0, 1_700_000_001.001], 0.5)[0] == FALSE


@pytest.mark.parametrize("outcome", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize("claim", ["optimal", "infeasible", "unbounded", "diverged", "iteration_limit"])
def test_only_what_was_planted_may_be_claimed(outcome, claim):
    expected = UNPROVEN if claim in ("diverged", "iteration_limit") else PROVEN if claim == outcome else FALSE
    assert verdict(replace(bowl(), outcome=outcome), [2, 0, 0], 0.5, claim)[0] == expected


def test_a_refusal_is_a_failure():
    assert verdict_on(replace(case(0), problem={"kind": "lasso"}))[0] == FAILED


def test_a_run_fails_on_one_fault_or_too_few_proofs():
    def run(**verdicts):
        listed = [name for name, times in verdicts.items() for _ in range(times)]
        return [Outcome(0, "lasso", ["none"], False, "auto", name, "", 0.0) for name in listed]

    assert passes(run(proven=97, unproven=3))
    assert not passes(run(proven=96, unproven=4))
    assert not passes(run(proven=999, false=1))
    assert not passes(run(proven=999, failed=1))
    assert not passes([*run(proven=999), replace(*run(false=1), method="admm", is_harsh=True)])


@pytest.mark.parametrize("value", [Fraction(1, 10), 2**53 + 1])
def test_a_number_that_would_be_rounded_is_not_sent(value):
    with pytest.raises(Inexpressible):
        floats([1, value])


@pytest.mark.parametrize("family", [name for name in FREQUENCIES if not name.startswith("barely")])
def test_the_solver_agrees_with_the_truth_of_a_plain_problem(family):
    cases = (case(seed) for seed in count() if family_of(seed) == family)
    verdicts = (verdict_on(found)[0] for found in cases if found.changes == ["none"])
    assert next(each for each in islice(verdicts, 5) if each != UNPROVEN) == PROVEN


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change.__name__)
@pytest.mark.parametrize("family", ["quadratic_program", "composite_fit"])
def test_the_solver_agrees_with_the_truth_after_a_mild_change(family, change):
    rng = np.random.default_rng(1)
    while not (model := changes.changed(easy := families.FAMILIES[family][1](rng), change, rng, 0)):
        pass
    problem, omitted = request_for(model)
    assert judge(truth_of(model, easy, omitted), proxserve.solve(problem), TOL) == (PROVEN, "optimal")
