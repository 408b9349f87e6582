"""100-point lasso and group lasso paths, with the same recomputed gap at every λ, beside adelie, celer and skglm."""

import json
import os
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import celer
import numpy as np
import skglm
from scipy import sparse

from benchmarks import problems
from benchmarks.path_case import COUNT, GAP, MIN_RATIO, PathCase
from benchmarks.timing import Timing, time_to_reach
from proxserve import solve

TOLERANCES = [10.0**-power for power in range(4, 15)]


def cases(folder: Path | None) -> Iterator[tuple[str, PathCase]]:
    data = [
        ("dense AR(0.6)", *problems.correlated(500, 5000, 0.6), 5),
        ("dense AR(0.6)", *problems.correlated(5000, 500, 0.6), 5),
    ]
    if folder is not None:
        real = {case.name: case for case in problems.real(folder)}
        data += [(name, real[name].A, real[name].b, width) for name, width in (("riboflavin", 8), ("reuters", 5))]
    for is_grouped in False, True:
        for name, A, b, width in data:
            yield f"{name}, {A.shape[0]:,} × {A.shape[1]:,}", PathCase(A, b, width if is_grouped else 1)


def ours(case: PathCase, tol: float) -> Any:
    problem = {"kind": "lasso", "A": case.A, "b": case.b, "path": {"count": COUNT, "min_ratio": MIN_RATIO}}
    if case.width > 1:
        groups = np.arange(case.A.shape[1]).reshape(-1, case.width)
        problem |= {"kind": "glm", "loss": "squared", "penalty": {"type": "group_l2", "groups": groups}}
    return solve(problem, {"tol": tol}).path["coefficients"]


def _with_celer(case: PathCase, A: Any, tol: float) -> Any:
    kind = {"pb": "lasso"} if case.width == 1 else {"pb": "grouplasso", "groups": case.width}
    alphas = case.strengths / len(case.b)
    return celer.celer_path(A, case.b, alphas=alphas, tol=tol, max_iter=1000, prune=True, **kind)[1].T


def _with_skglm(case: PathCase, A: Any, tol: float) -> Any:
    alphas, settings = case.strengths / len(case.b), {"tol": tol, "max_iter": 1000, "fit_intercept": False}
    if case.width == 1:
        return skglm.Lasso(**settings).path(A, case.b, alphas)[1].T
    model = skglm.GroupLasso(case.width, warm_start=True, **settings)
    return [model.set_params(alpha=alpha).fit(A, case.b).coef_.copy() for alpha in alphas]


def _with_adelie(case: PathCase, python: Path) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        case.save(Path(folder))
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [python, "-m", "benchmarks.adelie_peer", folder]
        return Timing(*json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1], env=environment)))


def report(folder: Path | None, adelie: Path | None) -> bool:
    """Print the table; true if proxserve is at least as fast as the best peer on every path."""
    warnings.simplefilter("ignore")
    if adelie is None:
        print("No --adelie was given, so it is left out, and the target cannot be met.")
    print(f"Milliseconds for {COUNT} λ down to {MIN_RATIO:g} λ_max, each to a relative gap of {GAP:g}, one thread\n")
    print("| Path | Group size | proxserve | adelie | celer | skglm | Best peer / proxserve |")
    print("| --- |" + " ---: |" * 6)
    ratios = []
    for label, case in cases(folder):
        own = time_to_reach(partial(ours, case), case.is_solved_by, [GAP])
        if not own.reached:
            raise SystemExit(f"proxserve did not reach the gap on {label}")
        peers = [_with_adelie(case, adelie)] if adelie else []
        A = sparse.csc_matrix(case.A) if sparse.issparse(case.A) else case.A
        for peer in _with_celer, _with_skglm:
            patience = min((timing.seconds for timing in peers if timing.reached), default=20)
            fit = partial(peer, case, A)
            peers.append(time_to_reach(fit, case.is_solved_by, TOLERANCES, max(patience, own.seconds, 1)))
        ratios.append(min(timing.seconds for timing in peers) / own.seconds)
        cells = " | ".join(map(str, (own, *([] if adelie else ["–"]), *peers)))
        print(f"| {label} | {case.width} | {cells} | {ratios[-1]:.2f} |", flush=True)
    print()
    return adelie is not None and min(ratios) >= 1
