"""The process that runs PIQP. It solves what arrives on standard input, and PIQP's log is its progress report."""

import ctypes
import fcntl
import os
import signal
import sys
from typing import Any

import piqp
from scipy import sparse

from proxserve.solver.programs import wire

_LINE_BUFFERED = 1
_ANSWER = ("x", "y", "z_l", "z_u", "z_bl", "z_bu")
_libc = ctypes.CDLL(None)
_buffer = ctypes.create_string_buffer(4096)


def main() -> None:
    stdout = ctypes.c_void_p.in_dll(_libc, "__stdoutp" if sys.platform == "darwin" else "stdout")
    _libc.setvbuf(stdout, _buffer, _LINE_BUFFERED, ctypes.c_size_t(len(_buffer)))
    _die_with_parent(int(sys.argv[1]))
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    replies.write(wire.READY)
    replies.flush()
    while line := requests.readline():
        fields, arrays = wire.decode(line, requests.read)
        replies.write(_solve(fields, arrays))
        replies.flush()


def _die_with_parent(lifeline: int) -> None:
    """On Linux, the closing of the parent's end raises SIGIO, which kills even inside a factorisation."""
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Elsewhere, the next line of the log does it.


def _solve(fields: dict[str, Any], arrays: dict[str, Any]) -> bytes:
    solver: Any = piqp.DenseSolver() if fields["dense"] else piqp.SparseSolver()
    for name, value in {**fields["settings"], "verbose": True}.items():
        setattr(solver.settings, name, value)

    def matrix(name: str, rows: str) -> Any:
        parts = (arrays[f"{name}.{part}"] for part in ("data", "indices", "indptr"))
        columns = sparse.csc_matrix(tuple(parts), (arrays[rows].size, arrays["c"].size))
        return columns.toarray(order="F") if fields["dense"] else columns

    # Python's own handlers wait for PIQP to return. This one runs at once, and makes the current iteration its last.
    finish = ctypes.CFUNCTYPE(None, ctypes.c_int)(lambda _: setattr(solver.settings, "max_iter", 1))
    vectors = {name: arrays[name] for name in ("c", "b", "h_l", "h_u", "x_l", "x_u")}
    solver.setup(P=matrix("P", "c"), A=matrix("A", "b"), G=matrix("G", "h_l"), **vectors)
    _libc.signal(signal.SIGUSR1, finish)
    status = solver.solve()
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    _libc.fflush(None)
    info = solver.result.info
    reply = {"status": status.name, "iterations": info.iter, "row": [info.primal_obj, info.primal_res, info.dual_res]}
    return wire.encode(reply, {name: getattr(solver.result, name) for name in _ANSWER})


if __name__ == "__main__":
    main()
