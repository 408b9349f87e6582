"""Celery with nothing to do, on a server's own store: the floor for a small job."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from celery import Celery


def _nothing() -> None:
    pass


def _task(socket: str) -> Any:
    url = f"redis+socket://{socket}?virtual_host=1"
    return Celery("empty", broker=url, backend=url).task(name="empty")(_nothing)


@contextmanager
def empty_task(socket: Path) -> Iterator[Any]:
    """With a prefork worker of one process, at Celery's defaults."""
    command = [sys.executable, "-m", __name__, str(socket)]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[1], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as worker:
        try:
            task = _task(str(socket))
            task.delay().get(timeout=60)
            yield task
        finally:
            worker.terminate()


if __name__ == "__main__":
    quiet = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True, "quiet": True}
    _task(sys.argv[1]).app.Worker(concurrency=1, **quiet).start()
