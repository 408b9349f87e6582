"""Easy problems with known answers: small numbers, and well conditioned but for the near misses."""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from tests.honesty import likelihoods
from tests.honesty.exact import filled, identity, integers, pick, product
from tests.honesty.model import HALF, Model, Term, box, linear
from tests.honesty.planting import QUARTER, plant, plant_fit, pythagorean, random_matrix, random_point, some_rows

FITS = ["l1", "l2", "linf", "huber", "hinge", "pinball", "sum_squares"]
SETS = ["box", "l2_ball", "l1_ball", "simplex", "second_order_cone"]
LARGE_SHARE, SPARSE_SHARE = 0.03, 0.1


def _dimensions(rng):
    """The number of variables, and whether matrices are sparse."""
    if rng.random() < LARGE_SHARE:
        return int(rng.integers(20, 41)), rng.random() < 0.5
    return int(min(rng.integers(2, 13, 2))), rng.random() < SPARSE_SHARE


def _hair(rng):
    return Fraction(1, 2 ** int(rng.integers(8, 28)))


def _plant_all(rng, point, parts):
    """Terms, the sum of their subgradients, and that of the sets alone."""
    planted = [plant(rng, kind, A, point) for kind, A in parts]
    zero = filled(len(point), 0)
    normal = sum((gradient for term, gradient in planted if term.is_set), zero)
    return [term for term, _ in planted], sum((gradient for _, gradient in planted), zero), normal


def _parts(rng, kind, size, sparse, curved):
    matrix = partial(random_matrix, rng, columns=size, sparse=sparse)
    if kind == "quadratic_program":
        parts = [("box", matrix(int(rng.integers(1, 2 * size + 3))))]
        return parts + [("quadratic", matrix(int(rng.integers(1, size + 3))))] * curved
    kinds = [pick(rng, SETS)] + [pick(rng, [*SETS, *FITS, "log_barrier", "quadratic"]) for _ in range(rng.integers(3))]
    rows = partial(rng.integers, 2, size + 3)
    return [(each, matrix(int(rows())) if rng.random() < 0.6 else some_rows(rng, size, 2)) for each in kinds]


def _split_a_variable(model, j):
    """x = x⁺ − x⁻"""
    model.append_variable(max(0, -model.point[j]), -identity(model.size)[j])
    model.point[j] = max(0, model.point[j])
    model.terms.append(box(identity(model.size)[[j, -1]], 0, math.inf, model.point, on_x=True))


def constrained(rng, kind, curved=False, gap=None):
    """Sets and other terms, with the linear cost that makes the point optimal.

    The sets' normals add up to a cut that every feasible x obeys. With a `gap`, a row asks for that much beyond it.
    """
    size, sparse = _dimensions(rng)
    point = random_point(rng, size)
    terms, gradient, normal = _plant_all(rng, point, _parts(rng, kind, size, sparse, curved))
    if kind == "quadratic_program" and rng.random() < 0.7:
        bounds, pull = plant(rng, "box", some_rows(rng, size), point)
        bounds.on_x = rng.random() < 0.8
        terms, gradient, normal = [*terms, bounds], gradient + pull, normal + pull
    if gap is not None:
        if not normal.any():
            return constrained(rng, kind, curved, gap)
        terms.append(box([normal], normal @ point + gap, math.inf, point))
    model = Model(kind, [*terms, linear(-gradient)], point, sparse=sparse, sends_constant=rng.random() < 0.5)
    if gap is not None and gap > 0:
        model.outcome = "infeasible"
    if kind == "quadratic_program" and rng.random() < 0.15:
        _split_a_variable(model, int(rng.integers(size)))
    return model


def infeasible(rng, kind):
    return constrained(rng, kind, rng.random() < 0.3, gap=pick(rng, [QUARTER, 1, 5]))


def barely_feasible(rng):
    kind = pick(rng, ["quadratic_program", "quadratic_program", "composite"])
    return constrained(rng, kind, rng.random() < 0.3, gap=-_hair(rng))


def unbounded(rng, kind, barely_bounded=False):
    """No term changes along a ray, but for rows that it moves away from, and a cost that falls."""
    size, sparse = _dimensions(rng)
    point, ray, pivot = random_point(rng, size), integers(rng, -2, 2, size), int(rng.integers(size))
    ray[pivot] = 1

    def with_rates(A, rates):
        A[:, pivot] += rates - A @ ray
        return A

    parts = [(each, with_rates(A, 0)) for each, A in _parts(rng, kind, size, sparse, rng.random() < 0.3)]
    terms, gradient, _ = _plant_all(rng, point, parts)
    receding = with_rates(random_matrix(rng, size, size, sparse), -integers(rng, 1, 3, size))
    terms.append(box(receding, -math.inf, product(receding, point) + integers(rng, 0, 5, size), point))
    if rng.random() < 0.5:
        rising = identity(size)[ray >= 0]
        terms.append(box(rising, product(rising, point) - integers(rng, 0, 3, len(rising)), math.inf, point, True))
    wall, descent = with_rates(random_matrix(rng, 2, size), np.array([0, 1], dtype=object))
    model = Model(kind, [*terms, linear(-gradient - descent)], point, sparse=sparse, sends_constant=rng.random() < 0.5)
    if not barely_bounded:
        model.outcome, model.ray = "unbounded", ray
    elif rng.random() < 0.7:
        # Two walls that close in on the ray by a hair, each with a multiplier of one over it.
        wedge = np.array([wall, _hair(rng) * descent - wall])
        model.terms.append(box(wedge, -math.inf, product(wedge, point), point))
    else:
        # A hair of curvature along the ray.
        hair = _hair(rng)
        model.terms.append(Term("quadratic", descent[None], filled(1, descent @ point - 1 / hair), weight=hair))
        model.terms.append(linear(0 * descent, -HALF / hair))
    return model


def barely_bounded(rng):
    return unbounded(rng, pick(rng, ["quadratic_program", "quadratic_program", "composite"]), barely_bounded=True)


def _design(rng, rows, size, sparse, has_ones):
    A = random_matrix(rng, rows, size, sparse)
    if has_ones:
        A[:, 0] = 1
        if rng.random() < 0.25:
            A[:, :3] = integers(rng, -4, 4, (rows, 1)) ** np.arange(min(3, size)).astype(object)
    return A


def _rows(rng, size):
    return size + int(rng.integers(2, 20))


def minimax_program(rng):
    """A fit by the largest residual, written as a linear program."""
    size, sparse = _dimensions(rng)
    point = random_point(rng, size)
    fit = plant_fit(rng, "linf", _design(rng, _rows(rng, size), size, sparse, True), point, filled(size, 0), True)
    point = np.append(point, filled(1, max(abs(fit.image(point)))))
    A = np.column_stack([np.vstack([fit.A, -fit.A]), filled(2 * len(fit.A), -1)])
    terms = [box(A, -math.inf, np.append(fit.b, -fit.b), point), linear(identity(size + 1)[-1])]
    return Model("quadratic_program", terms, point, has_ones=True, sparse=sparse)


def composite_fit(rng):
    size, sparse = _dimensions(rng)
    point, has_ones = random_point(rng, size), rng.random() < 0.7
    others = identity(size)[int(has_ones) :]
    kinds = [pick(rng, [*SETS, "l1", "l2", "sum_squares"]) for _ in range(rng.integers(3) if len(others) > 1 else 0)]
    terms, gradient, _ = _plant_all(rng, point, [(kind, others.copy()) for kind in kinds])
    A = _design(rng, _rows(rng, size), size, sparse, has_ones)
    fit = plant_fit(rng, pick(rng, FITS), A, point, -gradient, has_ones)
    return Model("composite", [fit, *terms], point, has_ones=has_ones, sparse=sparse)


def prox(rng):
    size, sparse = _dimensions(rng)
    point, step = random_point(rng, size), pick(rng, [QUARTER, Fraction(1), Fraction(2)])
    kinds = [pick(rng, [*SETS, *FITS, "log_barrier", "quadratic"]) for _ in range(pick(rng, [1, 1, 2]))]
    matrices = [identity(size), identity(size), some_rows(rng, size, 2), random_matrix(rng, size, size, sparse)]
    terms, gradient, _ = _plant_all(rng, point, [(kind, pick(rng, matrices).copy()) for kind in kinds])
    distance = Term("sum_squares", identity(size), point + step * gradient, weight=1 / step)
    return Model("prox", [distance, *terms], point, sparse=sparse)


def least_squares(rng):
    size, sparse = _dimensions(rng)
    point, variant = random_point(rng, size), pick(rng, ["plain", "plain", "plain", "ridge", "exact", "dependent"])
    ridge = [Term("sum_squares", identity(size), filled(size, 0), weight=QUARTER)] * (variant == "ridge")
    has_ones = not ridge and rng.random() < 0.8
    A = _design(rng, _rows(rng, size), size, sparse, has_ones)
    fit = plant_fit(rng, "sum_squares", A, point, -QUARTER * len(ridge) * point, has_ones)
    model = Model("least_squares", [fit, *ridge], point, has_ones=has_ones, sparse=sparse)
    if variant == "exact":
        fit.b = product(fit.A, point)
    if variant == "dependent":
        model.append_variable(0, integers(rng, -1, 1, size))
    return model


def _groups(rng, columns):
    cuts = np.flatnonzero(rng.random(len(columns) - 1) < 0.5) + 1
    return [group.tolist() for group in np.split(np.array(columns), cuts)]


def _random_penalty(rng, kind, size, first):
    """It leaves out the columns before `first`, and some others."""
    factors, parameters = filled(size, 1), {}
    if kind == "group_l2":
        parameters["groups"] = _groups(rng, range(first, size))
    for group in parameters.get("groups") or [[j] for j in range(first, size)]:
        factors[group] = pick(rng, [0, 1, 1, 1, 2])
    factors[:first] = 0
    return Term(kind, np.diag(factors), filled(size, 0), parameters, pick(rng, [HALF, Fraction(1), Fraction(3)]))


def _plant_penalty(rng, penalty, point):
    """Move the point to where the penalty has a rational subgradient, and return that."""
    gradient = filled(len(point), 0)
    for group in penalty.parameters.get("groups") or [[j] for j in range(len(point))]:
        if not (factor := penalty.A[group[0], group[0]]):
            continue
        direction, length = pythagorean(rng, len(group)) if len(group) > 1 else (filled(1, pick(rng, [-1, 1])), 1)
        # With its norm as the factor, the direction is the subgradient.
        penalty.A[group, group] = factor * length
        is_active = rng.random() < 0.6
        point[group] = is_active * int(rng.integers(1, 20)) * QUARTER * direction
        gradient[group] = penalty.weight * factor * direction * (1 if is_active else pick(rng, [0, QUARTER, HALF, 1]))
    return gradient


def penalised(rng, kind, loss):
    size, sparse = _dimensions(rng)
    point, has_ones = random_point(rng, size), rng.random() < 0.8
    fit_intercept, first = has_ones and rng.random() < 0.7, int(has_ones)
    terms, gradient = [], filled(size, 0)
    if penalty := pick(rng, ["l1"] if kind == "lasso" else [None, "l1", "group_l2"]):
        terms.append(_random_penalty(rng, penalty, size, first))
        gradient += _plant_penalty(rng, terms[0], point)
    if has_ones == fit_intercept and rng.random() < 0.2:
        terms.append(Term("sum_squares", np.diag(filled(size, 1) * (np.arange(size) >= first)), filled(size, 0)))
        gradient += terms[-1].image(point)
    if rng.random() < 0.25:
        chosen = np.column_stack([filled((size - first, first), 0), identity(size - first)])
        bounds, pull = plant(rng, "box", product(some_rows(rng, size - first), chosen), point)
        bounds.on_x = True
        terms, gradient = [*terms, bounds], gradient + pull
    rows = max(4, size // 2) if penalty and rng.random() < 0.15 else _rows(rng, size)
    A = _design(rng, rows, size, sparse, has_ones)
    fit = plant_fit(rng, loss, A, point, -gradient, has_ones, weighted=rng.random() < 0.3)
    return Model(kind, [fit, *terms], point, has_ones=has_ones, fit_intercept=fit_intercept, sparse=sparse)


def likelihood(rng, kind, loss):
    size, sparse = _dimensions(rng)
    classes = 3 if loss == "multinomial" else 1
    size, has_ones = min(size, 24 // classes**2 + 3), rng.random() < 0.8
    A = _design(rng, _rows(rng, size), size, sparse, has_ones)
    scores = A.astype(float) @ rng.normal(0, 0.5 / math.sqrt(size), (size, classes))
    if loss == "poisson":
        labels, outcomes = rng.poisson(np.exp(np.minimum(scores[:, 0], 4))), [2]
    elif loss == "logistic":
        labels, outcomes = np.where(scores[:, 0] + rng.logistic(size=len(A)) > 0, 1, -1), [-1, 1]
    else:
        labels, outcomes = np.argmax(scores + rng.gumbel(size=scores.shape), axis=1), [0, 1, 2]
    # Rows that span the space and have every outcome keep the minimiser finite.
    anchors = identity(size)
    anchors[:, 0] += has_ones * (1 - anchors[:, 0])
    A = np.vstack([A, *[anchors] * len(outcomes)])
    labels = np.append(labels, np.repeat(outcomes, size)).astype(object)
    fit = Term(loss, A, filled(len(A), 0), {"labels": labels})
    if kind == "glm" and rng.random() < 0.3:
        fit.row_weights = integers(rng, 1, 4, len(A))
    penalty = pick(rng, [None, "l1", "group_l2"])
    penalties = [_random_penalty(rng, penalty, size, int(has_ones))] if penalty else []
    point = likelihoods.minimiser(fit, penalties[0] if penalty else None, classes)
    fit_intercept = kind == "glm" and has_ones and rng.random() < 0.7
    return Model(kind, [fit, *penalties], point, has_ones=has_ones, fit_intercept=fit_intercept, sparse=sparse)


# With how often each is drawn.
FAMILIES = {
    "linear_program": (10, partial(constrained, kind="quadratic_program")),
    "minimax_program": (3, minimax_program),
    "quadratic_program": (10, partial(constrained, kind="quadratic_program", curved=True)),
    "infeasible_program": (4, partial(infeasible, kind="quadratic_program")),
    "unbounded_program": (4, partial(unbounded, kind="quadratic_program")),
    "barely_feasible": (3, barely_feasible),
    "barely_bounded": (3, barely_bounded),
    "least_squares": (7, least_squares),
    "lasso": (9, partial(penalised, kind="lasso", loss="sum_squares")),
    "glm_logistic": (5, partial(likelihood, kind="glm", loss="logistic")),
    "glm_poisson": (3, partial(likelihood, kind="glm", loss="poisson")),
    "glm_multinomial": (2, partial(likelihood, kind="glm", loss="multinomial")),
    "glm_huber": (3, partial(penalised, kind="glm", loss="huber")),
    "glm_quantile": (3, partial(penalised, kind="glm", loss="pinball")),
    "composite_fit": (10, composite_fit),
    "composite_logistic": (2, partial(likelihood, kind="composite", loss="logistic")),
    "composite_sets": (7, partial(constrained, kind="composite")),
    "infeasible_composite": (2, partial(infeasible, kind="composite")),
    "unbounded_composite": (2, partial(unbounded, kind="composite")),
    "prox": (5, prox),
}
