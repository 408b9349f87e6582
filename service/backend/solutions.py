"""A job's stored solution, and the predictions that it makes."""

import math
from collections import Counter
from typing import Any

import numpy as np

from proxserve.errors import refusal
from proxserve.schema.jobs.predictions import PredictionRequest
from proxserve.schema.jobs.status import Job
from proxserve.solver.answers.prediction import predict
from proxserve.store import solutions
from proxserve.store.store import TenantStore
from service.exports.solutions import json_bytes, public_fields
from service.http.errors import ApiError, found
from service.intake.checking import Intake, Taken

BYTES_PER_VALUE, BYTES_PER_NUMBER = 40, 20
"""In memory while a reply is made; and in the reply."""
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
        field, numbers = _numbers_in_reply(model, asked)
        _require_room(intake, field, numbers)
        predicted = predict(model, asked)
        _require_room(intake, field, numbers + _length_of_labels(predicted["predictions"]) // BYTES_PER_NUMBER)
        return Taken(json_bytes(predicted))
    except FileNotFoundError:
        raise refusal("a dataset was deleted while the request was being answered", "A") from None


def _numbers_in_reply(model: dict[str, Any], asked: PredictionRequest) -> tuple[str, int]:
    """With the field that asks for them. A label counts as one."""
    if asked.A is not None:
        per_row = 1 + len(model["classes"]) if "classes" in model else math.prod(np.shape(model.get("x", ()))[1:])
        return "A", per_row * math.prod(asked.A.shape[:1])
    if asked.top is not None:
        return "top", 2 * min(asked.top, len(model.get("col_ids", ())))
    return "rows", len(asked.rows)


def _length_of_labels(predicted: Any) -> int:
    """The bytes by which they are longer than numbers. Until it is written, a repeated label is held only once."""
    if not isinstance(predicted, list):
        return 0
    labels = Counter(each["col"] if isinstance(each, dict) else each for each in predicted)
    return sum(count * max(len(json_bytes(label)) - BYTES_PER_NUMBER, 0) for label, count in labels.items())


def _require_room(intake: Intake, field: str, count: int) -> None:
    if count > (limit := intake.limits.max_predictions):
        raise refusal(
            f"the reply would be as long as {count:,} values, above the limit of {limit:,}; ask in parts", field
        )
    intake.weigh(BYTES_PER_VALUE * count)
