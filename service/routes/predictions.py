"""Predictions from a job's fitted model."""

from fastapi import APIRouter, Request, Response

from proxserve.errors import refusal
from proxserve.prediction import predict
from proxserve.schema.base import parse
from proxserve.schema.predictions import PredictionRequest, Predictions
from service.backend import BackendDependency
from service.bodies import HEAVY_BODY_BYTES, parse_json, read_json_body
from service.errors import ApiError, documented
from service.intake import context_for
from service.replies import json_reply
from service.routes.solutions import load_model

MODELS = ("least_squares", "lasso", "glm", "matrix_completion")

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
    body = await read_json_body(request, backend.limits.max_body_bytes)

    def answer() -> Response:
        job = backend.job(job_id)
        if job.kind not in MODELS:
            raise ApiError(409, f"a {job.kind} job has no model to predict with; these kinds do: {', '.join(MODELS)}")
        model = load_model(backend, job)
        try:
            asked = parse(PredictionRequest, parse_json(body), context_for(backend.store, backend.limits))
            return json_reply(predict(model, asked))
        except FileNotFoundError:
            raise refusal("a dataset was deleted while the request was being answered", "A") from None

    return await backend.offload(answer, heavy=len(body) > HEAVY_BODY_BYTES)
