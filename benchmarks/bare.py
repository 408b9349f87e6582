"""FISTA without what surrounds it, and its iteration beside its two products."""

from collections import deque
from itertools import islice
from typing import Any

import numpy as np

from benchmarks.report import Finding, print_header, print_row
from benchmarks.timing import median_seconds, milliseconds
from proxserve import solve
from proxserve.schema.jobs.submission import parse_submission
from proxserve.schema.kinds.regressions import Lasso
from proxserve.solver.answers.trace import Trace
from proxserve.solver.control import Control
from proxserve.solver.driver.context import Setting
from proxserve.solver.kinds.regression.family import Sample
from proxserve.solver.kinds.regression.lasso import LassoFamily

ROWS, COLUMNS, ITERATIONS = 4000, 8000, 40


def bare_solve(problem: dict[str, Any], solver: dict[str, Any]) -> None:
    """The same states of a lasso as a job goes through, and nothing done with them."""
    asked = parse_submission({"problem": problem, "solver": solver})
    lasso, options = asked.problem, asked.solver
    assert isinstance(lasso, Lasso)
    family = LassoFamily(
        lasso, Sample.of(lasso), Setting(options, "fista", options.max_iter, Control(), print, Trace())
    )
    deque(islice(family.states(problem["lambda"], family.start), options.max_iter + 1), maxlen=0)


def _iteration(order: Any) -> float:
    """λ is so small that x is dense, and no product can skip a column."""
    rng = np.random.default_rng(0)
    A, b, x = np.asarray(rng.standard_normal((ROWS, COLUMNS)), order=order), rng.standard_normal(ROWS), np.ones(COLUMNS)
    step = 0.9 / (np.sqrt(ROWS) + np.sqrt(COLUMNS)) ** 2
    solver = {"method": "fista", "restart": False, "step": {"size": step}, "tol": 0, "max_iter": ITERATIONS + 1}
    ours, products = [], []
    for _ in range(5):
        points = solve({"kind": "lasso", "A": A, "b": b, "lambda": 1e-3}, solver).points
        ours += np.diff([point["seconds"] for point in points[1:-1]]).tolist()
        products += median_seconds(lambda: A @ x @ A, fewest=ITERATIONS)
    own, floor = float(np.median(ours)), float(np.median(products))
    print_row(f"{ROWS:,} × {COLUMNS:,}, order {order}", milliseconds(own), milliseconds(floor), f"{own / floor:.2f}")
    return own / floor


def report() -> list[Finding]:
    print_header("Textbook FISTA", "An iteration, ms", "Ax and Aᵀy, ms", "Ratio")
    return [Finding("A FISTA iteration, over its two products", max(map(_iteration, "CF")), 1.15, is_cost=True)]
