"""100-point lasso and group lasso paths, with the same recomputed gap at every λ, beside adelie, celer and skglm."""

import json
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen
from time import perf_counter
from typing import Any

import celer
import numpy as np
import skglm
from scipy import sparse

from benchmarks import problems
from benchmarks.path_case import COUNT, GAP, MIN_RATIO, PathCase
from benchmarks.report import Finding, mean_of, ratio_table
from benchmarks.timing import ONE_THREAD, Contest, Fit, Timing, contest
from proxserve import solve

TOLERANCES = [10 ** (-half / 2) for half in range(2, 29)]
LONGEST_SECONDS = 35
"""Of a path by skglm, which on sparse groups would take minutes."""


def cases(folder: Path | None, is_grouped: bool) -> Iterator[tuple[str, PathCase]]:
    data = [
        ("wide, AR(0.6)", *problems.correlated(500, 5000, 0.6), 5),
        ("tall, AR(0.6)", *problems.correlated(5000, 500, 0.6), 5),
    ]
    if folder is not None:
        real = {case.name: case for case in problems.real(folder)}
        data += [(name, real[name].A, real[name].b, width) for name, width in (("riboflavin", 8), ("reuters", 5))]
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
    end = perf_counter() + LONGEST_SECONDS
    return [model.set_params(alpha=alpha).fit(A, case.b).coef_.copy() for alpha in alphas if perf_counter() < end]


@contextmanager
def _adelie(case: PathCase, python: Path) -> Iterator[tuple[Timing, Fit]]:
    """Its best time, and a way to have it fit the path again, so that it can take turns with the others."""
    with tempfile.TemporaryDirectory() as folder:
        case.save(Path(folder))
        command, root = [python, "-m", "benchmarks.adelie_peer", folder], Path(__file__).parents[1]
        with Popen(command, stdin=PIPE, stdout=PIPE, text=True, cwd=root, env=os.environ | ONE_THREAD) as peer:

            def fit(tol: float) -> None:
                print(tol, file=peer.stdin, flush=True)
                if not peer.stdout.readline():
                    raise SystemExit("adelie failed")

            yield Timing(*json.loads(peer.stdout.readline())), fit


def _contest(case: PathCase, adelie: Path | None) -> Contest:
    A = sparse.csc_matrix(case.A) if sparse.issparse(case.A) else case.A
    peers = {"celer": partial(_with_celer, case, A), "skglm": partial(_with_skglm, case, A)}.items()
    with ExitStack() as stack:
        known = {"adelie": stack.enter_context(_adelie(case, adelie))} if adelie else {}
        return contest(partial(ours, case), GAP, peers, case.is_solved_by, TOLERANCES, known)


def report(folder: Path | None, adelie: Path | None) -> list[Finding]:
    warnings.simplefilter("ignore")
    if adelie is None:
        print("No --adelie was given, so the strongest peer is left out.")
    findings = []
    for name, is_grouped in ("Lasso path", False), ("Group lasso path", True):
        rows = (([label, str(case.width)], _contest(case, adelie)) for label, case in cases(folder, is_grouped))
        ratios = ratio_table([name, "Group size"], ("adelie", "celer", "skglm"), rows)
        findings += [mean_of(name, ratios, 1.5)]
    return findings
