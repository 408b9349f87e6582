"""`proxserve fit --cv 5` on a small CSV, from the process's start to its end, beside a pandas and LassoCV script."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks import problems
from benchmarks.report import Finding, print_header, print_row
from benchmarks.timing import ONE_THREAD, median_seconds

SHAPES = (100, 8), (500, 20), (3000, 40), (60, 200)
SCRIPT = """
import sys, pandas
from sklearn.linear_model import LassoCV
table = pandas.read_csv(sys.argv[1])
print(LassoCV(cv=5).fit(table.drop(columns="y"), table["y"]).coef_)
"""


def _run(*command: object, **settings: str) -> None:
    environment = os.environ | ONE_THREAD | {"PYTHONDONTWRITEBYTECODE": ""} | settings
    subprocess.run(list(map(str, command)), env=environment, capture_output=True, check=True)


def _with_empty_cache(folder: Path, *command: object) -> None:
    """The builder that it leaves behind is stopped, since it would slow the next run."""
    _run(*command, NUMBA_CACHE_DIR=(cache := tempfile.mkdtemp(dir=folder)))
    for process in psutil.process_iter(["environ"]):
        if (process.info["environ"] or {}).get("NUMBA_CACHE_DIR") == cache:
            process.kill()


def report() -> list[Finding]:
    print_header("A small CSV", "Script, s", "Warm, s", "Empty cache, s", "Warm / script", "Empty / script")
    ratios = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        _run(sys.executable, "-m", "worker.warmup")
        for rows, columns in SHAPES:
            names, file = [*(f"x{column}" for column in range(columns)), "y"], Path(folder, "table.csv")
            table = np.column_stack(problems.correlated(rows, columns, 0.5))
            np.savetxt(file, table, "%.6g", ",", header=",".join(names), comments="")
            fit = Path(sys.executable).with_name("proxserve"), "fit", file, "--target", "y", "--cv", 5
            works = partial(_run, sys.executable, "-c", SCRIPT, file), partial(_run, *fit)
            script, *ours = median_seconds(*works, partial(_with_empty_cache, Path(folder), *fit), fewest=5)
            ratios.append([seconds / script for seconds in ours])
            print_row(f"{rows:,} × {columns}", *(f"{each:.2f}" for each in (script, *ours, *ratios[-1])))
    warm, cold = np.max(ratios, axis=0)
    return [
        Finding("A warm fit over the script, the worst file", warm, 1, is_cost=True),
        Finding("A first fit over the script, the worst file", cold, 5, is_cost=True),
    ]
