"""The lasso of the contract, written out independently and solved by CVXPY."""

import cvxpy as cp
import numpy as np
from scipy import sparse


class Oracle:
    def __init__(self, problem, strength):
        self.A = problem["A"].toarray() if sparse.issparse(problem["A"]) else np.asarray(problem["A"], float)
        self.b = np.asarray(problem["b"], float)
        rows, columns = self.A.shape
        self.weights = np.asarray(problem.get("sample_weights", np.ones(rows)), float)
        scales = self.A.std(axis=0) if problem.get("standardize") else np.ones(columns)
        scales[np.ptp(self.A, axis=0) == 0] = 1
        self.l1 = (strength or 0) * scales * problem.get("penalty_factors", 1)
        self.l2 = problem.get("l2", 0) * scales**2
        self.lower = np.broadcast_to(problem.get("lower", -np.inf), columns)
        self.upper = np.broadcast_to(problem.get("upper", np.inf), columns)
        self.fit_intercept = problem.get("fit_intercept", False)

    def objective(self, x, intercept=None):
        assert np.all((self.lower <= x) & (x <= self.upper))
        residual = self.A @ x + (intercept or 0) - self.b
        return 0.5 * self.weights @ residual**2 + self.l1 @ np.abs(x) + 0.5 * self.l2 @ x**2

    def minimiser(self):
        x, intercept = cp.Variable(self.A.shape[1]), cp.Variable() if self.fit_intercept else cp.Constant(0)
        loss = cp.sum_squares(cp.multiply(np.sqrt(self.weights), self.A @ x + intercept - self.b))
        penalty = self.l1 @ cp.abs(x) + 0.5 * self.l2 @ cp.square(x)
        bounds = [x[j] >= bound for j, bound in enumerate(self.lower) if bound > -np.inf]
        bounds += [x[j] <= bound for j, bound in enumerate(self.upper) if bound < np.inf]
        cp.Problem(cp.Minimize(0.5 * loss + penalty), bounds).solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return np.clip(x.value, self.lower, self.upper), float(intercept.value)

    def optimum(self):
        """The objective at a feasible point, so never below the true optimum."""
        return self.objective(*self.minimiser())


def textbook_gap(A, b, strength, x):
    residual = b - A @ x
    primal = 0.5 * residual @ residual + strength * np.abs(x).sum()
    theta = residual * min(1, strength / np.abs(A.T @ residual).max())
    return (primal - theta @ b + 0.5 * theta @ theta) / primal


def random_problem(seed):
    """A lasso with a random choice of every field, layout and degeneracy."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.choice([3, 15, 60]), rng.choice([1, 6, 40])

    def sometimes(chance=0.3):
        return bool(rng.random() < chance)

    A = rng.standard_normal((rows, columns)) + sometimes() * rng.standard_normal((rows, 1))
    A *= rng.random(A.shape) < rng.choice([0.3, 1])
    A = (A + sometimes() * rng.choice([0, 20], columns)) * 10 ** (sometimes() * rng.uniform(-1, 1, columns))
    if sometimes(0.2):
        A[:, -1] = A[:, 0]
    if sometimes(0.2):
        A[:, rng.integers(columns)] = rng.choice([0, 0.1])
    layout = [np.ascontiguousarray, np.asfortranarray, sparse.csr_array][rng.integers(3)]
    problem = {"kind": "lasso", "A": layout(A), "b": A[:, 0] + rng.standard_normal(rows) + 5 * sometimes()}
    problem |= {"lambda_ratio": rng.choice([0, 0.001, 0.05, 0.5]), "fit_intercept": sometimes(0.5)}
    optional = {
        "standardize": True,
        "l2": rng.choice([0.01, 10]),
        "sample_weights": np.append(1, rng.choice([0, 0.5, 3], rows - 1)),
        "penalty_factors": rng.choice([0, 0.5, 1, 1, 4], columns),
        "lower": rng.choice([-np.inf, -0.1, 0], columns),
        "upper": rng.choice([np.inf, 0.3, 0], columns),
    }
    return problem | {name: value for name, value in optional.items() if sometimes()}
