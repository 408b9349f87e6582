"""Compiling the kernels and touching every solver path once. `python -m worker.warmup` fills the disk cache."""

from importlib import import_module

import numpy as np
from scipy import sparse

from proxserve.local import solve
from proxserve.solver.kernels.compile import build_all


def warm_up() -> None:
    for name in "fft", "optimize", "special":  # The solver loads these parts of SciPy only when it uses them.
        import_module(f"scipy.{name}")
    build_all()
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((40, 30)), rng.standard_normal(40)
    for matrix in A, np.asfortranarray(A), sparse.csc_array(A):
        for method in "coordinate_descent", "fista":
            solve(
                {"kind": "lasso", "A": matrix, "b": b, "lambda_ratio": 0.1, "fit_intercept": True}, {"method": method}
            )
        solve({"kind": "lasso", "A": matrix, "b": b, "fit_intercept": True, "path": {"count": 5}, "cv": {"folds": 2}})
        solve({"kind": "least_squares", "A": matrix, "b": b})
        for loss, penalty in ("logistic", {"type": "l1"}), ("multinomial", {"type": "group_l2"}):
            fields = {"loss": loss, "penalty": penalty, "lambda_ratio": 0.5, "fit_intercept": True}
            solve({"kind": "glm", "A": matrix, "b": b > 0, **fields})
    solve({"kind": "matrix_completion", "observed": np.where(A > -1, A, np.nan), "lambda_ratio": 0.7, "center": True})
    for point in b, A:
        solve({"kind": "prox", "point": point, "terms": [{"type": "total_variation"}]}, {"tol": 1e-2})
    solve({"kind": "composite", "shape": [30], "terms": [{"type": "l2", "A": A, "b": b}, {"type": "l1"}]})


if __name__ == "__main__":
    warm_up()
