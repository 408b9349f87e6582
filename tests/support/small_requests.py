"""Short requests that declare long vectors. The tests bound their memory, and a benchmark times them."""

import math
from typing import Any

P = [[2, 1], [1, 2]]


def composite(shape: list[int], *terms: dict[str, Any]) -> dict[str, Any]:
    return {"kind": "composite", "shape": shape, "terms": list(terms)}


def differences(order: int, kind: str = "l1") -> dict[str, Any]:
    return {"type": kind, "A": {"operator": "difference", "order": order}}


def two_rows(columns: int, entries: int) -> dict[str, Any]:
    """Each with this many entries, spread over the columns."""
    places = [place * (columns // entries) for place in range(entries)]
    fields = {"row": entries * [0] + entries * [1], "col": 2 * places, "data": [*range(1, 2 * entries + 1)]}
    return {"format": "coo", "shape": [2, columns], **fields}


def problems(terms: int) -> dict[str, dict[str, Any]]:
    """`terms` is how many there are where there are many."""
    long, many = 20_000_000, range(terms)
    side = math.isqrt(long)
    return {
        "Second differences of 6,000,000 entries": composite([6_000_000], differences(2)),
        "Differences of order 20, of 900,000 entries": composite([900_000], differences(20)),
        "Differences of a 2,200 × 2,200 image": composite([2200, 2200], differences(1)),
        "60 difference terms on a 200 × 200 image": composite([200, 200], *(differences(1 + n % 4) for n in range(60))),
        "A blurred 500 × 500 image": composite(
            [500, 500],
            {"type": "l1", "A": {"operator": "convolution", "kernel": 3 * [[1, 2, 1]]}},
            {"type": "total_variation", "b": 1},
        ),
        "Bounds, groups and a barrier on 20,000,000 entries": composite(
            [long],
            {"type": "box", "lower": 0, "upper": 1},
            {"type": "sparse_group", "groups": [[0, 1]], "alpha": 0.5},
            {"type": "log_barrier", "b": -1},
        ),
        "A log-determinant of 20,000,000 entries": composite([side, side], {"type": "neg_log_det"}, {"type": "l1"}),
        "One-entry terms on 20,000,000 entries": composite(
            [long],
            {"type": "l2"},
            *({"type": ("sum_squares", "l1", "nonnegative")[n % 3], "indices": [1999 * n], "b": n} for n in many[1:]),
        ),
        "Two-entry rows on 20,000,000 entries": composite(
            [long], *({"type": "l1", "indices": [n, 1999 * n + 1], "A": [[1, -2]]} for n in many)
        ),
        "2 × 2 quadratics beside differences": composite(
            [500_000], differences(2), *({"type": "quadratic", "P": P, "indices": [n, n + 1]} for n in many[1:])
        ),
        "A 2 × 2 quadratic behind a dense 2 × 4,000 A": composite(
            [4000], differences(2), {"type": "quadratic", "P": P, "A": [4000 * [1], [*range(4000)]]}
        ),
        "A 2 × 2 quadratic behind a sparse 2 × 5,000,000 A": composite(
            [5_000_000], differences(1), {"type": "quadratic", "P": P, "A": two_rows(5_000_000, 4000)}
        ),
        "A lasso as terms, with 10,000,000 columns": composite(
            [10_000_000], {"type": "sum_squares", "A": two_rows(10_000_000, 3)}, {"type": "l1"}
        ),
    }
