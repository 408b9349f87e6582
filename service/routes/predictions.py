"""Predictions from a job's fitted model."""

import math
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from proxserve.errors import refusal
from proxserve.prediction import predict
from proxserve.schema.predictions import PredictionRequest, Predictions
from service.backend import BackendDependency
from service.errors import ApiError, documented
from service.intake import Intake
from service.replies import json_reply
from service.routes.solutions import load_model

BYTES_PER_VALUE = 40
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

    def answer(intake: Intake, document: Any) -> Response:
        job = backend.job(job_id)
        if job.kind not in MODELS:
            raise ApiError(409, f"a {job.kind} job has no model to predict with; these kinds do: {', '.join(MODELS)}")
        model = load_model(backend, job)
        try:
            asked = intake.parse(PredictionRequest, document)
            intake.weigh(BYTES_PER_VALUE * _values_in_reply(model, asked, backend.limits.max_predictions))
            return json_reply(predict(model, asked))
        except FileNotFoundError:
            raise refusal("a dataset was deleted while the request was being answered", "A") from None

    return await backend.take_in(request, answer)


def _values_in_reply(model: dict[str, Any], asked: PredictionRequest, limit: int) -> int:
    if asked.A is not None:
        per_row = 1 + len(model["classes"]) if "classes" in model else math.prod(np.shape(model.get("x", ()))[1:])
        field, count = "A", per_row * math.prod(asked.A.shape[:1])
    elif asked.top is not None:
        field, count = "top", 2 * min(asked.top, len(model.get("col_ids", ())))
    else:
        field, count = "rows", len(asked.rows)
    if count > limit:
        raise refusal(f"the reply would have {count:,} values, above the limit of {limit:,}; ask in parts", field)
    return count
