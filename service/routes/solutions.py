"""A job's solution, as JSON, npz or CSV."""

from typing import Annotated, Any, Literal, get_args

from fastapi import APIRouter, Header, Query, Response

from proxserve.schema.jobs.solutions import Solution
from proxserve.schema.jobs.status import Job
from service.backend.resources import Backend, BackendDependency
from service.backend.solutions import load_model, load_solution
from service.exports import tables
from service.exports.solutions import solution_pieces
from service.http.errors import ApiError, documented
from service.http.replies import csv_reply, download, json_reply, negotiate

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
    for_prediction: Annotated[
        bool, Query(description="Also what only predictions need, for a client to make them.")
    ] = False,
    accept: Annotated[str | None, Header(include_in_schema=False)] = None,
) -> Response:
    """The solution, in the `format` given or the one that `Accept` prefers."""
    wanted = asked or negotiate(accept, get_args(SolutionFormat))
    return await backend.offload(lambda: _solution_reply(backend, backend.job(job_id), wanted, table, for_prediction))


def _solution_reply(backend: Backend, job: Job, wanted: SolutionFormat, table: Table, is_whole: bool) -> Response:
    solution = (load_model if is_whole else load_solution)(backend.store, job)
    if wanted == "json":
        return json_reply(solution, headers={"Vary": "Accept"})
    if wanted == "csv" and table == "constraints":
        return csv_reply(job.id, _row_table(job, solution))
    return download(solution_pieces(solution, wanted), job.id, wanted)


def _row_table(job: Job, solution: dict[str, Any]) -> tables.Table:
    if job.kind != "quadratic_program" or "dual" not in solution:
        raise ApiError(422, "only a quadratic_program that has duals has a table of constraints", "/query/table")
    return tables.Table(("name", "dual"), tables.named_rows(solution.get("row_names"), solution["dual"]))
