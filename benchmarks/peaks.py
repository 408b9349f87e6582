"""A solve's time and peak memory, in a process of its own. Needs Linux's /proc."""

import json
import os
import pkgutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.servers import forget_peak, resident_bytes
from benchmarks.timing import ONE_THREAD, median_seconds
from proxserve import solve
from proxserve.schema.jobs.submission import parse_submission
from proxserve.solver.planning.memory import estimated_bytes
from worker.warmup import warm_up

POLL_SECONDS = 0.05


class Peak(NamedTuple):
    measured: int
    """Bytes above a warm process, data included."""
    estimated: int
    termination: str
    iterations: int
    seconds: float


def _measure_here(builder: str, arguments: list[Any], solver: dict[str, Any], is_timed: bool) -> Peak:
    warm_up()
    build = pkgutil.resolve_name(builder)
    idle, problem = resident_bytes(os.getpid(), "VmRSS"), build(*arguments)
    forget_peak(os.getpid())  # That of generating the data.
    result = solve(problem, solver).result
    growth, asked = resident_bytes(os.getpid(), "VmHWM") - idle, parse_submission({"problem": problem})
    seconds = median_seconds(lambda: solve(problem, solver))[0] if is_timed else result.seconds
    return Peak(growth, estimated_bytes(asked.problem, asked.solver), result.termination, result.iterations, seconds)


def measure(builder: Any, arguments: list[Any], solver: dict[str, Any], is_timed: bool = False) -> Peak:
    """Of the problem that `builder` makes. PIQP's process counts too; it may be gone by the end, so it is watched."""
    request = json.dumps([f"{builder.__module__}:{builder.__name__}", arguments, solver, is_timed])
    command, piqp, environment = [sys.executable, "-m", "benchmarks.peaks", request], 0, os.environ | ONE_THREAD
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[1], env=environment) as process:
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                children = psutil.Process(process.pid).children()
                # Until it has started its own program, a child shows the memory of its parent.
                piqp = max([piqp, *(resident_bytes(c.pid, "VmHWM") for c in children if c.cmdline() != command)])
            time.sleep(POLL_SECONDS)
        printed = process.communicate()[0]
    if process.returncode:
        raise SystemExit(f"the case {arguments} failed")
    peak = Peak(*json.loads(printed))
    return peak._replace(measured=peak.measured + piqp)


if __name__ == "__main__":
    print(json.dumps(_measure_here(*json.loads(sys.argv[1]))))
