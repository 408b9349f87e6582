"""Arrays of whole numbers and fractions, and the only way from them to floats."""

import math
from fractions import Fraction

import mpmath
import numpy as np

DIGITS = 50
# Beyond these, e^z is nothing beside any tolerance, or more than any optimum.
LEAST_EXPONENT, GREATEST_EXPONENT = -200, 500


class Inexpressible(Exception):
    """This draw cannot be used: a number is no float64, the kind has no field for it, or its answer is not known."""


def require(condition):
    if not condition:
        raise Inexpressible


def rationals(values):
    """Floats as the fractions that they are."""
    values = np.asarray(values, dtype=float)
    return np.array([Fraction(value) for value in values.flat], dtype=object).reshape(values.shape)


def floats(values):
    values = np.asarray(values, dtype=object)
    sent = values.astype(float)
    for value, rounded in zip(values.flat, sent.ravel().tolist(), strict=True):
        if not math.isinf(rounded):
            assert isinstance(value, int | Fraction), f"{value!r} went through floating point"
            require(value.as_integer_ratio() == rounded.as_integer_ratio())
    return sent if sent.ndim else float(sent)


def integers(rng, low, high, shape):
    return rng.integers(low, high + 1, shape).astype(object)


def filled(shape, value):
    return np.full(shape, value, dtype=object)


def identity(size):
    return np.eye(size, dtype=int).astype(object)


def pick(rng, options):
    return options[rng.integers(len(options))]


def product(left, right):
    """left @ right, over common denominators, which is many times faster."""

    def whole(array):
        denominator = math.lcm(*(value.denominator for value in array.flat))
        numerators = [value.numerator * (denominator // value.denominator) for value in array.flat]
        return np.array(numerators, dtype=object).reshape(array.shape), denominator

    (left, first), (right, second) = whole(left), whole(right)
    return left @ right if first * second == 1 else (left @ right) * Fraction(1, first * second)


def _precisely(function, value):
    with mpmath.workdps(DIGITS):
        return Fraction(*function(mpmath.mpf(value.numerator) / value.denominator).as_integer_ratio())


def exp(value):
    return _precisely(mpmath.exp, min(value, GREATEST_EXPONENT)) if value > LEAST_EXPONENT else 0


def log(value):
    return _precisely(mpmath.log, value)


def norm(values):
    return _precisely(mpmath.sqrt, sum(value * value for value in values.flat))
