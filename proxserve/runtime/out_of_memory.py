"""Telling Linux which process to kill when memory runs out."""

from contextlib import suppress
from pathlib import Path


def ask_to_be_killed_first() -> None:
    """For a process that is replaced when it dies, so that the API, the worker and the store are spared."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")
