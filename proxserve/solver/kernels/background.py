"""Compiling kernels in another process, for the solves to come. Run as a module, it builds those that are named."""

import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module

_builders: list[subprocess.Popen[bytes]] = []
_asked: set[str] = set()


def build_in_background(names: list[str]) -> None:
    """One builder at a time. It holds none of this process's streams, and may outlive it by some seconds."""
    if _asked.issuperset(names) or any(builder.poll() is None for builder in _builders):
        return
    _asked.update(names)
    command, quiet = [sys.executable, "-P", "-m", __name__, *names], subprocess.DEVNULL
    with suppress(OSError):  # The kernels are then compiled when a solve waits for them.
        _builders.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True))


if __name__ == "__main__":
    os.nice(19)
    for module, _, name in (each.partition(":") for each in sys.argv[1:]):
        getattr(import_module(module), name).build()
