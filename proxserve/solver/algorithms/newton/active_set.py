"""Newton steps on a face, which drop each direction that reaches a kink or a bound, with the lasso's factor."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from proxserve.arrays import Array
from proxserve.solver.algorithms.coordinate_descent import face as coordinates
from proxserve.solver.algorithms.coordinate_descent.factor import Factor
from proxserve.solver.algorithms.newton.face import Face, written_on
from proxserve.solver.algorithms.newton.forms import Form
from proxserve.solver.algorithms.newton.hessians import GramHessian
from proxserve.solver.control import Control

DAMPING = 1e-10
SHRINKING, MOST_SHRINKINGS = 0.3, 12


def active_set_steps(
    hessian: GramHessian, penalty: Form, x: Array, correlation: Array, target: float, control: Control
) -> tuple[Array, Array, bool]:
    """With one factorisation, while they gain. Returns x, its correlation, and whether the first whole step did."""
    face = penalty.face(x)
    if not face.size:
        return x, correlation, False
    matrix = written_on(hessian, face, face.ridge + DAMPING * hessian.diagonal[face.entries])
    matrix = _accumulated(_accumulated(matrix, face).T, face)
    roots = np.sqrt(matrix.diagonal())
    lower, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if failed:
        return x, correlation, False
    factor, previous, height = Factor(lower.T, np.arange(face.size)), np.inf, penalty.value(x)
    position, limits = _position(penalty, face, x)
    for count in range(penalty.face_steps):
        descent = correlation - penalty.l2 * x
        descent = _accumulated(face.gather((descent - penalty.subgradient(x, descent))[face.entries]), face)
        size = float(np.abs(descent / roots).max(where=factor.members >= 0, initial=0))
        if count and not 0.3 * target < size < 0.5 * previous:
            break
        factor.minimise(position, descent, limits, control)
        aimed = x.copy()
        aimed[face.entries] = face.spread(_levels(position, face))
        for length in _lengths(penalty, x, aimed):
            moved = penalty.landed(x, aimed if length == 1 else x + length * (aimed - x))
            h_step, new_height = hessian.times(step := moved - x), penalty.value(moved)
            if step @ (0.5 * h_step - correlation) + new_height - height <= 1e-15 * height:
                x, correlation, height, previous = moved, correlation - h_step, new_height, size
                break
        if x is not moved or not np.array_equal(moved, aimed):
            return x, correlation, count > 0 or (x is moved and length == 1)
    return x, correlation, True


def _lengths(penalty: Form, x: Array, aimed: Array) -> Iterator[float]:
    """The whole step, then ever shorter ones from the first bound that the factor did not know of."""
    yield 1.0
    to_bound = (np.where(aimed > x, penalty.upper, penalty.lower) - x) / (aimed - x)
    first = float(to_bound.min(where=aimed != x, initial=1.0))
    yield from ((first if first < 1 else SHRINKING) * SHRINKING**count for count in range(MOST_SHRINKINGS))


def _accumulated(values: Array, face: Face) -> Array:
    """In place, along the last axis. A ranked run's coordinate is its lead over the next, so that a tie is a zero."""
    if face.ranked:
        np.cumsum(ranked := values[..., : face.ranked], axis=-1, out=ranked)
    return values


def _levels(position: Array, face: Face) -> Array:
    """From the leads of the ranked runs to their sizes."""
    if not face.ranked:
        return position
    return np.append(position[: face.ranked][::-1].cumsum()[::-1], position[face.ranked :])


def _position(penalty: Form, face: Face, x: Array) -> tuple[Array, coordinates.Face]:
    first = face.entries if face.ties is None else face.entries[face.ties]
    position, kinked = x[first], penalty.l1[first] > 0
    floor = np.where(kinked & (position > 0), np.maximum(penalty.lower[first], 0), penalty.lower[first])
    ceiling = np.where(kinked & (position < 0), np.minimum(penalty.upper[first], 0), penalty.upper[first])
    if face.ranked:
        sizes = (position / np.asarray(face.units)[face.ties])[: face.ranked]
        position[: face.ranked] = sizes - np.append(sizes[1:], 0)
        floor[: face.ranked], ceiling[: face.ranked] = 0, np.inf
    return position, coordinates.Face(np.ones(first.size, bool), floor, ceiling)
