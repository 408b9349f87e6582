"""What a call to a server can raise."""

from typing import Any

from proxserve.errors import Fault, InvalidInput
from proxserve.schema.jobs.status import Batch, Job, ProblemDetails


class ServiceError(Exception):
    """The server refused a request, or a job failed."""

    def __init__(self, problem: ProblemDetails, job: Job | None = None) -> None:
        self.args = problem, job
        self.status, self.detail = problem.status, problem.detail
        self.errors = tuple(Fault(item.pointer, item.detail) for item in problem.errors)
        self.job = job
        """The job that failed, if that is the cause."""

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"


class Refused(ServiceError, InvalidInput):
    """Status 422: what `proxserve.solve` raises as `InvalidInput`."""

    def __str__(self) -> str:
        return InvalidInput.__str__(self) or self.detail


class Unreachable(ConnectionError):
    """No reply came, however often the request was sent."""


class StillRunning(TimeoutError):
    """A wait ran out. The work goes on."""

    def __init__(self, work: Job | Batch) -> None:
        super().__init__(f"{work.id} is still {work.status}")
        self.work = work

    def __reduce__(self) -> Any:
        return StillRunning, (self.work,)


def error_for(problem: ProblemDetails, job: Job | None = None) -> ServiceError:
    return (Refused if problem.status == 422 else ServiceError)(problem, job)
