"""Loops that are vectorised either way: by the compiler, or in plain Python by NumPy.

`for i in lanes(n)` is a loop over range(n) in machine code. In Python it runs once, with a slice for i. So its body
has no branch, and it wraps what it adds up in `summed`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from proxserve.solver.kernels.compile import compiled_as, helper

LN_2, LARGEST_EXPONENT = float(np.log(2)), 700.0


@compiled_as(range)
def lanes(count: int) -> Iterable[Any]:
    return (slice(count),)


@compiled_as(float)
def summed(values: Any) -> float:
    total: float = values.sum()
    return total


@helper
def _exponential(x: float) -> float:
    """2ᵏ·eʳ, by Taylor's series for |r| ≤ ½ ln 2. A call into the C library would keep a loop from being vectorised."""
    x = LARGEST_EXPONENT if x > LARGEST_EXPONENT else -LARGEST_EXPONENT if x < -LARGEST_EXPONENT else x
    k = np.floor(x * (1 / LN_2) + 0.5)
    r = x - k * LN_2
    tail = 1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600))))
    series = 1 + r * (
        1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * tail))))))
    )
    return float(series * np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64))


@compiled_as(_exponential)
def exp(x: Any) -> Any:
    """Within the range of float64."""
    return np.exp(np.minimum(np.maximum(x, -LARGEST_EXPONENT), LARGEST_EXPONENT))
