"""Solving on a server."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from proxserve.client import Client, Refused, RemoteAnswer, ServiceError, Unreachable
from proxserve.schema.jobs.status import Job
from proxserve.schema.uploads.datasets import Dataset
from service.commands.exits import Exit, Failure
from service.commands.progress import Progress
from service.commands.terminal import note

_INPUT_STATUSES = (400, 404, 413)


@contextmanager
def connected(url: str, api_key: str | None) -> Iterator[Client]:
    try:
        client = Client(url, api_key)
    except ValueError as error:
        raise Failure(str(error)) from None
    try:
        with client:
            yield client
    except Refused:
        raise
    except ServiceError as error:
        if error.status == 401:
            fault = "this is not a key of the server" if api_key else "the server needs a key"
            raise Failure(f"{fault}; set PROXSERVE_API_KEY, or give --api-key", Exit.FAILED) from None
        is_input = error.status in _INPUT_STATUSES and error.job is None
        message = f"job {error.job.id} failed: {error.detail}" if error.job else error.detail
        raise Failure(message, Exit.BAD_INPUT if is_input else Exit.FAILED) from None


def follow(client: Client, job: Job | str, progress: Progress) -> Job:
    """Returns the ended job."""
    if not progress.is_shown:
        return client.wait(job)
    for event in client.events(job):
        if isinstance(event, Job):
            progress.stage(event.status.capitalize())
        else:
            progress.reach(event.model_dump())
    assert isinstance(event, Job)
    return event


def answer_of(client: Client, job: Job) -> RemoteAnswer:
    if job.status == "cancelled" and job.result is None:
        raise Failure(f"job {job.id} was cancelled before it had a point to keep", Exit.UNPROVEN)
    return client.solution(job)


class RemoteEngine:
    def __init__(self, client: Client, progress: Progress) -> None:
        self._client, self._progress, self._uploads = client, progress, list[Dataset]()
        self.was_interrupted = False

    def add(self, path: Path, options: dict[str, Any]) -> Dataset:
        self._uploads.append(self._client.upload(path, **options))
        return self._uploads[-1]

    def submit(self, submission: dict[str, Any]) -> Job:
        self._progress.stage("Submitting")
        return self._client.submit(**submission)

    def solve(self, submission: dict[str, Any]) -> RemoteAnswer:
        job = self.submit(submission)
        try:
            note(f"Job {job.id} at {self._client.url}")
            self.remove_uploads()
            job = follow(self._client, job, self._progress)
        except KeyboardInterrupt:
            self.was_interrupted = True
            self._progress.stage("Cancelling")
            if (job := self._client.cancel(job)).result is None:
                raise
        return answer_of(self._client, job)

    def remove_uploads(self) -> None:
        """A job keeps the arrays that it uses. What cannot be removed now expires."""
        with suppress(ServiceError, Unreachable):
            while self._uploads:
                self._client.delete_dataset(self._uploads.pop())
