"""A job's solution, as JSON, npz or CSV."""

from itertools import chain
from typing import Annotated, Any, Literal, get_args

from fastapi import APIRouter, Header, Query, Response

from proxserve.schema.jobs import Job
from proxserve.schema.results import Solution
from service.backend import Backend, BackendDependency, found
from service.errors import ApiError, documented
from service.replies import csv_reply, json_reply, negotiate, npz_reply

SolutionFormat = Literal["json", "npz", "csv"]

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_OTHER_FORMATS = {
    "application/x-npz": {"schema": {"type": "string", "format": "binary"}},
    "text/csv": {"schema": {"type": "string"}},
}


@router.get(
    "/{job_id}/solution", response_model=Solution, responses={200: {"content": _OTHER_FORMATS}, **documented(404, 409)}
)
def get_solution(
    job_id: str,
    backend: BackendDependency,
    asked: Annotated[SolutionFormat | None, Query(alias="format")] = None,
    accept: Annotated[str | None, Header(include_in_schema=False)] = None,
) -> Response:
    """The solution, in the `format` given or the one that `Accept` prefers."""
    job = backend.job(job_id)
    if job.result is None:
        raise ApiError(409, f"the job is {job.status} and has no solution")
    solution = load_solution(backend, job)
    match asked or negotiate(accept, get_args(SolutionFormat)):
        case "npz":
            return npz_reply(job.id, solution)
        case "csv" if solution["x"].ndim == 2:
            cells = ((i, j, value) for i, row in enumerate(solution["x"].tolist()) for j, value in enumerate(row))
            return csv_reply(job.id, ("row", "column", "x"), cells)
        case "csv":
            names = solution.get("feature_names") or range(solution["x"].size)
            intercept = [("(intercept)", solution["intercept"])] if "intercept" in solution else []
            return csv_reply(job.id, ("name", "x"), chain(zip(names, solution["x"].tolist(), strict=True), intercept))
    return json_reply(solution, headers={"Vary": "Accept"})


def load_solution(backend: Backend, job: Job) -> dict[str, Any]:
    """The fields of `Solution`, with NumPy arrays in place of lists."""
    stored = found(backend.store.jobs.solution(job.id), "job", job.id)
    try:
        arrays = {name: backend.store.arrays.load(array) for name, array in stored.arrays.items()}
    except FileNotFoundError:
        backend.job(job.id)  # A 404 if the job was deleted just now.
        raise
    return arrays | stored.model_dump(exclude={"arrays"}, exclude_none=True)
