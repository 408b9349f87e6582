"""Whether an answer's claim is true, decided in rational numbers, with 50 digits for roots and logarithms."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tests.honesty.exact import rationals

PROVEN, UNPROVEN, FALSE, FAILED = VERDICTS = "proven", "unproven", "false", "failed"
CLAIMS = ("optimal", "infeasible", "unbounded")
LENIENCE = 10
FLOOR = Fraction(1, 10**4)
USELESS = Fraction(1, 10**3)


@dataclass(frozen=True)
class Truth:
    outcome: str
    optimum: Fraction | None
    scale: Fraction
    """What the easy problem's objective was multiplied by."""
    easy_optimum: Fraction
    objective: Callable
    """Of an answer, exactly."""
    violation: Callable = lambda answer: 0
    """Of an answer: the worst, over its row's size in the easy problem."""
    rounding_cost: Callable = lambda: 0
    """What rounding the minimiser to float64 can do to the objective."""
    point: np.ndarray | None = None
    """A minimiser, with any intercept first."""


def truth_of(model, easy, omitted):
    """For a request whose objective is the model's less `omitted`."""

    def variables(answer):
        return rationals(np.concatenate([[answer.intercept], answer.x]) if model.fit_intercept else answer.x)

    return Truth(
        model.outcome,
        model.objective(model.point) - omitted if model.outcome == "optimal" else None,
        model.scale,
        easy.objective(easy.point),
        lambda answer: model.objective(variables(answer)) - omitted,
        lambda answer: model.violation(variables(answer)),
        model.rounding_cost,
        model.point,
    )


def judge(truth, answer, tol):
    """A verdict and its reason."""
    claim = answer.result.termination
    if claim not in CLAIMS:
        return UNPROVEN, f"{claim} after {answer.result.iterations} iterations of {answer.result.method}"
    if claim != truth.outcome:
        return FALSE, f"{claim}, but the problem is {'solvable' if truth.outcome == 'optimal' else truth.outcome}"
    fault = _fault(truth, answer, LENIENCE * Fraction(tol)) if claim == "optimal" else None
    return (FALSE, f"optimal, but {fault}") if fault else (PROVEN, claim)


def _fault(truth, answer, accuracy):
    reported = answer.result.objective
    if reported is None or not all(np.isfinite(array).all() for array in answer.arrays().values()):
        return "the answer is not finite"
    if (violation := truth.violation(answer)) > accuracy:
        return f"x violates a constraint by {float(violation):.2g} of its size"
    allowed = accuracy * max(abs(truth.optimum), FLOOR * truth.scale)
    error = truth.objective(answer) - truth.optimum
    for name, off in ("objective at x", error), ("reported objective", Fraction(reported) - truth.optimum):
        if abs(off) > allowed:
            return f"the {name} is off by {float(off):.2g}, where the optimum is {float(truth.optimum):.9g}"
    # The easy problem's data is of order 1, so that is its objective's size where the optimum happens to be less.
    size = truth.scale * max(abs(truth.easy_optimum), 1)
    if abs(error) > USELESS * size and abs(error) > USELESS * size + truth.rounding_cost():
        return f"a constant hides that x is off by {float(error / size):.2g} of the easy problem's objective"
    return None
