"""Functions of degree one and two."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from proxserve.arrays import Array, Entries, Matrix, main_diagonal
from proxserve.schema.terms import functions as request
from proxserve.solver.control import Control
from proxserve.solver.functions.function import SLACK, Function, length, one_step
from proxserve.solver.functions.registry import TERMS, spread
from proxserve.solver.linear.factors import shifted_solver
from proxserve.solver.operators.entrywise import Diagonal, collapsed
from proxserve.solver.operators.linear_map import LinearMap
from proxserve.solver.operators.matrices import MatrixMap

# P plus this share of its diagonal can be factored; refinement then removes the shift wherever P has curvature.
SINGULAR_SHIFT, MOST_REFINEMENTS = 1e-11, 8


class Polynomial(Function):
    """Of degree one or two. Certificates evaluate these exactly, from their coefficients."""

    q: Array
    r: float

    def recession(self, direction: Array) -> float:
        return float(self.q @ direction)


class Linear(Polynomial):
    """qᵀz + r."""

    separable = True
    lipschitz = 0.0

    def __init__(self, q: Array, r: float = 0.0) -> None:
        self.q, self.r = q, r

    def value(self, z: Array) -> float:
        return float(self.q @ z) + self.r

    def prox(self, v: Array, step: Entries) -> Array:
        return v - step * self.q

    def subgradient(self, z: Array) -> Array:
        return self.q

    def conjugate(self, y: Array) -> float:
        return -self.r if (np.abs(y - self.q) <= SLACK * np.abs(self.q)).all() else np.inf

    def gap(self, z: Array, y: Array) -> float:
        return self.conjugate(y) + self.r

    def dual_point(self, y: Array) -> Array:
        return self.q


class Quadratic(Polynomial):
    """½zᵀPz + qᵀz + r. The prox (I + tP)⁻¹(v − tq) is factored once per t."""

    is_smooth = True  # Said outright, since the Lipschitz constant takes work.

    def __init__(self, P: Matrix, q: Array, r: float, convex: bool, control: Control) -> None:
        self.P, self.q, self.r, self.convex, self._control = P, q, r, convex, control
        self.diagonal = main_diagonal(P)
        entries = np.count_nonzero(P if isinstance(P, np.ndarray) else P.data)
        self.separable = bool(entries == np.count_nonzero(self.diagonal))
        self.hessian: LinearMap = Diagonal(self.diagonal, q.size) if self.separable else MatrixMap(P, control)
        self._factored: tuple[float, Callable[[Array], Array]] | None = None

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self.hessian.norm()

    def value(self, z: Array) -> float:
        return float(z @ (0.5 * self.hessian.apply(z) + self.q)) + self.r

    def subgradient(self, z: Array) -> Array:
        return self.hessian.apply(z) + self.q

    def prox(self, v: Array, step: Entries) -> Array:
        if self.separable:
            return (v - step * self.q) / (1 + step * self.diagonal)
        step = one_step(step)
        if self._factored is None or self._factored[0] != step:
            self._factored = step, shifted_solver(self.P, np.full(v.size, 1 / step), self._control)
        return self._factored[1](v / step - self.q)

    def conjugate(self, y: Array) -> float:
        return self.gap(np.zeros(y.size), y) - self.r

    def gap(self, z: Array, y: Array) -> float:
        """½eᵀP⁺e for e = y − ∇f(z), if e is in the range of P."""
        excess = y - self.subgradient(z)
        if not excess.any():
            return 0.0
        if not np.isfinite(length(excess)):
            return np.inf
        rounding = 1e-3 * SLACK * (self.dual_size(z, y) + np.abs(y))
        move, left = np.zeros(z.size), excess
        for _ in range(MOST_REFINEMENTS):
            if (np.abs(left) <= rounding + SLACK * length(excess)).all():
                return 0.5 * abs(float(move @ excess))
            move = move + self._almost_inverse(left)
            left = excess - self.hessian.apply(move)
        return np.inf

    @cached_property
    def _almost_inverse(self) -> Callable[[Array], Array]:
        floor = np.where(self.diagonal > 0, self.diagonal, self.diagonal.max())
        if self.separable:
            return lambda vector: vector / floor
        return shifted_solver(self.P, SINGULAR_SHIFT * floor, self._control)

    def curvature(self, z: Array) -> Entries:
        return collapsed(self.diagonal)

    def dual_size(self, z: Array, y: Array) -> Array:
        size: Array = self.hessian.magnitudes.apply(np.abs(z)) + np.abs(self.q)
        return size

    def recession_violation(self, direction: Array) -> Array:
        return self.hessian.apply(direction)


TERMS.define(request.Linear, lambda term, shape: Linear(spread(term.c, shape)))
