"""The request that says exactly what a model does. Where there is none, `Inexpressible` is raised."""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from tests.honesty.exact import filled, floats, identity, product, require
from tests.honesty.model import HALF

NO_BOUND = 10**20
GLM_LOSSES = {"sum_squares": "squared", "pinball": "quantile"}


def request_for(model):
    """The problem, and the constant by which its objective is below the model's."""
    if model.is_regression:
        return _regression(model), 0
    return _program(model) if model.kind == "quadratic_program" else _sum_of_terms(model)


def _matrix(model, A):
    return sparse.csr_array(floats(A)) if model.sparse else floats(A)


def _bounds(values):
    require(all(abs(value) < NO_BOUND or abs(value) == math.inf for value in values))
    return floats(values)


def _sides(term):
    return term.parameters["lower"] + term.b, term.parameters["upper"] + term.b


def _split_boxes(model, terms):
    """Bounds on x, and the other rows with their two sides."""
    lower, upper, rows = filled(model.size, -math.inf), filled(model.size, math.inf), []
    for term in terms:
        for row, low, high in zip(term.A, *_sides(term), strict=True):
            if term.on_x and len(columns := np.flatnonzero(row)) == 1:
                (j,) = columns
                low, high = sorted([low / Fraction(row[j]), high / Fraction(row[j])])
                lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
            else:
                rows.append((row, low, high))
    return lower, upper, rows


def _multiplied_out(model, terms):
    """P, q and r of linear and quadratic terms, and what r leaves out of their constant."""
    P, q, constant = filled((model.size, model.size), 0), filled(model.size, 0), 0
    for term in terms:
        if term.type == "linear":
            q, constant = q + term.weight * term.A[0], constant - term.weight * term.b[0]
        else:
            P = P + term.weight * product(term.A.T, term.A)
            q = q - term.weight * product(term.A.T, term.b)
            constant += term.weight * HALF * (term.b @ term.b)
    r = Fraction(float(constant)) if model.sends_constant else 0
    return {"q": floats(q), "r": floats(r)} | ({"P": _matrix(model, P)} if P.any() else {}), constant - r


def _program(model):
    problem, omitted = _multiplied_out(model, [term for term in model.terms if not term.is_set])
    lower, upper, rows = _split_boxes(model, [term for term in model.terms if term.is_set])
    problem |= {"kind": model.kind, "lower": _bounds(lower), "upper": _bounds(upper)}
    if rows:
        A, low, high = zip(*rows, strict=True)
        problem |= {"A": _matrix(model, A), "l": _bounds(low), "u": _bounds(high)}
    return problem, omitted


def _term(model, term):
    kind, b, parameters = term.type, term.b, {}
    if kind == "box":
        lower, upper = _sides(term)
        if (lower == upper).all() or (lower == -math.inf).all():
            kind, b = "equal_zero" if (lower == upper).all() else "nonpositive", upper
        else:
            b, parameters = 0 * b, {"lower": _bounds(lower), "upper": _bounds(upper)}
    else:
        parameters = {name: value if name == "groups" else floats(value) for name, value in term.parameters.items()}
    sent = {"type": kind, "weight": floats(term.weight), **parameters} | ({"b": floats(b)} if b.any() else {})
    indices = np.argmax(term.A != 0, axis=1)
    if len(set(indices)) < len(indices) or not np.array_equal(term.A, identity(model.size)[indices]):
        return sent | {"A": _matrix(model, term.A)}
    return sent if np.array_equal(indices, range(model.size)) else sent | {"indices": indices}


def _sum_of_terms(model):
    problem, terms, omitted = {"kind": model.kind, "shape": [model.size]}, model.terms, 0
    if model.kind == "prox":
        distance, *terms = terms
        (unit,) = _uniform(_diagonal(distance))
        step = 1 / (distance.weight * unit**2)
        problem = {"kind": "prox", "point": floats(distance.b / Fraction(unit)), "step": floats(step)}
    sent = []
    for term in terms:
        if term.type in ("linear", "quadratic"):
            parts, left_out = _multiplied_out(model, [term])
            omitted += left_out
            is_plain = "P" not in parts and not parts["r"]
            sent.append({"type": "linear", "c": parts["q"]} if is_plain else {"type": "quadratic", **parts})
        else:
            sent.append(_term(model, term))
    return problem | {"terms": sent}, omitted


def _diagonal(term):
    require(np.count_nonzero(term.A) == np.count_nonzero(term.A.diagonal()))
    return term.A.diagonal()


def _uniform(values):
    require(len(set(values)) == 1)
    return set(values)


def _loss(loss):
    if "labels" in loss.parameters:
        require(not loss.b.any())
        return {"b": floats(loss.parameters["labels"])}
    # A glm's pinball is of b − z.
    parameters = {name: 1 - value if name == "quantile" else value for name, value in loss.parameters.items()}
    return {"b": floats(loss.b)} | {name: floats(value) for name, value in parameters.items()}


def _regression(model):
    (loss, *others), first = model.terms, int(model.fit_intercept)
    require(not first or (loss.A[:, 0] == 1).all())
    problem = {"kind": model.kind, "A": _matrix(model, loss.A[:, first:]), **_loss(loss)}
    if ((weights := filled(len(loss.A), loss.weight) * loss.row_weights) != 1).any():
        require(model.kind != "least_squares")
        problem["sample_weights"] = floats(weights)
    if model.kind != "least_squares":
        problem |= {"lambda": 0, "fit_intercept": model.fit_intercept}
    if model.kind == "glm":
        problem["loss"] = GLM_LOSSES.get(loss.type, loss.type)
    for term in others:
        if term.type == "box":
            lower, upper, rows = _split_boxes(model, [term])
            require(not rows)
            problem |= {"lower": _bounds(lower[first:]), "upper": _bounds(upper[first:])}
            continue
        require(not term.b.any())
        factors = abs(_diagonal(term)[first:])
        if term.type == "sum_squares":
            (unit,) = _uniform(factors)
            problem["l2"] = floats(term.weight * unit**2)
        else:
            problem |= {"lambda": floats(term.weight), "penalty_factors": floats(factors)}
        if term.type == "group_l2":
            groups = [[j - first for j in group] for group in term.parameters["groups"]]
            problem["penalty"] = {"type": "group_l2", "groups": groups}
    return problem
