"""The client. `blocking.py` runs the same coroutines without an event loop."""

import hashlib
import math
import re
import secrets
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from contextlib import ExitStack, aclosing, suppress
from functools import partial
from time import monotonic
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from proxserve.client.answers import RemoteAnswer, answer_from, with_names_of
from proxserve.client.channels import Channel, LoopChannel
from proxserve.client.connection import HELD_SECONDS, Connection
from proxserve.client.errors import ServiceError, StillRunning, Unreachable, error_for
from proxserve.client.packing import Parcel
from proxserve.client.payloads import payload_of
from proxserve.errors import InvalidInput, within
from proxserve.schema.base import Parsed
from proxserve.schema.jobs.predictions import Predictions
from proxserve.schema.jobs.results import Plan, TracePoint
from proxserve.schema.jobs.status import ACTIVE, Batch, Job, JobPage, Priority, ProblemDetails, Status
from proxserve.schema.uploads.datasets import Dataset, DatasetPage

PAGE_SIZE = 200
RETRIES_IN_TIDYING = 2

Fields = Mapping[str, Any]
JobLike = str | Job | RemoteAnswer
Work = TypeVar("Work", Job, Batch)


class AsyncClient:
    """A proxserve server, from asyncio. Jobs, batches and datasets are given as themselves or by their ids."""

    _open_channel: ClassVar[Callable[..., Channel]] = LoopChannel

    def __init__(self, url: str, api_key: str | None = None, *, timeout: float = 30.0, retries: int = 8) -> None:
        """`timeout` is the seconds of silence after which a request counts as lost. It does not limit a solve."""
        self._connection = Connection(type(self)._open_channel, url, api_key, timeout, retries)
        self._channel = self._connection.channel

    def __repr__(self) -> str:
        return f"AsyncClient({self.url!r})"

    @property
    def url(self) -> str:
        return self._connection.url

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connections. Jobs go on."""
        await self._channel.close()

    async def solve(
        self,
        problem: Fields,
        solver: Fields | None = None,
        *,
        name: str | None = None,
        priority: Priority | None = None,
        warm_start: JobLike | None = None,
        webhook: Fields | None = None,
        idempotency_key: str | None = None,
        timeout: float | None = None,
    ) -> RemoteAnswer:
        """The remote twin of `proxserve.solve`. Interrupting it cancels the job; a `timeout` leaves it running."""
        document = _submission(problem, solver, name=name, priority=priority, warm_start=warm_start, webhook=webhook)
        job = await self._post(Job, "/v1/jobs", document, idempotency_key)
        try:
            job = await self.wait(job, timeout)
        except BaseException as interruption:
            if not isinstance(interruption, Exception | GeneratorExit):
                await self._tidy("POST", _path("jobs", job, "cancel"))
            raise
        return with_names_of(problem.get("A", problem.get("observed")), await self.solution(job))

    async def submit(
        self,
        problem: Fields,
        solver: Fields | None = None,
        *,
        name: str | None = None,
        priority: Priority | None = None,
        warm_start: JobLike | None = None,
        webhook: Fields | None = None,
        idempotency_key: str | None = None,
    ) -> Job:
        """Queue a job. Retries never make a second one; with an `idempotency_key`, neither does a second call."""
        document = _submission(problem, solver, name=name, priority=priority, warm_start=warm_start, webhook=webhook)
        return await self._post(Job, "/v1/jobs", document, idempotency_key)

    async def plan(self, problem: Fields, solver: Fields | None = None) -> Plan:
        """Check a problem, and say how it would be solved."""
        return await self._post(Plan, "/v1/jobs", _submission(problem, solver), None, dry_run=True)

    async def job(self, job: JobLike) -> Job:
        """The job as it is now."""
        return await self._connection.fetch(Job, "GET", _path("jobs", job))

    async def jobs(
        self,
        *,
        status: Status | None = None,
        kind: str | None = None,
        batch: str | Batch | None = None,
        limit: int | None = None,
    ) -> AsyncGenerator[Job]:
        """Newest first, up to `limit` in all. Pages are fetched as they are needed."""
        async for job in self._listed(JobPage, "/v1/jobs", limit, status=status, kind=kind, batch=batch and _id(batch)):
            yield job

    async def wait(self, job: JobLike, timeout: float | None = None) -> Job:
        """The job once it has ended, in whatever way. Raises `StillRunning` after `timeout` seconds."""
        return await self._ended(Job, _path("jobs", job), timeout)

    async def events(self, job: JobLike) -> AsyncGenerator[Job | TracePoint]:
        """The job at each change of status, and the points of its trace as they come. The last is the ended job."""
        state = None
        async with aclosing(self._connection.events(_path("jobs", job, "events"))) as events:
            async for event in events:
                if event.event == "trace":
                    yield TracePoint.model_validate_json(event.data)
                elif event.event in ("status", "done"):
                    now = Job.model_validate_json(event.data)
                    if event.event == "done" or (now.status in ACTIVE and state != (now.status, now.attempt)):
                        state = now.status, now.attempt
                        yield now

    async def trace(self, job: JobLike) -> AsyncGenerator[TracePoint]:
        """Its points from the first, as they come, until the job ends."""
        async with aclosing(self.events(job)) as events:
            async for event in events:
                if isinstance(event, TracePoint):
                    yield event

    async def solution(self, job: JobLike) -> RemoteAnswer:
        """Of a job that has ended. A failed job raises its error."""
        if not isinstance(job, Job) or job.status in ACTIVE:
            job = await self.job(job)
        if job.error is not None:
            raise error_for(job.error, job)
        if job.status in ACTIVE:
            raise error_for(ProblemDetails.of(409, f"the job is {job.status} and has no solution"))
        query = {"format": "npz", "for_prediction": True}
        archive = await self._connection.request("GET", _path("jobs", job, "solution"), query=query)
        trace = await self._connection.request("GET", _path("jobs", job, "trace"))
        return await self._channel.offload(partial(answer_from, job, archive.content, trace.json()["points"]))

    async def predict(self, job: JobLike, /, **request: Any) -> dict[str, Any]:
        """As `Answer.predict`, on the server: from `A`, from `rows` and `cols`, or from `row` and `top`."""
        reply = await self._post(Predictions, _path("jobs", job, "predict"), request, None)
        found = reply.model_dump()
        if reply.classes is not None:
            return found | {"probabilities": np.array(reply.probabilities, np.float64)}
        return found if request.get("top") else {"predictions": np.array(reply.predictions, np.float64)}

    async def cancel(self, job: JobLike) -> Job:
        """Stop a job and wait for it to end. A running one keeps its best point as its solution."""
        stopped = await self._connection.fetch(Job, "POST", _path("jobs", job, "cancel"))
        return await self.wait(stopped) if stopped.status in ACTIVE else stopped

    async def delete(self, job: JobLike) -> None:
        """Stop a job if needed, and remove all that is stored for it."""
        await self._connection.request("DELETE", _path("jobs", job))

    async def submit_batch(
        self, submissions: Iterable[Fields], *, name: str | None = None, idempotency_key: str | None = None
    ) -> Batch:
        """Queue all or none. Each is `{"problem", "solver", …}` or a bare problem. A shared array goes up once."""
        jobs = [_submission(each, None) if "kind" in each else _with_ids(each) for each in submissions]
        return await self._post(Batch, "/v1/batches", {"jobs": jobs, "name": name}, idempotency_key)

    async def batch(self, batch: str | Batch) -> Batch:
        """The batch as it is now, with its jobs."""
        return await self._connection.fetch(Batch, "GET", _path("batches", batch))

    async def wait_for_batch(self, batch: str | Batch, timeout: float | None = None) -> Batch:
        """The batch once all its jobs have ended. Raises `StillRunning` after `timeout` seconds."""
        return await self._ended(Batch, _path("batches", batch), timeout)

    async def cancel_batch(self, batch: str | Batch) -> Batch:
        """Stop its jobs and wait for them to end."""
        stopped = await self._connection.fetch(Batch, "POST", _path("batches", batch, "cancel"))
        return await self.wait_for_batch(stopped) if stopped.status in ACTIVE else stopped

    async def delete_batch(self, batch: str | Batch) -> None:
        """Remove a batch and all its jobs."""
        await self._connection.request("DELETE", _path("batches", batch))

    async def upload(self, source: Any, /, **options: Any) -> Dataset:
        """Store a path, bytes, an open file, an array or a frame. `options` are those of `POST /v1/datasets`."""
        return await self._upload(source, options, secrets.token_hex(16))

    async def dataset(self, dataset: str | Dataset) -> Dataset:
        """Its description, with a preview."""
        return await self._connection.fetch(Dataset, "GET", _path("datasets", dataset))

    async def datasets(self, *, limit: int | None = None) -> AsyncGenerator[Dataset]:
        """Newest first, up to `limit` in all."""
        async for dataset in self._listed(DatasetPage, "/v1/datasets", limit):
            yield dataset

    async def delete_dataset(self, dataset: str | Dataset) -> None:
        """Jobs that were accepted with it keep the arrays that they use."""
        await self._connection.request("DELETE", _path("datasets", dataset))

    async def _upload(self, source: Any, options: Fields, key: str) -> Dataset:
        with ExitStack() as files:
            payload = await self._channel.offload(partial(payload_of, source, files))
            sent = {"query": {**payload.options, **options}, "headers": {"Idempotency-Key": key}, "body": payload}
            return await self._connection.fetch(Dataset, "POST", "/v1/datasets", **sent)

    async def _post(self, reply: type[Parsed], path: str, document: Fields, key: str | None, **query: Any) -> Parsed:
        """Large arrays go ahead as datasets, which are deleted once the request is answered."""
        key, temporary = secrets.token_hex(16) if key is None else key, list[Dataset]()
        try:
            parcel = await self._channel.offload(partial(Parcel, document))
            for number, upload in enumerate(parcel.uploads):
                # Under the same key an array gets the same id, so that a second call makes the same request.
                own_key = hashlib.sha256(f"{number}:{key}".encode()).hexdigest()
                with within(*upload.place):
                    temporary.append(await self._upload(upload.source, upload.options, own_key))
                upload.reference["dataset"] = temporary[-1].id
            sent = {
                "query": query,
                "headers": {"Idempotency-Key": key},
                "body": await self._channel.offload(parcel.body),
            }
            return await self._connection.fetch(reply, "POST", path, **sent)
        except InvalidInput as error:
            raise await self._channel.offload(partial(_reworded, error, document)) from None
        finally:
            for dataset in temporary:
                await self._tidy("DELETE", _path("datasets", dataset))

    async def _tidy(self, method: str, path: str) -> None:
        """A failure here must not hide what happened before. What is left behind expires."""
        with self._channel.shielded(), suppress(ServiceError, Unreachable):
            await self._connection.request(method, path, most_retries=RETRIES_IN_TIDYING)

    async def _ended(self, model: type[Work], path: str, timeout: float | None) -> Work:
        deadline = monotonic() + (math.inf if timeout is None else timeout)
        while True:
            seconds = min(max(deadline - monotonic(), 0), HELD_SECONDS)
            work = await self._connection.fetch(model, "GET", path, headers={"Prefer": f"wait={seconds:.3f}"})
            if work.status not in ACTIVE:
                return work
            if monotonic() >= deadline:
                raise StillRunning(work)

    async def _listed(
        self, model: type[JobPage | DatasetPage], path: str, limit: int | None, **query: Any
    ) -> AsyncGenerator[Any]:
        remaining = math.inf if limit is None else limit
        while remaining > 0:
            page = await self._connection.fetch(model, "GET", path, query=query | {"limit": min(remaining, PAGE_SIZE)})
            for item in page.items:
                yield item
            remaining, query["cursor"] = 0 if page.next is None else remaining - len(page.items), page.next


def _reworded(error: InvalidInput, document: Fields) -> ServiceError:
    from proxserve.client.refusals import reworded  # It builds the models of all problems, which is slow.

    return reworded(error.errors, document)


def _submission(problem: Fields, solver: Fields | None, **fields: Any) -> dict[str, Any]:
    given = {name: value for name, value in fields.items() if value is not None}
    return _with_ids({"problem": dict(problem), "solver": dict(solver or {}), **given})


def _with_ids(submission: Fields) -> dict[str, Any]:
    start = submission.get("warm_start")
    return {**submission, **({"warm_start": _id(start)} if isinstance(start, Job | RemoteAnswer) else {})}


def _id(thing: JobLike | Batch | Dataset) -> str:
    return thing if isinstance(thing, str) else thing.job.id if isinstance(thing, RemoteAnswer) else thing.id


def _path(collection: str, thing: JobLike | Batch | Dataset, *rest: str) -> str:
    """An id that is empty, or has dots or slashes in it, must not lead to another route."""
    return "/".join(["/v1", collection, re.sub(r"[^\w-]", "-", _id(thing), flags=re.ASCII) or "-", *rest])
