"""Anderson's extrapolation: a mean of some iterates, weighted so that the same mean of their errors is least."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.kernels.compile import routine
from proxserve.solver.kernels.lanes import lanes, summed

MEMORY = 4


@routine
def weigh(errors: Array, size: int, room: Array) -> None:
    """Leave the weights in the last row of the room, by Gauss's elimination.

    Only the first entries of each row of errors count.
    """
    count, weights = len(errors), room[MEMORY, : len(errors)]
    for k in range(count):
        weights[k] = 1.0
        for other in range(k + 1):
            own, theirs, product = errors[k], errors[other], 0.0
            for i in lanes(size):
                product += summed(own[i] * theirs[i])
            room[k, other] = room[other, k] = product * (1 + 1e-10 * (k == other))
    for k in range(count):
        for other in range(count):
            if other != k:
                times = room[other, k] / room[k, k]
                weights[other] -= times * weights[k]
                for i in range(count):
                    room[other, i] -= times * room[k, i]
    total = 0.0
    for k in range(count):
        weights[k] /= room[k, k]
        total += weights[k]
    for k in range(count):
        weights[k] = weights[k] / total if np.isfinite(total) and total != 0 else 0.0


@routine
def mix(points: Array, weights: Array, latest: Array, out: Array) -> None:
    """By differences from the latest, so that an entry on which all agree stays exactly as it is."""
    for k in range(weights.size):
        point, weight = points[k], weights[k]
        for i in lanes(out.size):
            out[i] = (out[i] if k else latest[i]) + weight * (point[i] - latest[i])
