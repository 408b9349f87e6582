"""One run of PIQP, in the child process. SIGUSR1 makes the current iteration its last."""

import ctypes
import signal
import sys
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from proxserve.solver.algorithms.programs.wire import Arrays

_LINE_BUFFERED = 1
_libc = ctypes.CDLL(None)
_buffer = ctypes.create_string_buffer(4096)


def log_by_lines() -> None:
    stdout = ctypes.c_void_p.in_dll(_libc, "__stdoutp" if sys.platform == "darwin" else "stdout")
    _libc.setvbuf(stdout, _buffer, _LINE_BUFFERED, ctypes.c_size_t(len(_buffer)))


def solve(arrays: Arrays, accuracy: float, max_iter: int) -> tuple[dict[str, Any], Arrays]:
    size, least, most = arrays["q"].size, arrays["least"], arrays["most"]
    is_dense = size > 50 and arrays["P.data"].size + arrays["A.data"].size >= 0.2 * size * (size + least.size)
    solver: Any = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = max(accuracy, 1e-14)
    settings.eps_rel = settings.eps_duality_gap_rel = max(accuracy / 10, 1e-15)
    settings.max_iter, settings.verbose = max_iter, True

    def matrix(name: str, rows: Any) -> Any:
        """Without SciPy's slicing, whose overhead exceeds the whole solve of a small program."""
        data, indices, starts = (arrays[f"{name}.{part}"] for part in ("data", "indices", "indptr"))
        if not rows.all():
            kept = np.flatnonzero(rows[indices])
            data, indices, starts = data[kept], (np.cumsum(rows) - 1)[indices[kept]], np.searchsorted(kept, starts)
        columns = sparse.csc_matrix((data, indices.astype(np.int32), starts.astype(np.int32)), (rows.sum(), size))
        return columns.toarray(order="F") if is_dense else columns

    equal = least == most
    constraints = matrix("A", equal), least[equal], matrix("A", ~equal), least[~equal], most[~equal]
    solver.setup(matrix("P", np.ones(size, bool)), arrays["q"], *constraints, arrays["lower"], arrays["upper"])
    # Python's own handlers wait for PIQP to return. This one runs at once.
    finish = ctypes.CFUNCTYPE(None, ctypes.c_int)(lambda _: setattr(settings, "max_iter", 1))
    _libc.signal(signal.SIGUSR1, finish)
    status = solver.solve()
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    _libc.fflush(None)
    result, y = solver.result, np.empty(least.size)
    y[equal], y[~equal] = result.y, result.z_u - result.z_l
    row = [result.info.iter, result.info.primal_obj, result.info.primal_res, result.info.dual_res]
    answer = {"x": result.x, "y": y, "z": result.z_bu - result.z_bl}
    return {"status": "solved" if status.name == "PIQP_SOLVED" else "failed", "row": row}, answer
