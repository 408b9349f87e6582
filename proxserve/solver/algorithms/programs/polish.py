"""A near solution of a program, made exact on the constraints that it presses on."""

import numpy as np

from proxserve.arrays import Array, Mask
from proxserve.solver.control import Control
from proxserve.solver.functions.quadratics import Linear
from proxserve.solver.linear.gram import Gram
from proxserve.solver.operators.chain import Chain
from proxserve.solver.operators.matrices import MatrixMap
from proxserve.solver.problems.terms import Term
from proxserve.solver.structure.correction import correctors
from proxserve.solver.structure.program import Program

STIFFNESS, STEPS = 1e6, 4


def polished(program: Program, x: Array, y: Array, control: Control) -> tuple[Array, Array] | None:
    """The variables and the rows' multipliers, by the method of multipliers on the active rows as equalities.

    None if that leaves another constraint violated or a multiplier with the wrong sign: the guess was then wrong.
    """
    A, P, sizes = program.A, program.P, abs(program.A)
    gradient = P @ x + program.q
    gross = abs(P) @ np.abs(x) + np.abs(program.q) + sizes.T @ np.abs(y)
    gross = gross + 1e-6 * np.median(gross) + 1e-300
    reach = np.abs(x) + np.median(np.abs(x)) + 1e-6 * np.abs(x).max() + 1e-300
    widths, heights = sizes @ reach + 1e-300, 1 / (sizes @ (1 / gross) + 1e-300)
    is_active, targets = _pressed(A @ x, y / heights * widths, program.row_lower, program.row_upper)
    is_held, stops = _pressed(x, -(gradient + A.T @ y) / gross * reach, program.lower, program.upper)
    x, y = np.where(is_held, stops, x), y * is_active
    rows, curved = (Term("", Linear(program.q), operator) for operator in (Chain(x.size, MatrixMap(A)), Chain(x.size)))
    weights = STIFFNESS * is_active * float(gross @ reach) / x.size / widths**2 * (widths > 1e-300)
    grams = {rows: Gram(rows.operator, weights)} | ({curved: Gram(curved.operator, 1.0, MatrixMap(P))} if P.nnz else {})
    corrector = next(correctors(grams, is_held, control))
    for _ in range(STEPS):
        y = y + weights * np.where(is_active, A @ x - targets, 0.0)
        step, changes, _ = corrector.balance(P @ x + program.q + A.T @ y)
        x, y = x - step, y - changes[rows]
    z, slack = A @ x, 1e-11 * widths
    is_feasible = ((program.row_lower - slack <= z) & (z <= program.row_upper + slack)).all()
    is_feasible &= ((program.lower - 1e-11 * reach <= x) & (x <= program.upper + 1e-11 * reach)).all()
    inward = np.where(targets == program.row_upper, -y, y)
    is_wrong = (program.row_lower < program.row_upper) & (inward > 1e-9 * heights)
    return (x, y) if is_feasible and not is_wrong.any() else None


def _pressed(values: Array, forces: Array, lower: Array, upper: Array) -> tuple[Mask, Array]:
    """Which values their forces, in the same units, would push past a bound; and the bound."""
    is_upper = values + forces > upper
    return (lower == upper) | is_upper | (values + forces < lower), np.where(is_upper, upper, lower)
