"""One attempt at delivering a webhook, in the Standard Webhooks format."""

import asyncio
import base64
import socket
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import httpx
import orjson
from anyio import CapacityLimiter, to_thread
from standardwebhooks import Webhook as Signer

from proxserve.runtime.settings import Network
from proxserve.schema.jobs.status import Job
from service.webhooks.targets import Address, RefusedTarget, Resolver, checked_addresses, parsed_url, system_resolver

TIMEOUT_SECONDS, CONNECT_SECONDS = 15, 5


class Outcome(NamedTuple):
    error: str | None = None
    is_hopeless: bool = False
    retry_after: int = 0
    """What the receiver asked for."""


@dataclass
class Sender:
    allowed: Sequence[Network]
    resolve: Resolver = system_resolver

    def __post_init__(self) -> None:
        # A bare transport has no redirects, cookies or proxies. No connection is kept, since it is made for one name.
        no_pool = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        self._transport = httpx.AsyncHTTPTransport(verify=ssl.create_default_context(), limits=no_pool)

    async def send(self, target: str, secret: str, job: Job) -> Outcome:
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                url, thread = parsed_url(target), CapacityLimiter(1)
                addresses = await to_thread.run_sync(
                    checked_addresses, url, self.resolve, self.allowed, abandon_on_cancel=True, limiter=thread
                )
                reply = await self._post(url, addresses, *_signed(job, secret))
        except RefusedTarget as error:
            return Outcome(str(error), is_hopeless=True)
        except socket.gaierror:
            return Outcome("the host's name was not found")
        except (TimeoutError, httpx.TimeoutException):
            return Outcome("the receiver did not answer in time")
        except (httpx.TransportError, OSError) as error:
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            return Outcome("the receiver's certificate is not trusted" if is_untrusted else "the connection failed")
        if reply.is_success:
            return Outcome()
        error_text = f"the receiver answered {reply.status_code}" + "; redirects are not followed" * reply.is_redirect
        asked = reply.headers.get("retry-after", "")
        return Outcome(
            error_text, reply.status_code == 410, int(asked[:9]) if asked.isascii() and asked.isdigit() else 0
        )

    async def _post(
        self, url: httpx.URL, addresses: list[Address], body: bytes, headers: dict[str, str]
    ) -> httpx.Response:
        headers["Host"] = url.netloc.decode()
        if url.userinfo:
            headers["Authorization"] = "Basic " + base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
        options = {"sni_hostname": url.raw_host.decode(), "timeout": {"connect": CONNECT_SECONDS}}
        for address in addresses:
            pinned = url.copy_with(host=str(address), userinfo=b"")
            request = httpx.Request("POST", pinned, headers=headers, content=body, extensions=options)
            try:
                reply = await self._transport.handle_async_request(request)
            except (httpx.ConnectError, httpx.ConnectTimeout):
                if address == addresses[-1]:
                    raise
            else:
                await reply.aclose()  # Its body is never read.
                return reply
        raise socket.gaierror


def _signed(job: Job, secret: str) -> tuple[bytes, dict[str, str]]:
    """Every attempt has the same id, by which a receiver knows a repeat."""
    data, message_id, now = job.model_dump(mode="json", exclude={"webhook"}), f"msg_{job.id}", datetime.now(UTC)
    body = orjson.dumps({"type": f"job.{job.status}", "timestamp": data["finished_at"], "data": data})
    return body, {
        "Content-Type": "application/json",
        "User-Agent": "proxserve",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Signer(secret).sign(message_id, now, body),
    }
