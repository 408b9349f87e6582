"""Compiling kernels in another process. Run as a module, it builds each that is named on its standard input."""

import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module


class Builder:
    """It starts when first asked. It holds none of this process's streams, and finishes its work if this one ends."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, name: str) -> None:
        command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
        with suppress(OSError):  # The kernel is then compiled when a solve waits for it.
            self._process = self._process or subprocess.Popen(
                command, 0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
            )
            assert self._process.stdin is not None
            self._process.stdin.write(f"{name}\n".encode())

    def finish(self) -> None:
        if self._process is not None:
            self._process.communicate()
            self._process = None


if __name__ == "__main__":
    os.nice(10)
    for module, _, name in (line.strip().partition(":") for line in sys.stdin):
        getattr(import_module(module), name).build()
