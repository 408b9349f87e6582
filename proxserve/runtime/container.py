"""The cores and memory that this process may use, within the limits of its control groups."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

GROUPS = Path("/sys/fs/cgroup")
NO_LIMIT_FROM = 2**62
"""Version 1 writes "none" as a huge number, or as -1."""


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = *_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas)])


def memory_limit() -> int | None:
    """In bytes."""
    limits = *_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")
    return min((most for (most,) in limits), default=None)


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for each group that sets them. Version 2 is the controller with no name."""
    for group in _groups(controller):
        with suppress(OSError, ValueError):  # Version 2 writes "max" for none.
            numbers = [int(word) for name in files for word in (group / name).read_text().split()]
            if numbers and 0 < numbers[0] < NO_LIMIT_FROM:
                yield numbers


def _groups(controller: str) -> Iterator[Path]:
    """This process's, and those above it. In a container, its own is often mounted as the root."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                yield from (GROUPS / controller / group for group in (own, *own.parents))
