"""The client for code without an event loop. It also works inside one, as in a notebook."""

from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from proxserve.client.asynchronous import AsyncClient
from proxserve.client.channels import BlockingChannel

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class _NeverSuspending(AsyncClient):
    _open_channel = BlockingChannel


def _finished(coroutine: Coroutine[Any, Any, Value]) -> Value:
    try:
        coroutine.send(None)
    except StopIteration as end:
        value: Value = end.value
        return value
    raise AssertionError("over a blocking channel, nothing suspends")


def _call(
    method: Callable[Concatenate[AsyncClient, Arguments], Coroutine[Any, Any, Value]],
) -> Callable[Concatenate["Client", Arguments], Value]:
    @wraps(method)
    def blocking(self: "Client", /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        return _finished(method(self._client, *arguments, **keywords))

    return blocking


def _iteration(
    method: Callable[Concatenate[AsyncClient, Arguments], AsyncGenerator[Value]],
) -> Callable[Concatenate["Client", Arguments], Generator[Value]]:
    @wraps(method)
    def blocking(self: "Client", /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Generator[Value]:
        items = method(self._client, *arguments, **keywords)
        try:
            while True:
                yield _finished(items.asend(None))
        except StopAsyncIteration:
            return
        finally:
            _finished(items.aclose())

    return blocking


class Client:
    """A proxserve server. Jobs, batches and datasets are given as themselves or by their ids. Threads may share it."""

    def __init__(self, url: str, api_key: str | None = None, *, timeout: float = 30.0, retries: int = 8) -> None:
        """`timeout` is the seconds of silence after which a request counts as lost. It does not limit a solve."""
        self._client = _NeverSuspending(url, api_key, timeout=timeout, retries=retries)

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    @property
    def url(self) -> str:
        return self._client.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    close = _call(AsyncClient.close)
    solve = _call(AsyncClient.solve)
    submit = _call(AsyncClient.submit)
    plan = _call(AsyncClient.plan)
    job = _call(AsyncClient.job)
    jobs = _iteration(AsyncClient.jobs)
    wait = _call(AsyncClient.wait)
    events = _iteration(AsyncClient.events)
    trace = _iteration(AsyncClient.trace)
    solution = _call(AsyncClient.solution)
    predict = _call(AsyncClient.predict)
    cancel = _call(AsyncClient.cancel)
    delete = _call(AsyncClient.delete)
    submit_batch = _call(AsyncClient.submit_batch)
    batch = _call(AsyncClient.batch)
    wait_for_batch = _call(AsyncClient.wait_for_batch)
    cancel_batch = _call(AsyncClient.cancel_batch)
    delete_batch = _call(AsyncClient.delete_batch)
    upload = _call(AsyncClient.upload)
    dataset = _call(AsyncClient.dataset)
    datasets = _iteration(AsyncClient.datasets)
    delete_dataset = _call(AsyncClient.delete_dataset)
