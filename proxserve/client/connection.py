"""Requests to one server, sent again until they are answered."""

import random
import re
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import aclosing, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
from httpx_sse import ServerSentEvent
from pydantic import ValidationError

from proxserve.client.channels import Channel
from proxserve.client.errors import ServiceError, Unreachable, error_for
from proxserve.client.payloads import Payload
from proxserve.errors import quote
from proxserve.schema.base import Parsed
from proxserve.schema.jobs.status import ProblemDetails

PASSING_STATUSES = (429, 502, 503, 504)
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.2, 10.0
LONGEST_RETRY_AFTER_SECONDS = 120.0
CONNECT_SECONDS = 10.0
HELD_SECONDS = 30
"""The longest that a healthy server is silent on purpose: in a wait, or between the events of a stream."""
INTAKE_SECONDS = 900.0
"""A server reads a large body through before it answers."""


class Connection:
    """Every request of the client is safe to repeat: those that make something carry an idempotency key."""

    def __init__(
        self, open_channel: Callable[..., Channel], url: str, api_key: str | None, timeout: float, retries: int
    ) -> None:
        base, key = _server_url(url), (api_key or "").strip()
        if not re.fullmatch("[!-~]*", key):
            raise ValueError("an API key has only visible ASCII characters")
        self.url = str(base.copy_with(username=None, password=None)).rstrip("/")
        self.channel = open_channel(base_url=base, headers={"Authorization": f"Bearer {key}"} if key else None)
        self._timeout, self._retries, self._has_answered = timeout, retries, False

    async def fetch(self, model: type[Parsed], method: str, path: str, **options: Any) -> Parsed:
        response = await self.request(method, path, **options)
        try:
            return model.model_validate_json(response.content)
        except ValidationError:
            raise _foreign(response, self.url) from None

    async def request(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        body: bytes | Payload | None = None,
        most_retries: int | None = None,
        is_stream: bool = False,
    ) -> httpx.Response:
        """A successful reply, read unless it `is_stream`. Raises `ServiceError` or `Unreachable`."""
        retries = self._retries if most_retries is None else min(self._retries, most_retries)
        options = self._options(query or {}, headers or {}, body)
        failures, may_have_arrived = 0, False
        while True:
            try:
                response = await self._attempt(method, path, body, options, is_stream)
            except httpx.TransportError as error:
                # Where nothing has ever answered, a wrong URL is likelier than a restart.
                is_absent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout) and not self._has_answered
                if failures >= (retries // 2 if is_absent else retries):
                    raise Unreachable(f"no reply from {self.url}: {str(error) or type(error).__name__}") from error
                pause, may_have_arrived = _backoff(failures), True
            else:
                status = response.status_code
                if response.is_success or (method == "DELETE" and status == 404 and may_have_arrived):
                    return response
                asked = _retry_after(response)
                if status not in PASSING_STATUSES or failures >= retries or asked > LONGEST_RETRY_AFTER_SECONDS:
                    raise _error_in(response, self.url)
                pause, may_have_arrived = max(asked, _backoff(failures)), may_have_arrived or status != 429
            failures += 1
            await self.channel.sleep(pause)

    async def events(self, path: str) -> AsyncGenerator[ServerSentEvent]:
        """Up to `done`, each once, however often the connection drops."""
        resume, failures = dict[str, str](), 0
        while True:
            response = await self.request("GET", path, headers=resume, is_stream=True)
            try:
                with suppress(httpx.TransportError):
                    async with aclosing(self.channel.events(response)) as events:
                        async for event in events:
                            failures, resume = 0, {"Last-Event-ID": event.id} if event.id else resume
                            yield event
                            if event.event == "done":
                                return
            finally:
                await self.channel.release(response)
            if failures >= self._retries:
                raise Unreachable(f"the stream of events from {self.url} keeps breaking off")
            await self.channel.sleep(_backoff(failures))
            failures += 1

    def _options(
        self, query: Mapping[str, Any], headers: Mapping[str, str], body: bytes | Payload | None
    ) -> dict[str, Any]:
        if isinstance(body, Payload):
            headers = {**headers, "Content-Type": "application/octet-stream", "Content-Length": str(body.size)}
        elif body is not None:
            headers = {**headers, "Content-Type": "application/json"}
        patience = self._timeout + (HELD_SECONDS if body is None else INTAKE_SECONDS)
        return {
            "params": {name: value for name, value in query.items() if value is not None},
            "headers": headers,
            "timeout": httpx.Timeout(
                self._timeout, connect=min(self._timeout, CONNECT_SECONDS), read=patience, pool=None
            ),
        }

    async def _attempt(
        self, method: str, path: str, body: bytes | Payload | None, options: dict[str, Any], is_stream: bool
    ) -> httpx.Response:
        content = body.chunks() if isinstance(body, Payload) else body
        response = await self.channel.send(method, path, content, **options)
        self._has_answered = True
        if not (is_stream and response.is_success):
            try:
                await self.channel.read(response)
            finally:
                await self.channel.release(response)
        return response


def _server_url(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        parsed = httpx.URL(url if "://" in url else f"http://{url}")
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 2**16:
            return parsed
    raise ValueError(f"{quote(url.rpartition('@')[2])} is not a server's URL, such as http://localhost:8000")


def _backoff(failures: int) -> float:
    return min(FIRST_PAUSE_SECONDS * 2.0 ** min(failures, 16), LONGEST_PAUSE_SECONDS) * random.uniform(0.5, 1)


def _retry_after(response: httpx.Response) -> float:
    """Given in seconds or as a date."""
    text = response.headers.get("retry-after", "")
    with suppress(ValueError):
        return max(0.0, float(text))
    with suppress(ValueError, TypeError):
        return (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    return 0.0


def _error_in(response: httpx.Response, url: str) -> ServiceError:
    try:
        return error_for(ProblemDetails.model_validate_json(response.content))
    except ValidationError:
        return _foreign(response, url)


def _foreign(response: httpx.Response, url: str) -> ServiceError:
    """For a reply from a proxy, or from some other service."""
    title, target = response.reason_phrase, response.headers.get("location")
    cause = (
        f"redirects to {quote(target)}" if response.is_redirect else f"answered {quote(title)}, not as proxserve does"
    )
    return ServiceError(ProblemDetails(title=title, status=response.status_code, detail=f"{url} {cause}", errors=[]))
