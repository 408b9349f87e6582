"""Random generalised linear models, and their objectives written out for CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

LOSSES = ("squared", "multi_task", "logistic", "poisson", "huber", "quantile", "multinomial")
PENALTIES = ("l1", "group_l2", "sparse_group", "slope")


def targets(loss, A, rng):
    rows, columns = A.shape
    z = (
        (A - A.mean(axis=0))
        / (A.std(axis=0) + 1e-9)
        @ (rng.standard_normal((columns, 3)) * (np.arange(columns) < 3)[:, None])
    )
    noisy = z + rng.standard_normal((rows, 3))
    match loss:
        case "multi_task":
            return {"loss": "squared", "b": noisy}
        case "logistic":
            return {"loss": loss, "b": np.append([3.0, 7.0], np.where(noisy[2:, 0] > 0, 7.0, 3.0))}
        case "multinomial":
            return {"loss": loss, "b": np.append([0, 1, 2], noisy[3:].argmax(axis=1))}
        case "poisson":
            return {"loss": loss, "b": np.append(1, rng.poisson(np.exp(np.clip(z[1:, 0] / 2, -3, 3))))}
        case "huber":
            return {"loss": loss, "b": noisy[:, 0] + 30 * (rng.random(rows) < 0.1), "delta": rng.choice([0.1, 1.0])}
        case "quantile":
            return {"loss": loss, "b": noisy[:, 0].round(rng.choice([0, 8])), "quantile": rng.choice([0.1, 0.5, 0.8])}
    return {"loss": loss, "b": noisy[:, 0]}


def penalty_of(name, columns, tasks, rng):
    if name == "slope":
        return {"type": name, "weights": np.sort(rng.random(columns * tasks) + 0.1)[::-1].copy()}
    if name not in ("group_l2", "sparse_group"):
        return {"type": name}
    groups = [part.tolist() for part in np.array_split(rng.permutation(columns), max(1, columns // 3))]
    penalty = {"type": name, "groups": groups, "weights": rng.uniform(0.5, 2, len(groups))}
    return penalty | ({"alpha": 0.4} if name == "sparse_group" else {})


def random_glm(loss, penalty, seed, shapes=((40, 6), (25, 40), (60, 12))):
    """With each option half the time, or less."""
    rng = np.random.default_rng(seed)
    rows, columns = shapes[rng.integers(len(shapes))]
    A = rng.standard_normal((rows, columns)) + rng.choice([0, 2]) * rng.standard_normal((rows, 1))
    A = A * np.exp(rng.choice([0, 1]) * rng.standard_normal(columns)) + rng.choice([0, 3])
    A *= rng.random(A.shape) < rng.choice([1, 0.4])
    tasks = 3 if loss in ("multi_task", "multinomial") else 1
    problem = {"kind": "glm", **targets(loss, A, rng), "penalty": penalty_of(penalty, columns, tasks, rng)}
    problem["A"] = (np.ascontiguousarray, np.asfortranarray, sparse.csc_array)[rng.integers(3)](A)
    options = {
        "fit_intercept": (0.6, True),
        "standardize": (0.4, True),
        "l2": (0.25, 0.3),
        "sample_weights": (0.4, np.append([1, 1, 1], rng.choice([0, 0.5, 1, 3], rows - 3))),
        "penalty_factors": (0.3, np.append(0, rng.uniform(0.5, 2, columns - 1))),
        "lower": (0.3, rng.choice([0, -0.2, -np.inf], columns)),
        "upper": (0.3, rng.choice([0.3, np.inf], columns) if rng.random() < 0.5 else 0.3),
    }
    problem |= {name: value for name, (chance, value) in options.items() if rng.random() < chance}
    return problem | {"lambda_ratio": rng.choice([0.5, 0.1, 0.01])}


def dense(A):
    return A.toarray() if sparse.issparse(A) else np.asarray(A, float)


def loss_expression(problem, Z):
    b, weights = np.asarray(problem["b"]), problem.get("sample_weights", np.ones(Z.shape[0]))
    codes, z = np.unique(b, return_inverse=True)[1], Z[:, 0]
    match problem["loss"]:
        case "squared":
            rows = cp.sum(cp.square(Z - b.reshape(len(b), -1)), axis=1) / 2
        case "logistic":
            rows = cp.logistic(cp.multiply(1 - 2 * codes, z))
        case "poisson":
            rows = cp.exp(cp.multiply(weights > 0, z)) - cp.multiply(b, z)
        case "huber":
            rows = cp.huber(z - b, problem.get("delta", 1)) / 2
        case "quantile":
            rows = cp.maximum(problem["quantile"] * (b - z), (problem["quantile"] - 1) * (b - z))
        case "multinomial":
            rows = cp.log_sum_exp(Z, axis=1) - cp.sum(cp.multiply(np.eye(Z.shape[1])[codes], Z), axis=1)
    return weights @ rows


def penalty_expression(penalty, X):
    if penalty["type"] == "l1":
        return cp.sum(cp.abs(X))
    if penalty["type"] == "slope":
        return cp.dotsort(cp.abs(X), penalty["weights"])
    groups = penalty.get("groups") or [[row] for row in range(X.shape[0])]
    weights, alpha = penalty.get("weights", np.ones(len(groups))), penalty.get("alpha", 0)
    norms = sum(weight * cp.norm(X[group], "fro") for group, weight in zip(groups, weights, strict=True))
    return alpha * cp.sum(cp.abs(X)) + (1 - alpha) * norms


def objective(problem, strength, X, c):
    A = dense(problem["A"])
    scales = np.where(np.ptp(A, axis=0) > 0, A.std(axis=0), 1) if problem.get("standardize") else np.ones(A.shape[1])
    penalised = cp.multiply((scales * problem.get("penalty_factors", 1))[:, None], X)
    return (
        loss_expression(problem, A @ X + np.ones((len(A), 1)) @ c)
        + strength * penalty_expression(problem.get("penalty", {"type": "l1"}), penalised)
        + problem.get("l2", 0) / 2 * cp.sum_squares(cp.multiply(scales[:, None], X))
    )


def objective_at(problem, strength, x, intercept):
    X = np.reshape(x, (len(x), -1))
    c = np.broadcast_to(0.0 if intercept is None else intercept, (1, X.shape[1]))
    return objective(problem, strength, cp.Constant(X), cp.Constant(c)).value


def bounds_of(problem, columns):
    return (
        np.broadcast_to(problem.get(name, none), columns)[:, None]
        for name, none in (("lower", -np.inf), ("upper", np.inf))
    )


def oracle_objective(problem, strength, shape):
    """At the oracle's point, made feasible: an upper bound on the optimum whatever its accuracy."""
    X = cp.Variable((shape[0], int(np.prod(shape[1:]))))
    c = cp.Variable((1, X.shape[1])) if problem.get("fit_intercept") else cp.Constant(np.zeros((1, X.shape[1])))
    lower, upper = bounds_of(problem, shape[0])
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    constraints = [X[low] >= lower[low]] * bool(low.size) + [X[high] <= upper[high]] * bool(high.size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = cp.Problem(cp.Minimize(objective(problem, strength, X, c)), constraints)
        try:
            program.solve("CLARABEL")
        except cp.SolverError:
            program.solve("SCS", eps=1e-9, max_iters=20_000)
    return objective_at(problem, strength, np.clip(X.value, lower, upper), c.value)
