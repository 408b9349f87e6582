"""The two ways to wait: by blocking the thread, or by yielding to an event loop.

The client is written once, as coroutines. Over a `BlockingChannel` they never suspend, so they need no loop.
"""

import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol, TypeVar

import anyio
import httpx
from httpx_sse import EventSource, ServerSentEvent

Value = TypeVar("Value")
Content = bytes | Iterator[bytes] | None


class Channel(Protocol):
    async def send(self, method: str, path: str, content: Content, **options: Any) -> httpx.Response:
        """Returns once the headers have come. The caller reads the reply, or releases it."""

    async def read(self, response: httpx.Response) -> None: ...

    def events(self, response: httpx.Response) -> AsyncGenerator[ServerSentEvent]: ...

    async def release(self, response: httpx.Response) -> None: ...

    async def sleep(self, seconds: float) -> None: ...

    async def offload(self, work: Callable[[], Value]) -> Value:
        """For work that would hold up an event loop."""

    def shielded(self) -> AbstractContextManager[Any]:
        """Around tidying up, which must go ahead in a task that is cancelled."""

    async def close(self) -> None: ...


class BlockingChannel:
    def __init__(self, **settings: Any) -> None:
        self._http = httpx.Client(**settings)

    async def send(self, method: str, path: str, content: Content, **options: Any) -> httpx.Response:
        return self._http.send(self._http.build_request(method, path, content=content, **options), stream=True)

    async def read(self, response: httpx.Response) -> None:
        response.read()

    async def events(self, response: httpx.Response) -> AsyncGenerator[ServerSentEvent]:
        for event in EventSource(response).iter_sse():
            yield event

    async def release(self, response: httpx.Response) -> None:
        response.close()

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def offload(self, work: Callable[[], Value]) -> Value:
        return work()

    def shielded(self) -> AbstractContextManager[Any]:
        return nullcontext()

    async def close(self) -> None:
        self._http.close()


class LoopChannel:
    def __init__(self, **settings: Any) -> None:
        self._http = httpx.AsyncClient(**settings)

    async def send(self, method: str, path: str, content: Content, **options: Any) -> httpx.Response:
        body = self._streamed(content) if isinstance(content, Iterator) else content
        return await self._http.send(self._http.build_request(method, path, content=body, **options), stream=True)

    async def _streamed(self, chunks: Iterator[bytes]) -> AsyncIterator[bytes]:
        while (chunk := await self.offload(lambda: next(chunks, None))) is not None:
            yield chunk

    async def read(self, response: httpx.Response) -> None:
        await response.aread()

    def events(self, response: httpx.Response) -> AsyncGenerator[ServerSentEvent]:
        return EventSource(response).aiter_sse()

    async def release(self, response: httpx.Response) -> None:
        with self.shielded():
            await response.aclose()

    async def sleep(self, seconds: float) -> None:
        await anyio.sleep(seconds)

    async def offload(self, work: Callable[[], Value]) -> Value:
        return await anyio.to_thread.run_sync(work)

    def shielded(self) -> AbstractContextManager[Any]:
        return anyio.CancelScope(shield=True)

    async def close(self) -> None:
        await self._http.aclose()
