"""Products of a sparse column with a dense vector.

Left to itself, the compiler vectorises them with gather instructions, which take up to twice as long as plain loads.
"""

from typing import Any

import numpy as np

from proxserve.arrays import Array, Indices32
from proxserve.solver.kernels.compile import compiled_as, in_order


@in_order
def _gathered(values: Array, rows: Indices32, vector: Array) -> float:
    even = odd = 0.0
    for pair in range(values.size >> 1):
        k = np.uint64(2 * pair)
        even += values[k] * vector[np.uint32(rows[k])]
        odd += values[k + np.uint64(1)] * vector[np.uint32(rows[k + np.uint64(1)])]
    return even + odd + (values[-1] * vector[np.uint32(rows[-1])] if values.size & 1 else 0.0)


@compiled_as(_gathered)
def gathered(values: Array, rows: Indices32, vector: Array) -> Any:
    return values @ vector[rows]


@in_order
def _gathered_with(values: Array, rows: Indices32, weights: Array, vector: Array) -> float:
    even = odd = 0.0
    for pair in range(values.size >> 1):
        k = np.uint64(2 * pair)
        first, second = np.uint32(rows[k]), np.uint32(rows[k + np.uint64(1)])
        even += values[k] * weights[first] * vector[first]
        odd += values[k + np.uint64(1)] * weights[second] * vector[second]
    return even + odd + (values[-1] * weights[rows[-1]] * vector[rows[-1]] if values.size & 1 else 0.0)


@compiled_as(_gathered_with)
def gathered_with(values: Array, rows: Indices32, weights: Array, vector: Array) -> Any:
    return values @ (weights[rows] * vector[rows])


@in_order
def _gathered_moments(values: Array, rows: Indices32, weights: Array) -> tuple[float, float]:
    total = square = 0.0
    for k in range(values.size):
        weighted = values[k] * weights[np.uint32(rows[k])]
        total, square = total + weighted, square + weighted * values[k]
    return total, square


@compiled_as(_gathered_moments)
def gathered_moments(values: Array, rows: Indices32, weights: Array) -> Any:
    """The weighted sum of the values, and of their squares."""
    return values @ weights[rows], values**2 @ weights[rows]


@in_order
def gathered_and_squared(values: Array, rows: Indices32, vector: Array) -> tuple[float, float]:
    product = square = 0.0
    for k in range(values.size):
        product, square = product + values[k] * vector[np.uint32(rows[k])], square + values[k] * values[k]
    return product, square
