"""The process that runs PIQP and HiGHS. It solves what arrives on standard input, and logs its progress as it goes."""

import fcntl
import os
import signal
import sys

from proxserve.solver.algorithms.programs import highs_run, piqp_run, wire

_LIBRARIES = {"piqp": piqp_run.solve, "highs": highs_run.solve}


def main() -> None:
    piqp_run.log_by_lines()
    _die_with_parent(int(sys.argv[1]))
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    replies.write(wire.READY)
    replies.flush()
    while line := requests.readline():
        fields, arrays = wire.decode(line, requests.read)
        reply = _LIBRARIES[fields.pop("library")](arrays, **fields)
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        replies.write(wire.encode(*reply))
        replies.flush()


def _die_with_parent(lifeline: int) -> None:
    """On Linux, the closing of the parent's end raises SIGIO, which kills even inside a factorisation."""
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Elsewhere, the next line of the log does it.


if __name__ == "__main__":
    main()
