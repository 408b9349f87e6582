"""Every failure leaves as RFC 9457 problem details."""

import errno
import logging
from collections.abc import Mapping
from typing import Any, Self, TypeVar

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from redis.exceptions import OutOfMemoryError, ResponseError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from proxserve.errors import Fault, InvalidInput, quote
from proxserve.schema.base import faults_from
from proxserve.schema.jobs.status import ProblemDetails
from proxserve.schema.limits import Limits
from proxserve.store.admission import KeyReused, TooManyJobs
from proxserve.store.blobs import OverQuota
from proxserve.store.bucket import BucketUnavailable
from proxserve.store.connection import NewerFormat
from proxserve.store.integrity import DamagedBlob

PROBLEM_JSON = "application/problem+json"
RETRY_AFTER_SECONDS = 2

log = logging.getLogger(__name__)
Value = TypeVar("Value")


class ApiError(Exception):
    def __init__(
        self, status: int, detail: str, pointer: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        """`pointer` is the place at fault; the empty string is the body as a whole."""
        self.problem = ProblemDetails.of(status, detail, () if pointer is None else [Fault(pointer, detail)])
        self.headers = headers

    @classmethod
    def of(cls, problem: ProblemDetails) -> Self:
        error = cls(problem.status, problem.detail)
        error.problem = problem
        return error


def found(value: Value | None, kind: str, identifier: str) -> Value:
    if not value:
        raise ApiError(404, f"there is no {kind} {quote(identifier)}")
    return value


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Error responses of a route, for the OpenAPI document."""
    schema = {"$ref": "#/components/schemas/ProblemDetails"}
    return {
        status: {"description": ProblemDetails.of(status, "").title, "content": {PROBLEM_JSON: {"schema": schema}}}
        for status in statuses
    }


def install_error_handlers(app: FastAPI) -> None:
    expected = ApiError, InvalidInput, RequestValidationError, HTTPException, ClientDisconnect
    refused = KeyReused, TooManyJobs, OverQuota
    for kind in (*expected, *refused, RedisError, BucketUnavailable, OSError, MemoryError, NewerFormat, Exception):
        app.add_exception_handler(kind, _respond)


def problem_reply(problem: ProblemDetails, headers: Mapping[str, str] | None = None) -> Response:
    retry = {"Retry-After": str(RETRY_AFTER_SECONDS)} if problem.status in (429, 503) else {}
    return Response(problem.model_dump_json(), problem.status, {**retry, **(headers or {})}, PROBLEM_JSON)


async def _respond(request: Request, error: Exception) -> Response:
    return problem_reply(_problem(request, error), getattr(error, "headers", None))


def _problem(request: Request, error: Exception) -> ProblemDetails:
    match error:
        case RequestValidationError():
            return ProblemDetails.of_refusal(InvalidInput(*faults_from(error.errors())))
        case HTTPException():
            return ProblemDetails.of(error.status_code, f"{error.detail}: {request.method} {quote(request.url.path)}")
        case ClientDisconnect():
            return ProblemDetails.of(400, "the connection closed before the body was complete")
    return problem_of(error, request.app.state.shared.store.limits)


def problem_of(error: Exception, limits: Limits) -> ProblemDetails:
    match error:
        case ApiError():
            return error.problem
        case InvalidInput():
            return ProblemDetails.of_refusal(error)
        case KeyReused():
            detail = "this Idempotency-Key came with another request before; use a new key for each request"
            return ProblemDetails.of(422, detail, [Fault("/header/idempotency-key", detail)])
        case TooManyJobs():
            return ProblemDetails.of(429, f"{error}; try again when some have ended")
        case OverQuota():
            limit = f"{limits.max_stored_bytes:,} stored bytes"
            return ProblemDetails.of(413, f"this would take you above your limit of {limit}; delete jobs or datasets")
        case BucketUnavailable():
            log.warning("the bucket is unavailable: %s", error)
            return ProblemDetails.of(503, "the store of arrays is unavailable; try again shortly")
        case ResponseError() if "No space left" in str(error) or isinstance(error, OutOfMemoryError):
            log.warning("the store is full: %s", error)
            return ProblemDetails.of(507, "the job store's disk or memory is full; nothing was stored")
        case RedisError():
            log.warning("the store is unavailable: %s", error)
            return ProblemDetails.of(503, "the job store is unavailable; try again shortly")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT):
            return ProblemDetails.of(507, "the server's disk is full; nothing was stored")
        case MemoryError():
            return ProblemDetails.of(413, "the server has too little memory for this request")
        case NewerFormat() | DamagedBlob():
            log.error("%s", error)
            return ProblemDetails.of(500, str(error))
    log.error("the request failed", exc_info=error)
    return ProblemDetails.of(500, "the server failed; its log has the details")
