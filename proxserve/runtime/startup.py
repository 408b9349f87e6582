"""The first seconds of a process of the service."""

import gc
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

RARE_THRESHOLD = 200_000


def exit_on_sigterm() -> None:
    """Until there is work to wind up. As the first process of a container, it would otherwise ignore the signal."""
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def replace_process(command: list[str], environment: dict[str, str]) -> None:
    """A SIGTERM is held until the new program calls `exit_on_sigterm`."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    os.execve(command[0], command, environment)


@contextmanager
def loading() -> Iterator[None]:
    """For what lasts as long as the process.

    The garbage collector runs rarely while it loads. Later collections pass it by, so they stall no request and copy
    no page that a forked child shares.
    """
    usual = gc.get_threshold()
    gc.set_threshold(RARE_THRESHOLD)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*usual)
