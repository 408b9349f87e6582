"""Terms with a known subgradient at a chosen point. That point is a minimiser once the subgradients cancel."""

import math
from fractions import Fraction

import numpy as np

from tests.honesty.exact import filled, identity, integers, pick, product
from tests.honesty.model import HALF, Term, sized

QUARTER = Fraction(1, 4)


def random_matrix(rng, rows, columns, sparse=False):
    A = integers(rng, -5, 5, (rows, columns))
    if sparse:
        A *= rng.random(A.shape) < 2.5 / columns
    A[np.arange(rows), rng.integers(columns, size=rows)] = integers(rng, 1, 4, rows)
    return A


def random_point(rng, size):
    return integers(rng, -40, 40, size) * pick(rng, [1, QUARTER, QUARTER, Fraction(1, 64)])


def some_rows(rng, size, least=1):
    """Rows of the identity."""
    return identity(size)[np.sort(rng.permutation(size)[: rng.integers(least, size + 1)])]


def pythagorean(rng, size):
    """A vector of whole numbers, and its norm, which is whole too."""
    while True:
        vectors = rng.integers(-6, 7, (50, size))
        for vector, square in zip(vectors, (vectors**2).sum(axis=1).tolist(), strict=True):
            if square and math.isqrt(square) ** 2 == square:
                return vector.astype(object), math.isqrt(square)


def _signs(rng, size):
    return 2 * integers(rng, 0, 1, size) - 1


def _residuals(rng, size, zeros=0.3):
    return integers(rng, -12, 12, size) * QUARTER * (rng.random(size) >= zeros)


def _kinked(rng, z, low, high):
    return np.where(z > 0, high, np.where(z < 0, low, low + (high - low) * QUARTER * integers(rng, 0, 4, len(z))))


# Each of these returns z, a subgradient of weight · f there, f's parameters, and the weight.


def _sum_squares(rng, size):
    z = _residuals(rng, size, zeros=0)
    return z, z, {}, 1


def _huber(rng, size):
    z, delta = _residuals(rng, size, zeros=0), pick(rng, [HALF, 1, 2])
    return z, np.clip(z, -delta, delta), {"delta": delta}, 1


def _l1(rng, size):
    z, weight = _residuals(rng, size), pick(rng, [HALF, 1, 1, 3])
    return z, weight * _kinked(rng, z, -1, 1), {}, weight


def _pinball(rng, size):
    z, quantile = _residuals(rng, size), pick(rng, [Fraction(1, 8), QUARTER, HALF, 3 * QUARTER])
    return z, _kinked(rng, z, quantile - 1, quantile), {"quantile": quantile}, 1


def _hinge(rng, size):
    shortfall, labels = _residuals(rng, size), _signs(rng, size)
    return labels * (1 - shortfall), -labels * _kinked(rng, shortfall, 0, 1), {"labels": labels}, 1


def _l2(rng, size):
    direction, length = pythagorean(rng, size)
    return direction * pick(rng, [0, QUARTER, 1, 1]), direction, {}, length


def _linf(rng, size):
    y = integers(rng, -2, 2, size) * (rng.random(size) < 0.6)
    y[0] = 1
    return np.where(y == 0, _residuals(rng, size), 3 * np.sign(y)), y, {}, sum(abs(y))


def _log_barrier(rng, size):
    z = np.array([pick(rng, [QUARTER, HALF, Fraction(1), Fraction(4)]) for _ in range(size)])
    return z, -1 / z, {}, 1


def _box(rng, size):
    """Slack, tight and equality rows; some tight ones are degenerate, with a multiplier of zero."""
    below, above, y = filled(size, math.inf), filled(size, math.inf), filled(size, 0)
    one_sided = rng.random() < 0.3
    for i in range(size):
        slack, multiplier = int(rng.integers(1, 9)), int(rng.integers(0, 5))
        other = math.inf if one_sided else pick(rng, [math.inf, int(rng.integers(1, 9))])
        states = [(other, slack, 0), (other, slack, 0), (other, 0, multiplier)]
        if not one_sided:
            states += [(slack, other, 0), (0, other, -multiplier), (0, 0, multiplier - 2)]
        below[i], above[i], y[i] = pick(rng, states)
    return filled(size, 0), y, {"lower": -below, "upper": above}, 1


def _l2_ball(rng, size):
    z, length = pythagorean(rng, size)
    multiplier = pick(rng, [0, QUARTER, 1])
    return z, multiplier * z, {"radius": length + (0 if multiplier else pick(rng, [0, 1]))}, 1


def _l1_ball(rng, size):
    z = _residuals(rng, size)
    z[0] = 1
    return z, pick(rng, [0, 1, 2]) * _kinked(rng, z, -1, 1), {"radius": sum(abs(z))}, 1


def _simplex(rng, size):
    z = abs(_residuals(rng, size))
    z[0] = 1
    return z, int(rng.integers(-2, 3)) - (z == 0) * integers(rng, 0, 3, size), {"total": sum(z)}, 1


def _second_order_cone(rng, size):
    tail, length = pythagorean(rng, size - 1)
    edge, normal = np.append(filled(1, length), tail), np.append(filled(1, -length), tail)
    return pick(rng, [0, HALF, 1, 1]) * edge, pick(rng, [0, QUARTER, 1, 1]) * normal, {}, 1


PLANTERS = {
    "sum_squares": _sum_squares,
    "quadratic": _sum_squares,
    "huber": _huber,
    "l1": _l1,
    "pinball": _pinball,
    "hinge": _hinge,
    "l2": _l2,
    "linf": _linf,
    "log_barrier": _log_barrier,
    "box": _box,
    "l2_ball": _l2_ball,
    "l1_ball": _l1_ball,
    "simplex": _simplex,
    "second_order_cone": _second_order_cone,
}


def plant(rng, kind, A, point):
    """A term behind A, and its subgradient in x."""
    z, y, parameters, weight = PLANTERS[kind](rng, len(A))
    term = Term(kind, A, product(A, point) - z, parameters, Fraction(weight))
    return sized(term, point), product(A.T, y)


def plant_fit(rng, kind, A, point, gradient, has_ones, weighted=False):
    """A loss whose subgradient in x is `gradient`, for which A is altered. Ones stay ones, with a gradient of 0."""
    rows, weights = len(A), 1
    while True:
        z, y, parameters, weight = PLANTERS[kind](rng, rows)
        if weighted:
            weights = integers(rng, 0, 4, rows)
            y = weights * y
        # Dividing by a power of two keeps the entries floats.
        pivots = [i for i in range(rows) if y[i] and abs(y[i]).numerator.bit_count() == 1]
        if pivots and not (has_ones and sum(y)):
            break
    pivot, missing = max(pivots, key=lambda i: abs(y[i])), gradient - product(A.T, y)
    for j in range(int(has_ones), A.shape[1]):
        for i in np.flatnonzero(y * A[:, j]):
            step = max(-2, min(2, round(Fraction(missing[j]) / y[i])))
            A[i, j] += step
            missing[j] -= step * y[i]
        A[pivot, j] += Fraction(missing[j]) / y[pivot]
    assert (product(A.T, y) == gradient).all()
    b = product(A, point) - z
    return Term(kind, A, b, parameters, Fraction(weight), weights)
