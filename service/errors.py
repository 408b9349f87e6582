"""Every failure leaves as RFC 9457 problem details."""

import errno
import logging
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from proxserve.errors import Fault, InvalidInput, quote
from proxserve.schema.base import faults_from
from proxserve.schema.jobs import ProblemDetails
from proxserve.store.connection import NewerFormat

PROBLEM_JSON = "application/problem+json"
RETRY_AFTER_SECONDS = 2

log = logging.getLogger(__name__)


class ApiError(Exception):
    def __init__(self, status: int, detail: str, pointer: str | None = None) -> None:
        """`pointer` is the place at fault; the empty string is the body as a whole."""
        self.problem = ProblemDetails.of(status, detail, () if pointer is None else [Fault(pointer, detail)])


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Error responses of a route, for the OpenAPI document."""
    schema = {"$ref": "#/components/schemas/ProblemDetails"}
    return {
        status: {"description": ProblemDetails.of(status, "").title, "content": {PROBLEM_JSON: {"schema": schema}}}
        for status in statuses
    }


def install_error_handlers(app: FastAPI) -> None:
    expected = ApiError, InvalidInput, RequestValidationError, HTTPException, ClientDisconnect
    for kind in (*expected, RedisError, OSError, MemoryError, NewerFormat, Exception):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    problem = _problem(request, error)
    headers: Mapping[str, str] = getattr(error, "headers", None) or {}
    if problem.status == 503:
        headers = {"Retry-After": str(RETRY_AFTER_SECONDS)}
    return Response(problem.model_dump_json(), problem.status, headers, PROBLEM_JSON)


def _problem(request: Request, error: Exception) -> ProblemDetails:
    match error:
        case ApiError():
            return error.problem
        case InvalidInput():
            return ProblemDetails.of_refusal(error)
        case RequestValidationError():
            return ProblemDetails.of_refusal(InvalidInput(*faults_from(error.errors())))
        case HTTPException():
            return ProblemDetails.of(error.status_code, f"{error.detail}: {request.method} {quote(request.url.path)}")
        case ClientDisconnect():
            return ProblemDetails.of(400, "the connection closed before the body was complete")
        case RedisError():
            log.warning("the store is unavailable: %s", error)
            return ProblemDetails.of(503, "the job store is unavailable; try again shortly")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT):
            return ProblemDetails.of(507, "the server's disk is full; nothing was stored")
        case MemoryError():
            return ProblemDetails.of(413, "the server has too little memory for this request")
        case NewerFormat():
            return ProblemDetails.of(500, str(error))
    log.error("%s %r failed", request.method, request.url.path, exc_info=error)
    return ProblemDetails.of(500, "the server failed; its log has the details")
