"""The face of a point: where the penalty is smooth, so that the objective is a quadratic."""

from typing import NamedTuple

import numpy as np

from proxserve.arrays import Array, Mask
from proxserve.solver.kernels.coordinates import L1, L2, fill_face


class Face(NamedTuple):
    """Which coordinates can move, and how far."""

    free: Mask
    """The coordinates at neither a bound nor the kink of their penalty."""
    floor: Array
    ceiling: Array
    """How far each can go before it reaches one."""


def face_at(terms: Array, x: Array) -> Face:
    face = Face(np.empty(x.size, bool), np.empty(x.size), np.empty(x.size))
    fill_face(terms, x, *face)
    return face


def descent_at(terms: Array, x: Array, correlation: Array) -> Array:
    """The objective's negative gradient, valid on the free coordinates."""
    descent: Array = correlation - terms[:, L2] * x - terms[:, L1] * np.sign(x)
    return descent


def penalty_change(terms: Array, x: Array, moved: Array) -> float:
    """Summed from differences, so that a small change is not lost beside the penalty itself."""
    return float(terms[:, L1] @ (np.abs(moved) - np.abs(x)) + 0.5 * (terms[:, L2] * (moved + x)) @ (moved - x))
