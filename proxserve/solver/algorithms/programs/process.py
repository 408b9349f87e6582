"""PIQP and HiGHS in a child process, kept for the next solve.

In this process PIQP would hold the GIL to the end, so that no lease could be renewed, and nothing could stop either.
"""

import atexit
import fcntl
import os
import select
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Literal, NamedTuple

from proxserve.runtime.deaths import ProcessDied, cause_of_death
from proxserve.solver.algorithms.programs import wire
from proxserve.solver.algorithms.programs.wire import Arrays
from proxserve.solver.control import Control, Interrupted

POLL_SECONDS = 0.02
LAST_ITERATION_SECONDS = 0.5
"""How long an interrupted solve waits for the library to finish its iteration and hand over the point."""
MOST_IDLE = 2
LARGEST_KEPT_BYTES = 64 * 2**20
"""After a larger program the process is let go, to give its memory back."""
PIPE_BYTES = 1 << 20
# Otherwise glibc hands every large array back, and the next solve pays for its pages again.
_KEEP_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20)}
_LOG_COLUMNS = 11


class Row(NamedTuple):
    """One line of the log."""

    iteration: int
    objective: float
    primal_residual: float
    dual_residual: float


class Reply(NamedTuple):
    """How a library's run ended."""

    status: Literal["solved", "infeasible", "unbounded", "failed"]
    row: Row
    answer: Arrays


class Process:
    """A child that runs one solve at a time."""

    def __init__(self) -> None:
        watched, lifeline = os.pipe()
        self._lifeline = os.fdopen(lifeline, "wb")
        # -P keeps the current folder off the child's import path, unless it is on this one.
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "proxserve.solver.algorithms.programs.child", str(watched)],
            pass_fds=[watched],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env={**_KEEP_HEAP, **os.environ, "PYTHONPATH": os.pathsep.join(path or os.curdir for path in sys.path)},
            process_group=0,  # Ctrl-C is for the parent.
        )
        os.close(watched)
        assert self._child.stdin
        assert self._child.stdout
        self._requests, self._replies = self._child.stdin, self._child.stdout
        os.set_blocking(self._requests.fileno(), False)
        for pipe in (self._requests, self._replies) if sys.platform == "linux" else ():
            with suppress(OSError):  # A larger pipe only saves wake-ups.
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self._unread, self._reusable, self._is_warm = bytearray(), True, False

    @property
    def is_reusable(self) -> bool:
        return self._reusable and self._child.poll() is None

    def close(self) -> None:
        self._child.kill()
        self._child.wait()
        self._requests.close()
        self._replies.close()
        self._lifeline.close()

    def solve(self, fields: Mapping[str, Any], arrays: Arrays, control: Control) -> Iterator[Row | Reply]:
        """The log as it is written, and last the reply."""
        while not self._is_warm:  # An interruption here leaves the process to go on importing, for the next solve.
            self._fill(control)
            self._is_warm = wire.READY in self._unread
        self._reusable, message = False, memoryview(wire.encode(fields, arrays))
        is_small = len(message) <= LARGEST_KEPT_BYTES
        while message:
            if self._is_ready(self._requests.fileno(), select.POLLOUT, control):
                try:
                    message = message[self._requests.write(message) or 0 :]
                except BrokenPipeError:
                    raise self._failure() from None
        while not isinstance(item := self._receive(control), Reply):
            yield item
        self._reusable = is_small
        yield item

    def finish_early(self) -> Reply | None:
        """The current point of an interrupted solve, if its iteration ends soon enough."""
        if self._reusable:
            return None
        patience = Control(LAST_ITERATION_SECONDS)
        self._child.send_signal(signal.SIGUSR1)
        with suppress(Interrupted, MemoryError, RuntimeError, ValueError):
            while not isinstance(item := self._receive(patience), Reply):
                pass
            return item
        return None

    def _receive(self, control: Control) -> Row | Reply:
        while True:
            while (end := self._unread.find(b"\n")) < 0:
                self._fill(control)
            line = self._read(end + 1)
            if line.startswith(wire.MARK):
                fields, answer = wire.decode(line, self._read)
                return Reply(fields["status"], Row(*fields["row"]), answer)
            cells = line.split()
            if line.startswith(wire.PROGRESS):
                return Row(int(cells[1]), *map(float, cells[2:]))
            if len(cells) == _LOG_COLUMNS and cells[0].isdigit():
                return Row(int(cells[0]), float(cells[1]), float(cells[4]), float(cells[5]))

    def _read(self, size: int) -> bytes:
        while len(self._unread) < size:
            self._fill(Control())  # The reply is already on its way.
        data = bytes(self._unread[:size])
        del self._unread[:size]
        return data

    def _fill(self, control: Control) -> None:
        if self._is_ready(self._replies.fileno(), select.POLLIN, control):
            if not (data := self._replies.read(1 << 16)):
                raise self._failure()
            self._unread += data

    @staticmethod
    def _is_ready(descriptor: int, event: int, control: Control) -> bool:
        control.check()
        poller = select.poll()
        poller.register(descriptor, event)
        return bool(poller.poll(1000 * POLL_SECONDS))

    def _failure(self) -> Exception:
        if (status := self._child.wait()) == -signal.SIGKILL:
            return MemoryError("the process of PIQP and HiGHS was killed, most likely for want of memory")
        return ProcessDied(f"the process of PIQP and HiGHS {cause_of_death(status)}")


_idle: list[Process] = []
# A forked process would share the pipes with its parent.
os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def close_idle() -> None:
    while _idle:
        _idle.pop().close()


@contextmanager
def borrowed() -> Iterator[Process]:
    """An idle process if there is one, else a new one."""
    try:
        while not (process := _idle.pop()).is_reusable:
            process.close()
    except IndexError:
        process = Process()
    try:
        yield process
    finally:
        if process.is_reusable and len(_idle) < MOST_IDLE:
            _idle.append(process)
        else:
            process.close()


def start_ahead() -> None:
    """Start a process now, so that the first program does not wait for its imports."""
    with borrowed():
        pass
