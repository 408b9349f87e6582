"""Giving each request an id, a line in the log, and its place in the metrics."""

import asyncio
import logging
import re
import secrets
from http import HTTPMethod
from time import perf_counter

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from proxserve.errors import shorten
from proxserve.runtime.logs import add_labels, labelled
from proxserve.schema.jobs.status import ProblemDetails
from service.http.errors import problem_reply

_USABLE_ID = re.compile(r"[\w.:=@/+-]{1,128}", re.ASCII)
_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10, 60)

log = logging.getLogger(__name__)


class RequestLog:
    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._count = Counter(
            "proxserve_http_requests", "Answered by this process.", ("method", "route", "status"), registry=registry
        )
        self._seconds = Histogram(
            "proxserve_http_request_seconds",
            "Until the reply is complete, with any wait that was asked for.",
            ("method", "route"),
            buckets=_BUCKETS,
            registry=registry,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _USABLE_ID.fullmatch(given) else f"req_{secrets.token_hex(12)}"
        status, began = 0, perf_counter()

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                stamps = (b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")
                status, message["headers"] = message["status"], [*message["headers"], *stamps]
            await send(message)

        with labelled(request_id=request_id):
            try:
                await self._app(scope, receive, stamped)
            except asyncio.CancelledError:
                if status:
                    raise
                # The time for open requests is up. Uvicorn's own 500 would tell the client not to try again.
                stopping = ProblemDetails.of(503, "the server is stopping; send the request again")
                await problem_reply(stopping, {"Connection": "close"})(scope, receive, stamped)
            except Exception:
                if status != 500:  # Otherwise the error handler has answered, and logged it with the request's id.
                    raise
            finally:
                self._record(scope, status, perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        """By its route and ids, not its URL, in which a client may have put a key."""
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "OTHER"
        route = getattr(scope.get("route"), "path", "other")
        self._count.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)
        ids = {name: shorten(value) for name, value in scope.get("path_params", {}).items()}
        add_labels(**ids, method=method, route=route, status=status, seconds=round(seconds, 6))
        log.info("%s %s: %d", method, route, status)
