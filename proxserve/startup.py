"""Starting a process without the garbage collector's going through all that it imports, again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

RARE_THRESHOLD = 200_000


@contextmanager
def loading() -> Iterator[None]:
    """For what lasts as long as the process.

    Later collections pass it by, so they stall no request and copy no page that a forked child shares.
    """
    usual = gc.get_threshold()
    gc.set_threshold(RARE_THRESHOLD)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*usual)
