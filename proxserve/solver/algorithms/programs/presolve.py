"""A program in the form that PIQP and HiGHS take, and their answers back on the program's rows."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from proxserve.arrays import Array
from proxserve.solver.algorithms.programs.wire import Arrays
from proxserve.solver.linear.scaling import geometric_scales, power_of_two
from proxserve.solver.structure.program import Program

Scaling = Literal["none", "rows", "all"]


class Presolved:
    """Rows with one entry become bounds, which both solve more reliably; rows that bound nothing are dropped.

    `scaling` rescales the rows and the objective, or each entry of x too, since their tolerances are absolute.
    """

    def __init__(self, program: Program, scaling: Scaling) -> None:
        A, least, most = program.A, program.row_lower, program.row_upper
        self._rows, size = A.shape
        stored, row_of = A.data != 0, A.indices.astype(np.intp)
        counts = np.bincount(row_of[stored], minlength=self._rows)
        alone = np.flatnonzero(stored & (counts == 1)[row_of])
        self._row_of, self._column_of = row_of, np.repeat(np.arange(size), np.diff(A.indptr))
        rows, columns, entries = row_of[alone], self._column_of[alone], A.data[alone]
        ends = least[rows] / entries, most[rows] / entries
        low, high, lower, upper = np.minimum(*ends), np.maximum(*ends), program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        # Bounds that cross stay rows, so that the program is found infeasible like any other.
        crossed = lower > upper
        lower[crossed], upper[crossed] = program.lower[crossed], program.upper[crossed]
        moved = ~crossed[columns]
        self._program, self._lower, self._upper, self._owners = program, lower, upper, []
        for given, tightest in (low, lower), (high, upper):
            tight = np.flatnonzero(moved & (given == tightest[columns]))
            tight = tight[np.diff(columns[tight], prepend=-1) > 0]
            self._owners.append((rows[tight], columns[tight], entries[tight]))

        kept = np.where(counts > 0, np.isfinite(least) | np.isfinite(most), (least > 0) | (most < 0))
        kept[rows[moved]] = False
        self._kept, (at,) = kept, (kept[row_of] & stored).nonzero()
        rows, columns, data = (np.cumsum(kept) - 1)[row_of[at]], self._column_of[at], A.data[at]
        least, most, P, q = least[kept], most[kept], program.P, program.q
        self._units, self._row_scales, self.cost_unit, curvatures = np.ones(size), np.ones(least.size), 1.0, P.data
        if scaling != "none":
            units = geometric_scales(rows, columns, data, (least.size, size))[1] if scaling == "all" else self._units
            np.maximum.at(largest := np.zeros(least.size), rows, np.abs(data) * units[columns])
            scales = 1 / power_of_two(largest)
            unit = _typical(least * scales, most * scales, lower / units, upper / units)
            self._units, self._row_scales = (units := units * unit), (scales := scales / unit)
            q, curvatures = q * units, P.data * units[P.indices] * np.repeat(units, np.diff(P.indptr))
            self.cost_unit = _typical(q, curvatures)
            q, curvatures, data = q / self.cost_unit, curvatures / self.cost_unit, data * scales[rows] * units[columns]
            least, most, lower, upper = least * scales, most * scales, lower / units, upper / units
        self.arrays: Arrays = {
            "q": q,
            "least": least,
            "most": most,
            "lower": lower,
            "upper": upper,
            **_columns("P", curvatures, P.indices, P.indptr),
            **_columns("A", data, rows, np.searchsorted(at, A.indptr)),
        }

    def point(self, answer: Arrays) -> Array:
        return np.asarray(answer["x"] * self._units)

    def multipliers(self, answer: Arrays) -> Array:
        """Of all the rows, positive at an upper bound."""
        x, y = self.point(answer), self._spread(answer["y"] * self.cost_unit)
        # Where a bound is near, the multiplier that balances the gradient exactly is as good, and spares another run.
        exact = -(self._program.P @ x + self._program.q + self._pull(y))
        is_near = np.where(exact > 0, self._upper - x, x - self._lower) <= np.abs(x) + 1e-9
        return self._with_bounds(y, np.where(is_near, exact, answer["z"] * (self.cost_unit / self._units)))

    def contradiction(self, answer: Arrays) -> Array:
        y = self._spread(answer["ray"])
        return self._with_bounds(y, -self._pull(y))

    def direction(self, answer: Arrays) -> Array:
        return np.asarray(answer["ray"] * self._units)

    def _spread(self, of_kept: Array) -> Array:
        y = np.zeros(self._rows)
        y[self._kept] = of_kept * self._row_scales
        return y

    def _pull(self, y: Array) -> Array:
        return np.asarray(np.bincount(self._column_of, self._program.A.data * y[self._row_of], self._units.size), float)

    def _with_bounds(self, y: Array, net: Array) -> Array:
        """The variables' multipliers go to the rows that their bounds came from."""
        for (rows, columns, entries), side in zip(self._owners, (np.minimum(net, 0), np.maximum(net, 0)), strict=True):
            y[rows] += side[columns] / entries
        return y


def _typical(*sides: Array) -> float:
    sizes = np.abs(np.concatenate(sides))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(power_of_two(np.median(sizes))) if sizes.size else 1.0


def _columns(name: str, data: Array, indices: NDArray[Any], starts: NDArray[Any]) -> Arrays:
    parts: Arrays = {"data": data, "indices": indices.astype(np.int32), "indptr": starts.astype(np.int32)}
    return {f"{name}.{part}": values for part, values in parts.items()}
