"""One run of HiGHS's simplex method, in the child process. SIGUSR1 stops it at its next factorisation."""

import math
import re
import signal
import sys
from functools import cache
from typing import Any

import highspy
import numpy as np

from proxserve.solver.algorithms.programs import wire
from proxserve.solver.algorithms.programs.wire import Arrays

FEWEST_PRESOLVED_ENTRIES = 5000
"""On a smaller program, presolving costs more than it saves."""
_OPTIONS: dict[str, bool | float | str] = {
    "solver": "simplex",
    "threads": 1,
    "log_to_console": False,
    "log_dev_level": 1,  # A line for each factorisation, which is the only word of its progress.
    "small_matrix_value": 1e-12,
    "large_matrix_value": math.inf,
    "infinite_bound": math.inf,
    "infinite_cost": math.inf,
}
_PROGRESS = re.compile(r"(?:Du|Pr)Ph(\d) +(\d+) +(\S+) (?:Pr|Ph1): \d+\((\S+?)\)(?:; Du: \d+\((\S+?)\))?")
_Status, _Callback = highspy.HighsModelStatus, highspy.cb.HighsCallbackType
_STATUSES = {_Status.kOptimal: "solved", _Status.kInfeasible: "infeasible", _Status.kUnbounded: "unbounded"}


class _Runner:
    """Kept between runs, since making one takes as long as solving a small program."""

    def __init__(self) -> None:
        self.highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self.is_stopping = self.is_logging = False
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        self.highs.setCallback(self._hear, None)
        self.highs.startCallback(_Callback.kCallbackLogging)
        self.highs.startCallback(_Callback.kCallbackSimplexInterrupt)

    def _hear(self, kind: Any, message: str, _output: Any, reply: Any, _data: Any) -> None:
        if kind == int(_Callback.kCallbackSimplexInterrupt):
            reply.user_interrupt = self.is_stopping
        elif self.is_logging and (found := _PROGRESS.match(message)):
            phase, pivots, objective, primal, dual = found.groups("0")
            sys.stdout.buffer.write(wire.progress(pivots, objective if phase == "2" else "inf", primal, dual))
            sys.stdout.buffer.flush()


_runner = cache(_Runner)


def solve(arrays: Arrays, accuracy: float, max_iter: int) -> tuple[dict[str, Any], Arrays]:
    runner, size, rows, entries = _runner(), arrays["q"].size, arrays["least"].size, arrays["A.data"].size
    highs, runner.is_stopping, runner.is_logging = runner.highs, False, True
    signal.signal(signal.SIGUSR1, lambda *_: setattr(runner, "is_stopping", True))
    highs.setOptionValue("presolve", "on" if entries >= FEWEST_PRESOLVED_ENTRIES else "off")
    highs.setOptionValue("simplex_iteration_limit", min(max_iter, highspy.kHighsIInf))
    for side in "primal", "dual":
        highs.setOptionValue(f"{side}_feasibility_tolerance", min(max(accuracy, 1e-10), 1e-7))
    parts = (arrays[name] for name in ("q", "lower", "upper", "least", "most", "A.indptr", "A.indices", "A.data"))
    by_columns, minimise = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
    highs.passModel(size, rows, entries, by_columns, minimise, 0.0, *parts, np.zeros(size, np.int32))
    highs.run()
    runner.is_logging, status, info = False, _STATUSES.get(highs.getModelStatus(), "failed"), highs.getInfo()
    row = [info.simplex_iteration_count, info.objective_function_value]
    row += [info.sum_primal_infeasibilities, info.sum_dual_infeasibilities]
    answer = {"x": np.full(size, np.nan), "y": np.zeros(rows), "z": np.zeros(size)}
    if status in ("infeasible", "unbounded"):
        _, exists, ray = highs.getDualRay() if status == "infeasible" else highs.getPrimalRay()
        status, answer["ray"] = status if exists else "failed", np.asarray(ray) * (-1 if status == "infeasible" else 1)
    if (solution := highs.getSolution()).value_valid:
        answer["x"] = np.array(solution.col_value)
    if solution.dual_valid:
        answer["y"], answer["z"] = -np.array(solution.row_dual), -np.array(solution.col_dual)
    return {"status": status, "row": row}, answer
