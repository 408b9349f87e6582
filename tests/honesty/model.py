"""A problem as a sum of terms in rational numbers, with what is known of its answer."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from tests.honesty.exact import exp, filled, identity, log, norm, product

HALF = Fraction(1, 2)
ROUNDINGS = 4 * Fraction(1, 2**52)


def _log_sum_exp(values):
    top = max(values)
    return top + log(sum(exp(value - top) for value in values))


# Each gives a value for every row, or one for the term. A `quadratic` is a `sum_squares` that is sent multiplied out.
VALUES = {
    "linear": lambda z: z,
    "sum_squares": lambda z: HALF * z * z,
    "quadratic": lambda z: HALF * z * z,
    "huber": lambda z, delta: [HALF * r * r if r <= delta else delta * (r - HALF * delta) for r in abs(z)],
    "pinball": lambda z, quantile: np.maximum(quantile * z, (quantile - 1) * z),
    "hinge": lambda z, labels: np.maximum(0, 1 - labels * z),
    "logistic": lambda z, labels: [_log_sum_exp([0, -margin]) for margin in labels * z],
    "poisson": lambda z, labels: np.array([exp(each) for each in z], dtype=object) - labels * z,
    "multinomial": lambda z, labels: [_log_sum_exp(row) - row[label] for row, label in zip(z, labels, strict=True)],
    "l1": abs,
    "l2": norm,
    "linf": lambda z: max(abs(z)),
    "group_l2": lambda z, groups: [norm(z[group]) for group in groups],
    "log_barrier": lambda z: [-log(each) for each in z] if min(z) > 0 else math.inf,
}
VIOLATIONS = {
    "box": lambda z, lower, upper: np.maximum(lower - z, z - upper),
    "l2_ball": lambda z, radius: norm(z) - radius,
    "l1_ball": lambda z, radius: sum(abs(z)) - radius,
    "simplex": lambda z, total: max(-min(z), abs(sum(z) - total)),
    "second_order_cone": lambda z: norm(z[1:]) - z[0],
}


@dataclass
class Term:
    """weight · f(Ax − b)"""

    type: str
    A: np.ndarray
    b: np.ndarray
    parameters: dict = field(default_factory=dict)
    weight: Fraction = Fraction(1)
    row_weights: np.ndarray | int = 1
    row_sizes: np.ndarray | None = None
    """For a set: each row's size in the easy problem, in today's units."""
    on_x: bool = False
    """For a box: send rows with one entry as bounds on x."""

    @property
    def is_set(self):
        return self.type in VIOLATIONS

    def image(self, x):
        return (product(self.A, x).T - self.b).T

    def value(self, x):
        values = np.asarray(VALUES[self.type](self.image(x), **self.parameters), dtype=object)
        return self.weight * np.sum(self.row_weights * values)

    def violation(self, x):
        """The worst, beyond what rounding explains, over the row's size."""
        excess = VIOLATIONS[self.type](self.image(x), **self.parameters)
        rounding = ROUNDINGS * product(abs(self.A), abs(x))
        if self.type == "box":
            return max((excess - rounding) / self.row_sizes)
        return (excess - sum(rounding)) / max(self.row_sizes)

    def copy(self):
        return replace(self, A=self.A.copy(), b=self.b.copy(), parameters=dict(self.parameters))


def sized(term, point):
    return replace(term, row_sizes=np.maximum(Fraction(1), product(abs(term.A), abs(point))))


def box(A, lower, upper, point, on_x=False):
    A = np.array(A, dtype=object)
    bounds = {"lower": filled(len(A), 0) + lower, "upper": filled(len(A), 0) + upper}
    return sized(Term("box", A, filled(len(A), 0), bounds, on_x=on_x), point)


def linear(cost, constant=0):
    return Term("linear", np.array([cost], dtype=object), filled(1, -constant))


@dataclass
class Model:
    kind: str
    terms: list
    """A regression's loss comes first, and so does the distance of a prox."""
    point: np.ndarray
    """A minimiser; for an unbounded problem, a feasible point."""
    outcome: str = "optimal"
    ray: np.ndarray | None = None
    has_ones: bool = False
    """Column 0 of the first term is all ones."""
    fit_intercept: bool = False
    """That column is sent as an intercept."""
    sparse: bool = False
    sends_constant: bool = True
    scale: Fraction = Fraction(1)
    """What the easy problem's objective has been multiplied by."""

    @property
    def size(self):
        return len(self.point)

    @property
    def is_regression(self):
        return self.kind in ("least_squares", "lasso", "glm")

    def objective(self, x):
        return sum(term.value(x) for term in self.terms if not term.is_set)

    def violation(self, x):
        return max((term.violation(x) for term in self.terms if term.is_set), default=0)

    def rounding_cost(self):
        """What a few roundings of each entry of the minimiser do to the objective."""
        least = self.objective(self.point)
        moved = (((1 + ROUNDINGS * unit) * self.point.T).T for unit in identity(self.size))
        return sum(abs(self.objective(x) - least) for x in moved)

    def free_columns(self):
        """Those whose variable can be replaced by a combination: in a regression, the ones that only the loss sees."""
        others = self.terms[1:] if self.is_regression else []
        return [j for j in range(self.size) if not any(term.A[:, j].any() for term in others)]

    def copy(self):
        ray = None if self.ray is None else self.ray.copy()
        return replace(self, terms=[term.copy() for term in self.terms], point=self.point.copy(), ray=ray)

    def append_variable(self, value, combination=None):
        """Its column is that combination of the others, or zero."""
        for term in self.terms:
            column = filled(len(term.A), 0) if combination is None else product(term.A, combination)
            term.A = np.column_stack([term.A, column])
        self.point = np.append(self.point, filled(1, value))
        self.ray = None if self.ray is None else np.append(self.ray, filled(1, 0))

    def shift(self, j, amount):
        """x_j grows by this amount."""
        for term in self.terms:
            term.b = term.b + amount * term.A[:, j]
        self.point[j] += amount

    def add_column(self, source, target, multiple):
        for term in self.terms:
            term.A[:, target] += multiple * term.A[:, source]
        for vector in self._vectors():
            vector[source] -= multiple * vector[target]

    def scale_column(self, j, factor):
        for term in self.terms:
            term.A[:, j] *= factor
        for vector in self._vectors():
            vector[j] /= Fraction(factor)

    def scale_objective(self, factor):
        for term in self.terms:
            term.weight *= 1 if term.is_set else factor
        self.scale *= factor

    def _vectors(self):
        return [self.point] if self.ray is None else [self.point, self.ray]
