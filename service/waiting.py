"""`Prefer: wait=N` (RFC 7240): holding a reply until the job ends."""

import re
from time import monotonic
from typing import Annotated

from fastapi import Depends, Header

from proxserve.schema.jobs import ACTIVE, Job
from proxserve.schema.limits import MAX_WAIT_SECONDS
from service.backend import Backend

_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?\s*(?:$|[,;])', re.IGNORECASE)
_HELP = f"`wait=N` holds the reply until the job ends, for up to N seconds (at most {MAX_WAIT_SECONDS})."


async def _seconds(prefer: Annotated[list[str] | None, Header(description=_HELP)] = None) -> float:
    # A preference that cannot be understood is to be ignored, not refused.
    match = _WAIT.search(",".join(prefer or ()))
    return min(float(match[1]), MAX_WAIT_SECONDS) if match else 0.0


WaitSeconds = Annotated[float, Depends(_seconds)]


async def job_once_ended(backend: Backend, job_id: str, seconds: float) -> Job:
    """The job as soon as it has ended, or as it stands after `seconds`."""
    deadline = monotonic() + seconds
    with backend.notifications.watch(job_id) as watch:
        while True:
            job = await backend.offload(lambda: backend.job(job_id))
            if job.status not in ACTIVE or monotonic() >= deadline or backend.notifications.closing:
                return job
            await watch.wait(deadline - monotonic())
