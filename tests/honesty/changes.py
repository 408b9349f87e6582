"""Exact changes that make an easy problem awkward, and leave its answer known.

Each alters a model in place. Its `level` runs from 0 to `EVERYDAY`, and on to `HARSHEST`.
"""

import math
from fractions import Fraction

import numpy as np

from tests.honesty.exact import Inexpressible, filled, identity, integers, pick, require
from tests.honesty.model import box, linear
from tests.honesty.planting import random_matrix
from tests.honesty.requests import request_for

EVERYDAY, HARSHEST = 4, 6
# By level: a count, a year, a postcode, a map coordinate, and timestamps in seconds, milliseconds and microseconds.
OFFSETS = [100, 1995, 90_210, 4_500_000, 1_700_000_000, 1_700_000_000_000, 1_700_000_000_000_000]
SENTINELS = [999, 99_999, 99_999_999, 99_999_999, 10**15, 10**15, 10**18]
DECADES = [1, 2, 3, 4, 5, 8, 12]
# The origin and degree of a raw polynomial.
POLYNOMIALS = [(10, 2), (100, 2), (100, 3), (1995, 2), (1995, 3), (1995, 4), (4_500_000, 2)]
# f(sz) = sᵈ f(z), once the parameters in `LENGTHS` are scaled too. A barrier only gains a constant.
DEGREES = {"sum_squares": 2, "quadratic": 2, "huber": 2, "log_barrier": 0}
DEGREES |= dict.fromkeys(["linear", "l1", "l2", "linf", "pinball", "group_l2"], 1)
LENGTHS = ("delta", "radius", "total", "lower", "upper")
TRIES_PER_LEVEL = 3


def powers(rng, level, count):
    """Of two, up and down; or of ten, whose inverses are no floats."""
    decades = DECADES[level]
    if rng.random() < 0.3:
        return 10 ** integers(rng, 0, 2 * decades, count) * Fraction(1)
    bits = round(decades * math.log2(10))
    return np.array([Fraction(2) ** power for power in integers(rng, -bits, bits, count)])


def _some(rng, columns):
    require(columns)
    return rng.permutation(columns)[: rng.integers(1, len(columns) + 1)].tolist()


def shift(model, rng, level):
    for j in _some(rng, model.free_columns()):
        model.shift(j, OFFSETS[level] + int(rng.integers(100)))


def timestamps(model, rng, level):
    """A large multiple of one column, the ones if there are any, is added to others."""
    require(model.kind != "prox" and (free := model.free_columns()))
    source = 0 if model.has_ones else pick(rng, free)
    for target in _some(rng, [j for j in range(model.size) if j != source])[:2]:
        model.add_column(source, target, OFFSETS[level])


def polynomial(model, rng, level):
    """The change from powers of t to powers of t + origin."""
    origin, degree = POLYNOMIALS[level]
    columns = model.free_columns()[: degree + 1]
    require(model.kind != "prox" and len(columns) > 2)
    for power in reversed(range(len(columns))):
        for lower in range(power):
            model.add_column(columns[lower], columns[power], math.comb(power, lower) * origin ** (power - lower))


def mixing(model, rng, level):
    """A unimodular matrix of whole numbers, whose entries grow to the root of the condition number."""
    free, mixed = model.free_columns(), identity(model.size)
    require(model.kind != "prox" and free)
    for _ in range(10 * model.size):
        source, target = pick(rng, free), int(rng.integers(model.fit_intercept, model.size))
        multiple = int(rng.integers(-9, 10))
        column = mixed[:, target] + multiple * mixed[:, source]
        if source != target and max(abs(column)) <= 10 ** DECADES[level]:
            mixed[:, target] = column
            model.add_column(source, target, multiple)


def column_scales(model, rng, level):
    for j, factor in list(enumerate(powers(rng, level, model.size)))[model.fit_intercept :]:
        model.scale_column(j, factor)


def _scale_rows(term, factor):
    """A box takes a factor for each row."""
    term.A, term.b = (term.A.T * factor).T, term.b * factor
    term.parameters |= {name: term.parameters[name] * factor for name in LENGTHS if name in term.parameters}
    if term.is_set:
        term.row_sizes = term.row_sizes * factor
    else:
        term.weight /= factor ** DEGREES[term.type]


def _scalable(model):
    return [term for term in model.terms if term.is_set or term.type in DEGREES]


def row_scales(model, rng, level):
    require(not model.is_regression and _scalable(model))
    for term in _scalable(model):
        _scale_rows(term, powers(rng, level, len(term.A)) if term.type == "box" else powers(rng, level, 1)[0])


def objective_scale(model, rng, level):
    (factor,) = powers(rng, level, 1)
    model.scale_objective(factor**2)
    if model.kind == "least_squares":
        _scale_rows(model.terms[0], factor)


def units(model, rng, level):
    """x and the targets in other units, with the same matrices."""
    require(len(_scalable(model)) == len(model.terms))
    (factor,) = powers(rng, level, 1)
    for term in model.terms:
        _scale_rows(term, factor)
    for j in range(model.size):
        model.scale_column(j, 1 / factor)
    model.scale_objective(factor ** DEGREES.get(model.terms[0].type, 1))


def _append_row(term, row, target, label=None):
    term.A, term.b = np.vstack([term.A, row]), np.append(term.b, filled(1, target))
    if label is not None:
        term.parameters["labels"] = np.append(term.parameters["labels"], filled(1, label))
    if np.ndim(term.row_weights):
        term.row_weights = np.append(term.row_weights, filled(1, 1))


def _random_row(model, rng):
    """One that does not grow along the ray."""
    (row,) = random_matrix(rng, 1, model.size, model.sparse)
    return -row if model.ray is not None and row @ model.ray > 0 else row


def _outlying_target(fit, model, rng, value):
    """Where a loss is linear, its slope stays as the target moves away."""
    z = fit.image(model.point)
    require(len(beyond := np.flatnonzero(z < -fit.parameters.get("delta", 0))))
    fit.b[pick(rng, beyond)] = max(value, max(fit.b))


def _outlying_feature(fit, model, rng, value):
    """One more row, which the minimiser fits with a slope of zero."""
    row, j = fit.A[rng.integers(len(fit.A))].copy(), int(rng.integers(model.has_ones, model.size))
    row[j] = value
    z = row @ model.point
    if fit.type == "sum_squares":
        _append_row(fit, row, z)
    elif fit.type == "multinomial":
        require(np.sort(z)[-1] - np.sort(z)[-2] > 100)
        _append_row(fit, row, 0, int(np.argmax(z)))
    else:
        require(z < -100 if fit.type == "poisson" else abs(z) > 100)
        _append_row(fit, row, 0, 0 if fit.type == "poisson" else 1 if z > 0 else -1)


def sentinel(model, rng, level):
    value, fit = SENTINELS[level], model.terms[0]
    if model.kind != "prox" and fit.type in ("l1", "pinball", "huber"):
        _outlying_target(fit, model, rng, value)
    elif model.is_regression or (model.kind != "prox" and "labels" in fit.parameters):
        # A squared loss feels that row at any other x, so 1e15 there is beyond everyday conditioning.
        is_felt = fit.type == "sum_squares" and level <= EVERYDAY
        _outlying_feature(fit, model, rng, min(value, 99_999_999) if is_felt else value)
    else:
        row, bound = _random_row(model, rng), value
        if rng.random() < 0.5:
            j = int(rng.integers(model.size))
            row[j], bound = -value if model.point[j] > 0 else value, int(rng.integers(100, 1000))
        require(row @ model.point < bound and (model.ray is None or row @ model.ray <= 0))
        model.terms.append(box([row], -math.inf, bound, model.point))


def big_m(model, rng, level):
    """A switch s from 0 to 1, with a cost, and a row aᵀx ≤ bound + M·s."""
    require(model.kind in ("quadratic_program", "composite"))
    row, cost, big = _random_row(model, rng), int(rng.integers(1, 10)), 10 ** (2 * DECADES[level] - 1)
    bound, costs = math.ceil(row @ model.point), filled(model.size, 0)
    state = pick(rng, ["off", "on", "ajar"] if model.ray is None else ["off", "on"])
    if state == "ajar":
        # The row is tight, with the multiplier cost / M.
        big, bound = 2 ** big.bit_length(), bound - 3
        switch, costs = (row @ model.point - bound) / Fraction(big), -row * Fraction(cost, big)
    else:
        switch, cost, bound = (0, cost, bound) if state == "off" else (1, -cost, bound - 3)
    model.append_variable(switch)
    model.terms += [
        box([[*row, -big]], -math.inf, bound, model.point),
        box(identity(model.size)[-1:], 0, 1, model.point, on_x=True),
        linear([*costs, cost]),
    ]


def constant(model, rng, level):
    amount, fit = 10 ** (3 * DECADES[level]), model.terms[0]
    if model.is_regression:
        require(not model.fit_intercept and "labels" not in fit.parameters)
        _append_row(fit, filled(model.size, 0), math.isqrt(amount) if fit.type == "sum_squares" else amount)
    else:
        model.sends_constant = True
        model.terms.append(linear(filled(model.size, 0), pick(rng, [-1, 1]) * amount))


SCALINGS = [column_scales, row_scales, objective_scale, units]
COORDINATES = [shift, shift, timestamps, timestamps, polynomial, mixing]
# These add to a problem in its easy coordinates, so they come first.
ADDITIONS = [sentinel, sentinel, big_m, constant]


def changed(model, change, rng, level):
    """The model after the change, shrunk until a request says it exactly; None if even the least is too much."""
    for shrunk in np.repeat(range(level, -1, -1), TRIES_PER_LEVEL).tolist():
        trial = model.copy()
        try:
            change(trial, rng, shrunk)
            request_for(trial)
        except Inexpressible:
            continue
        return trial
    return None
