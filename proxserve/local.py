"""Solving in the calling process."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from proxserve.schema.jobs.submission import parse_submission
from proxserve.solver.answers.answer import Answer
from proxserve.solver.run import run

if TYPE_CHECKING:
    from proxserve.datasets.files import Files


def solve(
    problem: Mapping[str, Any], solver: Mapping[str, Any] | None = None, *, files: "Files | None" = None
) -> Answer:
    """Solve `problem` as the service would. Array fields also take NumPy and SciPy arrays.

    `{"dataset": ID}` refers to a file that was added to `files`.
    Raises `InvalidInput`, with the pointers that the API would give, when the request is refused.
    """
    context = None if files is None else files.context()
    submission = parse_submission({"problem": dict(problem), "solver": dict(solver or {})}, context)
    return run(submission.problem, submission.solver)
