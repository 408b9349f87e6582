"""A job's solution, as JSON, npz or CSV."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Annotated, Any, Literal, get_args

import numpy as np
from fastapi import APIRouter, Header, Query, Response

from proxserve.schema.jobs import Job
from proxserve.schema.solutions import Solution
from proxserve.store import solutions
from service.backend import Backend, BackendDependency, found
from service.errors import ApiError, documented
from service.replies import csv_reply, json_reply, negotiate, npz_reply

SolutionFormat = Literal["json", "npz", "csv"]
Table = Literal["variables", "constraints"]

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_OTHER_FORMATS = {
    "application/x-npz": {"schema": {"type": "string", "format": "binary"}},
    "text/csv": {"schema": {"type": "string"}},
}


@router.get(
    "/{job_id}/solution", response_model=Solution, responses={200: {"content": _OTHER_FORMATS}, **documented(404, 409)}
)
async def get_solution(
    job_id: str,
    backend: BackendDependency,
    asked: Annotated[SolutionFormat | None, Query(alias="format")] = None,
    table: Annotated[Table, Query(description="In CSV: the variables, or a program's constraints.")] = "variables",
    accept: Annotated[str | None, Header(include_in_schema=False)] = None,
) -> Response:
    """The solution, in the `format` given or the one that `Accept` prefers."""
    wanted = asked or negotiate(accept, get_args(SolutionFormat))
    return await backend.offload(lambda: _solution_reply(backend, backend.job(job_id), wanted, table))


def _solution_reply(backend: Backend, job: Job, wanted: SolutionFormat, table: Table) -> Response:
    solution = load_solution(backend, job)
    match wanted:
        case "npz":
            return npz_reply(job.id, dict(solutions.flattened(solution)))
        case "csv":
            return csv_reply(job.id, *(_table(solution) if table == "variables" else _row_table(job, solution)))
    return json_reply(solution, headers={"Vary": "Accept"})


def _table(solution: dict[str, Any]) -> tuple[Sequence[Any], Iterable[Sequence[Any]]]:
    if "U" in solution:
        return _factor_table(solution)
    x = solution["x"]
    if x.ndim == 2 and "loss" not in solution:
        return ("row", "column", "x"), (
            (i, j, value) for i, row in enumerate(x.tolist()) for j, value in enumerate(row)
        )
    names = solution.get("feature_names") or range(len(x))
    rows = ((name, *row) for name, row in zip(names, x.reshape(len(x), -1).tolist(), strict=True))
    intercept = [("(intercept)", *np.ravel(solution["intercept"]).tolist())] if "intercept" in solution else []
    return ("name", *(["x"] if x.ndim == 1 else solution.get("classes") or range(x.shape[1]))), chain(rows, intercept)


def _row_table(job: Job, solution: dict[str, Any]) -> tuple[Sequence[Any], Iterable[Sequence[Any]]]:
    if job.kind != "quadratic_program" or "dual" not in solution:
        raise ApiError(422, "only a quadratic_program that has duals has a table of constraints", "/query/table")
    dual = solution["dual"].tolist()
    return ("name", "dual"), zip(solution.get("row_names") or range(len(dual)), dual, strict=True)


def _factor_table(solution: dict[str, Any]) -> tuple[Sequence[Any], Iterable[Sequence[Any]]]:
    """A line for s, with the mean as its effect, and one for each row and each column of the matrix."""

    def lines() -> Iterator[Sequence[Any]]:
        yield "s", None, solution.get("mean", 0.0), *solution["s"].tolist()
        for side, factor in ("row", solution["U"]), ("col", solution["Vt"].T):
            effects = solution.get(f"{side}_effects", np.zeros(len(factor))).tolist()
            for label, effect, row in zip(solution[f"{side}_ids"], effects, factor.tolist(), strict=True):
                yield side, label, effect, *row

    return ("part", "id", "effect", *range(solution["rank"])), lines()


def load_solution(backend: Backend, job: Job) -> dict[str, Any]:
    """The fields of `Solution`, with NumPy arrays in place of lists."""
    return {name: value for name, value in load_model(backend, job).items() if name in Solution.model_fields}


def load_model(backend: Backend, job: Job) -> dict[str, Any]:
    """Also what only predictions need."""
    if job.result is None:
        raise ApiError(409, f"the job is {job.status} and has no solution")
    stored = found(backend.store.jobs.solution(job.id), "job", job.id)
    try:
        return solutions.load_solution(backend.store.arrays, stored)
    except FileNotFoundError:
        backend.job(job.id)  # A 404 if the job was deleted just now.
        raise
