"""Solving in the calling process."""

from collections.abc import Mapping
from typing import Any

from proxserve.schema.submission import parse_submission
from proxserve.solver.answer import Answer
from proxserve.solver.run import run


def solve(problem: Mapping[str, Any], solver: Mapping[str, Any] | None = None) -> Answer:
    """Solve `problem` as the service would. Array fields also take NumPy and SciPy arrays.

    Raises `InvalidInput`, with the pointers that the API would give, when the request is refused.
    """
    submission = parse_submission({"problem": dict(problem), "solver": dict(solver or {})})
    return run(submission.problem, submission.solver)
