"""`Prefer: wait=N` (RFC 7240): holding a reply until the job ends."""

import re
from collections.abc import Callable
from time import monotonic
from typing import Annotated

from fastapi import Depends, Header

from proxserve.schema.limits import MAX_WAIT_SECONDS
from service.backend.resources import Backend, Value

CANCEL_WAIT_SECONDS = 2

_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?\s*(?:$|[,;])', re.IGNORECASE)
_HELP = f"`wait=N` holds the reply until the job ends, for up to N seconds (at most {MAX_WAIT_SECONDS})."


async def _seconds(prefer: Annotated[list[str] | None, Header(description=_HELP)] = None) -> float:
    # A preference that cannot be understood is to be ignored, not refused.
    match = _WAIT.search(",".join(prefer or ()))
    return min(float(match[1]), MAX_WAIT_SECONDS) if match else 0.0


WaitSeconds = Annotated[float, Depends(_seconds)]


def applied(seconds: float) -> dict[str, str]:
    return {"Preference-Applied": f"wait={seconds:g}"} if seconds else {}


async def once_settled(
    backend: Backend, record_id: str, seconds: float, read: Callable[[], Value], is_active: Callable[[Value], bool]
) -> Value:
    """What `read` gives as soon as it is not active, or after `seconds`."""
    deadline = monotonic() + seconds
    with backend.notifications.watch(record_id) as watch:
        while True:
            value = await backend.offload(read)
            if not is_active(value) or monotonic() >= deadline or backend.notifications.closing:
                return value
            await watch.wait(deadline - monotonic())
