"""A job's stored solution, and the predictions that it makes."""

import math
from typing import Any

import numpy as np

from proxserve.errors import refusal
from proxserve.prediction import predict
from proxserve.schema.jobs import Job
from proxserve.schema.predictions import PredictionRequest
from proxserve.store import solutions
from proxserve.store.store import TenantStore
from service.errors import ApiError, found
from service.exports import json_bytes, public_fields
from service.intake import Intake, Taken

BYTES_PER_VALUE = 40
MODELS = ("least_squares", "lasso", "glm", "matrix_completion")


def load_solution(store: TenantStore, job: Job) -> dict[str, Any]:
    """The fields of `Solution`, with NumPy arrays in place of lists."""
    return public_fields(load_model(store, job))


def load_model(store: TenantStore, job: Job) -> dict[str, Any]:
    """Also what only predictions need."""
    if job.result is None:
        raise ApiError(409, f"the job is {job.status} and has no solution")
    stored = found(store.jobs.solution(job.id), "job", job.id)
    try:
        return solutions.load_solution(store.arrays, stored)
    except FileNotFoundError:
        found(store.jobs.get(job.id), "job", job.id)  # A 404 if it was deleted just now.
        raise


def predictions(intake: Intake, document: Any, job_id: str) -> Taken:
    job = found(intake.store.jobs.get(job_id), "job", job_id)
    if job.kind not in MODELS:
        raise ApiError(409, f"a {job.kind} job has no model to predict with; these kinds do: {', '.join(MODELS)}")
    model = load_model(intake.store, job)
    try:
        asked = intake.parse(PredictionRequest, document)
        intake.weigh(BYTES_PER_VALUE * _values_in_reply(model, asked, intake.limits.max_predictions))
        return Taken(json_bytes(predict(model, asked)))
    except FileNotFoundError:
        raise refusal("a dataset was deleted while the request was being answered", "A") from None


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
