"""100-point paths and 10-fold cross-validation beside glmnet, which is timed inside R, at equal accuracy."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
from scipy import sparse

from benchmarks.model_cases import EXCESS, ModelCase, cases
from benchmarks.report import Finding, mean_of, ratio_table
from benchmarks.timing import ONE_THREAD, Contest, Fit, SelfTimed, Timing, best_of, median_seconds, time_to_reach
from proxserve import solve

THRESHOLDS = [10 ** (-half / 2) for half in range(10, 41)]
FAMILIES = {"squared": "gaussian", "logistic": "binomial"}
SETTINGS = {"squared": ("covariance", "naive"), "logistic": ("Newton", "modified.Newton")}
PATIENCE_SECONDS = 60


def _save(case: ModelCase, folder: Path) -> None:
    A, arrays = case.A, {"b": case.b, "lambdas": case.reference["lambdas"], "folds": case.folds}
    if sparse.issparse(A):
        arrays |= {"data": A.data, "indices": A.indices, "indptr": A.indptr, "shape": A.shape}
    else:
        arrays["data"] = A.T
    for name, values in arrays.items():
        np.asarray(values, np.float64).tofile(folder / name)


@contextmanager
def glmnet_on(case: ModelCase) -> Iterator[Fit]:
    """Its arguments are those of a line of `glmnet_peer.R`."""
    with tempfile.TemporaryDirectory() as name:
        _save(case, folder := Path(name))
        command = ["Rscript", Path(__file__).with_name("glmnet_peer.R"), folder, FAMILIES.get(case.loss, case.loss)]
        with Popen(command, stdin=PIPE, stdout=PIPE, text=True, env=os.environ | ONE_THREAD) as peer:

            def fit(task: str, setting: str, threshold: float) -> SelfTimed:
                print(task, threshold, setting, file=peer.stdin, flush=True)
                if not (seconds := peer.stdout.readline()):
                    raise SystemExit("glmnet failed")
                if task != "check":
                    return SelfTimed(float(seconds), None)
                tasks = case.reference["intercepts"][0].size
                slopes = np.fromfile(folder / "slopes").reshape(-1, tasks, case.A.shape[1]).transpose(0, 2, 1)
                return SelfTimed(float(seconds), (slopes, np.fromfile(folder / "intercepts").reshape(-1, tasks)))

            yield fit


def best_setting(case: ModelCase, fit: Fit) -> tuple[str, Timing]:
    timings: dict[str, Timing] = {}
    for setting in SETTINGS.get(case.loss, ("default",)):
        patience = min([PATIENCE_SECONDS, *(timing.seconds for timing in timings.values())])
        timings[setting] = time_to_reach(partial(fit, "check", setting), case.is_solved_by, THRESHOLDS, patience)
    best = best_of([timing for timing in timings.values() if timing.tol] or timings.values())
    return next((setting, timing) for setting, timing in timings.items() if timing is best)


def _contests(case: ModelCase) -> tuple[Contest, Contest]:
    """Cross-validation gets the threshold that the path needs."""
    if not case.is_solved_by(case.arrays_of(solve(case.request(), {"tol": EXCESS}).path)):
        raise SystemExit("proxserve did not reach the objective")
    with glmnet_on(case) as fit:
        setting, timing = best_setting(case, fit)
        if timing.tol is None:
            raise SystemExit(f"glmnet did not reach the objective on {case.labels}")

        def contest(task: str, **fields: object) -> Contest:
            works = partial(solve, case.request(**fields), {"tol": EXCESS}), partial(fit, task, setting, timing.tol)
            is_slow = task == "cv" and timing.seconds > 1
            ours, theirs = median_seconds(*works, fewest=1 if is_slow else 3, run=3 if timing.seconds < 0.01 else 1)
            return Contest(Timing(ours, EXCESS), {"glmnet": Timing(theirs, timing.tol)})

        return contest("path"), contest("cv", cv={"fold_ids": case.folds})


def report(folder: Path | None) -> list[Finding]:
    if shutil.which("Rscript") is None:
        print("glmnet is left out, since R is not installed. On Debian: apt-get install r-cran-glmnet")
        return []
    found = [(case.labels, _contests(case)) for case in cases(folder)]
    paths, searches = (
        ratio_table([name, "Loss"], ["glmnet"], [(labels, both[task]) for labels, both in found])
        for task, name in enumerate(("Path", "10-fold cross-validation"))
    )
    return [
        mean_of("Paths beside glmnet", paths, 2),
        Finding("Paths beside glmnet, the worst problem", min(paths.values()), 0.9),
        mean_of("Cross-validation beside cv.glmnet", searches, 3),
    ]
