"""Time adelie on a saved path, then fit it again at each tolerance that is read from the standard input.

It pins NumPy below 2, so this runs in an environment of its own.
"""

import json
import sys
import warnings
from pathlib import Path

import adelie
import numpy as np
from scipy import sparse

from benchmarks.path_case import PathCase
from benchmarks.timing import best_of, time_to_reach

TOLERANCES = [10.0**-power for power in range(7, 27)]


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    case = PathCase.load(folder)
    (rows, columns), is_sparse = case.A.shape, sparse.issparse(case.A)
    groups = np.arange(0, columns, case.width)
    shared = {"groups": groups, "penalty": np.ones(groups.size), "lmda_path": case.strengths / rows}
    shared |= {"early_exit": False, "progress_bar": False, "max_iters": 10**8, "n_threads": 1}

    def naive(tol: float) -> object:
        A = adelie.matrix.sparse(case.A) if is_sparse else case.A
        return adelie.grpnet(A, adelie.glm.gaussian(case.b), intercept=False, tol=tol, **shared).betas

    def covariance(tol: float) -> object:
        gram = np.asfortranarray(case.A.T @ case.A / rows)
        return adelie.gaussian_cov(gram, case.A.T @ case.b / rows, tol=tol, **shared).betas

    fits = [naive, covariance] if rows > columns and not is_sparse else [naive]
    timings = {time_to_reach(fit, case.is_solved_by, TOLERANCES, patience=20): fit for fit in fits}
    print(json.dumps(best := best_of(timings)), flush=True)
    for line in sys.stdin:
        timings[best](float(line))
        print(flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
