"""A program in the form that PIQP takes, and PIQP's multipliers back on the program's rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxserve.arrays import Array, Indices, Mask, Matrix
from proxserve.solver.programs.program import Program

Arrays = dict[str, NDArray[Any]]


class Presolved:
    """Rows with one entry become bounds, which PIQP solves more reliably; rows that bound nothing are dropped.

    With `normalise`, x, the rows and the objective are rescaled too, since PIQP's tolerances are absolute.
    """

    def __init__(self, program: Program, normalise: bool) -> None:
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
        self._equal, self._unequal = kept & (least == most), kept & (least != most)
        self._units = _units(A, row_of, self._column_of, kept) if normalise else np.ones(size)
        if normalise:
            self._units *= _typical(least[kept], most[kept], lower / self._units, upper / self._units)
        units, P = self._units, program.P
        costs = units * program.q, P.data * units[P.indices] * np.repeat(units, np.diff(P.indptr))
        self.cost_unit = float(np.abs(np.concatenate(costs)).max() or 1.0) if normalise else 1.0
        data = A.data * units[self._column_of]
        self._row_units = _largest(row_of, data, self._rows) if normalise else np.ones(self._rows)
        data, least, most = data / self._row_units[row_of], least / self._row_units, most / self._row_units
        self.arrays: Arrays = {
            "c": costs[0] / self.cost_unit,
            "b": least[self._equal],
            "h_l": least[self._unequal],
            "h_u": most[self._unequal],
            "x_l": lower / units,
            "x_u": upper / units,
            **_columns("P", costs[1] / self.cost_unit, P.indices, P.indptr),
            **_rows_of("A", data, row_of, A.indptr, self._equal),
            **_rows_of("G", data, row_of, A.indptr, self._unequal),
        }
        entries_in_all = program.P.nnz + A.nnz
        self.is_dense = size > 50 and entries_in_all >= 0.2 * size * (size + int(kept.sum()))

    def solution(self, answer: Arrays) -> tuple[Array, Array]:
        """x, and the multipliers of all the rows, positive at an upper bound."""
        y = np.zeros(self._rows)
        y[self._equal], y[self._unequal] = answer["y"], answer["z_u"] - answer["z_l"]
        x, y = answer["x"] * self._units, y * (self.cost_unit / self._row_units)
        net = (answer["z_bu"] - answer["z_bl"]) * (self.cost_unit / self._units)
        # Where a bound is near, the multiplier that balances the gradient exactly is as good, and spares another run.
        pull = np.bincount(self._column_of, self._program.A.data * y[self._row_of], x.size)
        exact = -(self._program.P @ x + self._program.q + pull)
        net = np.where(np.where(exact > 0, self._upper - x, x - self._lower) <= np.abs(x) + 1e-9, exact, net)
        for (rows, columns, entries), side in zip(self._owners, (np.minimum(net, 0), np.maximum(net, 0)), strict=True):
            y[rows] += side[columns] / entries
        return x, y


def _largest(places: Indices, values: Array, count: int) -> Array:
    """The largest magnitude in each row or column, or 1 where there is none."""
    largest = np.zeros(count)
    np.maximum.at(largest, places, np.abs(values))
    return np.where(largest > 0, largest, 1.0)


def _units(A: Matrix, row_of: Indices, column_of: Indices, kept: Mask) -> Array:
    """For each variable, the amount that moves some row as far as that row's largest entry does."""
    shares = A.data * kept[row_of] / _largest(row_of, A.data, A.shape[0])[row_of]
    return 1 / _largest(column_of, shares, A.shape[1])


def _typical(*sides: Array) -> float:
    sizes = np.abs(np.concatenate(sides))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(np.median(sizes)) if sizes.size else 1.0


def _columns(name: str, data: Array, indices: NDArray[Any], starts: NDArray[Any]) -> Arrays:
    return {
        f"{name}.data": data,
        f"{name}.indices": indices.astype(np.int32),
        f"{name}.indptr": starts.astype(np.int32),
    }


def _rows_of(name: str, data: Array, row_of: Indices, starts: NDArray[Any], chosen: Mask) -> Arrays:
    """Without SciPy's slicing, whose overhead exceeds the whole solve of a small program."""
    if not chosen.any():
        return _columns(name, data[:0], row_of[:0], np.zeros(starts.size))
    kept = np.flatnonzero(chosen[row_of])
    return _columns(name, data[kept], (np.cumsum(chosen) - 1)[row_of[kept]], np.searchsorted(kept, starts))
