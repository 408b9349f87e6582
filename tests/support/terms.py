"""Random terms of every type, and what they mean according to CVXPY, written from the formulas alone."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft, signal, sparse

SMOOTH = ["sum_squares", "linear", "quadratic", "huber", "logistic"]
ROUGH = ["hinge", "pinball", "l1", "l2", "linf", "group_l2", "sparse_group", "slope", "total_variation", "of_norm"]
SETS = ["box", "nonnegative", "nonpositive", "equal_zero", "simplex", "l1_ball", "l2_ball", "second_order_cone"]
OF_MATRICES = ["nuclear", "nuclear_ball", "psd_cone", "neg_log_det"]
CONVEX = [*SMOOTH, *ROUGH, *SETS, *OF_MATRICES, "log_barrier"]
NOT_CONVEX = ["cauchy", "l0", "mcp", "scad", "cardinality", "rank"]
INNER = [
    {"type": "huber", "delta": 1.5},
    {"type": "sum_squares", "weight": 2.0, "b": -0.5},
    {"type": "hinge", "labels": -1, "b": 2.0},
    {"type": "pinball", "quantile": 1, "A": 2.0, "b": 1.0},
    {"type": "logistic", "labels": -1},
    {"type": "nonpositive", "b": 1.5},
]


def parameters(rng, kind, size):
    """Of a function of `size` entries."""
    cuts = np.sort(rng.choice(np.arange(1, max(size, 2)), min(2, size - 1), replace=False))
    groups = [part.tolist() for part in np.split(rng.permutation(size), cuts)]
    if size > 3 and rng.random() < 0.4:
        groups = groups[:-1] if rng.random() < 0.5 else [*groups, [0, size - 1]]
    root = rng.standard_normal((rng.integers(1, size + 3), size))
    lower = np.where(rng.random(size) < 0.2, -np.inf, -rng.random(size))
    choices = {
        "linear": {"c": rng.standard_normal(size)},
        "quadratic": {"P": root.T @ root, "q": rng.standard_normal(size), "r": 0.5},
        "huber": {"delta": rng.uniform(0.2, 2)},
        "logistic": {"labels": rng.choice([-1.0, 1.0], size)},
        "hinge": {"labels": rng.choice([-1.0, 1.0], size)},
        "pinball": {"quantile": rng.uniform(0.05, 0.95)},
        "l1": {"weights": rng.random(size) * (rng.random(size) < 0.9)} if rng.random() < 0.5 else {},
        "group_l2": {"groups": groups, "weights": rng.uniform(0.2, 2, len(groups))},
        "sparse_group": {"groups": groups, "alpha": rng.random()},
        "slope": {"weights": np.sort(rng.random(size))[::-1]},
        "total_variation": {"isotropic": bool(rng.integers(2))},
        "of_norm": {"inner": INNER[rng.integers(len(INNER))]},
        "box": {"lower": lower, "upper": np.where(rng.random(size) < 0.2, np.inf, rng.random(size))},
        "simplex": {"total": rng.uniform(0.5, 3)},
        "cauchy": {"scale": rng.uniform(0.2, 2)},
        "mcp": {"gamma": rng.uniform(0.5, 4), "scale": rng.uniform(0.5, 1.5)},
        "scad": {"gamma": rng.uniform(2.1, 4), "scale": rng.uniform(0.5, 1.5)},
        "cardinality": {"k": size // 2},
        "rank": {"k": 1},
    }
    return {"radius": rng.uniform(0.5, 3)} if kind.endswith("_ball") else choices.get(kind, {})


def random_map(rng, shape, keep_shape):
    """A term's `A` and `indices`."""
    size, fields = int(np.prod(shape)), {}
    if not keep_shape and size > 3 and rng.random() < 0.25:
        fields["indices"] = rng.permutation(size)[: rng.integers(3, size)]
        size, shape = fields["indices"].size, fields["indices"].shape
    rows = int(rng.integers(2, 2 * size))
    maps = [None, None, None, float(rng.choice([-2, 0.5, 3])), {"operator": "dct"}]
    maps += [{"operator": "diagonal", "values": rng.uniform(0.5, 2, size) * rng.choice([-1, 1], size)}]
    maps += [{"operator": "convolution", "kernel": rng.random(rng.integers(2, 4, len(shape)))}]
    if not keep_shape:
        dense = rng.standard_normal((rows, size))
        frame = 1.5 * np.linalg.qr(rng.standard_normal((size, size)))[0][: min(rows, size)]
        order = int(rng.integers(1, min(3, max(shape) - 1))) if max(shape) > 2 else 1
        maps += [dense, dense, sparse.csr_array(dense * (rng.random(dense.shape) < 0.5)), frame]
        maps += [{"operator": "difference", "order": order}]
    A = maps[rng.integers(len(maps))]
    return fields if A is None else fields | {"A": A}


def random_term(rng, kind, shape, plain=False):
    needs_matrix = kind in OF_MATRICES or kind == "rank"
    term = {"type": kind, "weight": rng.uniform(0.2, 2)} | ({} if plain else random_map(rng, shape, needs_matrix))
    size = matrix_of(term, shape)[0].shape[0]
    if not plain and rng.random() < 0.5:
        term["b"] = rng.standard_normal(size) * (0.2 if kind in SETS or needs_matrix else 1)
    return term | parameters(rng, kind, size)


def random_problem(rng):
    """It may be infeasible or unbounded."""
    shape = (int(rng.integers(4, 12)),) if rng.random() < 0.7 else 2 * (int(rng.integers(3, 5)),)
    pool = [*SMOOTH, *ROUGH, *SETS, "log_barrier", *(OF_MATRICES if len(shape) == 2 else [])]
    terms = [random_term(rng, str(kind), shape) for kind in rng.choice(pool, rng.integers(1, 4))]
    if rng.random() < 0.3:
        return {"kind": "prox", "terms": terms, "point": 2 * rng.standard_normal(shape), "step": rng.uniform(0.2, 2)}
    if rng.random() < 0.8:
        A = rng.standard_normal((rng.integers(3, 25), np.prod(shape)))
        terms.append(
            {"type": str(rng.choice(["sum_squares", "huber", "l1", "l2"])), "A": A, "b": rng.standard_normal(len(A))}
        )
    return {"kind": "composite", "shape": list(shape), "terms": terms}


def _operate(A, x):
    match A["operator"]:
        case "dct":
            return fft.dctn(x, norm="ortho")
        case "diagonal":
            return np.reshape(A["values"], x.shape) * x
        case "convolution":
            return signal.convolve(x, A["kernel"], "same", "direct")
    order, axes = A.get("order", 1), range(x.ndim) if A.get("axis") is None else [A["axis"]]
    parts = [np.diff(x, order, axis) for axis in axes]
    return parts[0] if len(parts) == 1 else np.concatenate([part.ravel() for part in parts])


def matrix_of(term, shape):
    """The dense K in z = Kx − b, and the shape of z."""
    K, A = np.eye(np.prod(shape)), term.get("A")
    if "indices" in term:
        K, shape = K[term["indices"]], (len(term["indices"]),)
    if isinstance(A, dict):
        images = [_operate(A, column.reshape(shape)) for column in K.T]
        K, shape = np.array([image.ravel() for image in images]).T, images[0].shape
    elif A is not None and np.ndim(A) == 0:
        K = A * K
    elif A is not None:
        K = (A.toarray() if sparse.issparse(A) else np.array(A)) @ K
        shape = (len(K),)
    return K, tuple(term.get("shape", shape))


def _variation(Z, isotropic):
    if Z.ndim == 1:
        return cp.norm1(cp.diff(Z)) if Z.size > 1 else 0
    down = cp.vstack([Z[1:] - Z[:-1], np.zeros((1, Z.shape[1]))])
    across = cp.hstack([Z[:, 1:] - Z[:, :-1], np.zeros((Z.shape[0], 1))])
    return cp.sum(cp.norm(cp.vstack([cp.vec(down, "C"), cp.vec(across, "C")]), 2 if isotropic else 1, axis=0))


def _quadratic(term, z):
    curved = cp.quad_form(z, cp.psd_wrap(np.array(term["P"], float))) / 2
    return curved + cp.sum(cp.multiply(np.ravel(term.get("q", 0)), z)) + term.get("r", 0)


def _groups(term, z):
    weights = np.broadcast_to(term.get("weights", 1), len(term["groups"]))
    return sum(weight * cp.norm2(z[group]) for weight, group in zip(weights, term["groups"], strict=True))


def _box(term, z):
    ends = [np.broadcast_to(np.ravel(term.get(side, np.inf)), z.shape) for side in ("lower", "upper")]
    low, high = (np.flatnonzero(np.isfinite(end)) for end in ends)
    return [z[low] >= ends[0][low]] * bool(low.size) + [z[high] <= ends[1][high]] * bool(high.size)


def _of_norm(term, z):
    radius = cp.Variable(1)
    value, constraints = meaning(term["inner"], radius, (1,))
    return value, [*constraints, cp.norm2(z) <= radius[0]]


def _symmetric(Z):
    S = cp.Variable(Z.shape, symmetric=True)
    return S, [S == Z]


def meaning(term, x, shape):
    """The term's value as a CVXPY expression of the flat x, and its constraints."""
    K, image = matrix_of(term, shape)
    z = K @ x - np.ravel(term.get("b", 0))
    Z, radius, entries = cp.reshape(z, image, "C"), term.get("radius", 1), lambda name: np.ravel(term[name])
    values = {
        "sum_squares": lambda: cp.sum_squares(z) / 2,
        "linear": lambda: cp.sum(cp.multiply(entries("c"), z)),
        "quadratic": lambda: _quadratic(term, z),
        "huber": lambda: cp.sum(cp.huber(z, term.get("delta", 1))) / 2,
        "logistic": lambda: cp.sum(cp.logistic(-cp.multiply(entries("labels"), z))),
        "hinge": lambda: cp.sum(cp.pos(1 - cp.multiply(entries("labels"), z))),
        "pinball": lambda: cp.sum(cp.maximum(term["quantile"] * z, (term["quantile"] - 1) * z)),
        "l1": lambda: cp.norm1(cp.multiply(np.ravel(term.get("weights", 1)), z)),
        "l2": lambda: cp.norm2(z),
        "linf": lambda: cp.norm_inf(z),
        "group_l2": lambda: _groups(term, z),
        "sparse_group": lambda: term["alpha"] * cp.norm1(z) + (1 - term["alpha"]) * _groups(term, z),
        "slope": lambda: cp.dotsort(cp.abs(z), np.array(term["weights"])),
        "nuclear": lambda: cp.normNuc(Z),
        "total_variation": lambda: _variation(Z, term.get("isotropic", True)),
        "log_barrier": lambda: -cp.sum(cp.log(z)),
    }
    sets = {
        "box": lambda: _box(term, z),
        "nonnegative": lambda: [z >= 0],
        "nonpositive": lambda: [z <= 0],
        "equal_zero": lambda: [z == 0],
        "simplex": lambda: [z >= 0, cp.sum(z) == term.get("total", 1)],
        "l1_ball": lambda: [cp.norm1(z) <= radius],
        "l2_ball": lambda: [cp.norm2(z) <= radius],
        "nuclear_ball": lambda: [cp.normNuc(Z) <= radius],
        "second_order_cone": lambda: [cp.norm2(z[1:]) <= z[0]] if z.size > 1 else [z >= 0],
    }
    kind, weight = term["type"], term.get("weight", 1)
    if kind in ("psd_cone", "neg_log_det"):
        S, tied = _symmetric(Z)
        return (0, [*tied, S >> 0]) if kind == "psd_cone" else (-weight * cp.log_det(S), tied)
    value, constraints = _of_norm(term, z) if kind == "of_norm" else (values.get(kind, int)(), sets.get(kind, list)())
    return weight * value, constraints


def oracle(problem):
    """Clarabel's status, optimal value and x."""
    shape = np.shape(problem["point"]) if problem["kind"] == "prox" else tuple(problem["shape"])
    x = cp.Variable(int(np.prod(shape)))
    parts = [meaning(term, x, shape) for term in problem["terms"]]
    total = sum(value for value, _ in parts) + 0 * cp.sum(x)
    if problem["kind"] == "prox":
        total += cp.sum_squares(x - np.ravel(problem["point"])) / (2 * problem.get("step", 1))
    program = cp.Problem(cp.Minimize(total), [constraint for _, constraints in parts for constraint in constraints])
    try:
        program.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    except cp.SolverError:
        return "failed", None, None
    return program.status, program.value, None if x.value is None else x.value.reshape(shape)


def assert_agrees(result, status, value, factor=1.0):
    assert result.termination == status
    if status == "optimal":
        assert result.objective / factor == pytest.approx(value, rel=2e-6, abs=2e-8)
