"""Predictions from a job's fitted model."""

from fastapi import APIRouter, Request, Response

from proxserve.schema.jobs.predictions import Predictions
from service.backend.resources import BackendDependency
from service.backend.solutions import predictions
from service.http.errors import documented

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_BODY = {
    "required": True,
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/PredictionRequest"}}},
}


@router.post(
    "/{job_id}/predict",
    response_model=Predictions,
    responses=documented(400, 404, 409, 413, 415),
    openapi_extra={"requestBody": _BODY},
)
async def get_predictions(job_id: str, request: Request, backend: BackendDependency) -> Response:
    """A regression on new rows; entries of a completed matrix; or the highest unobserved entries of one of its rows."""
    return Response((await backend.take_in(request, predictions, job_id=job_id)).reply(), media_type="application/json")
