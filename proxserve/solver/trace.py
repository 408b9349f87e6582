"""The convergence trace and the recorded iterates of one solve."""

import math

import numpy as np

from proxserve.arrays import Array

KEEP_ALL_UNTIL = 2000
POINTS_PER_DOUBLING = 100

Point = dict[str, float | None]


class Trace:
    """Only ever appended to, so another thread can read it while the solve runs."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self.latest: Point | None = None
        self._next_kept = 0

    def add(self, iteration: int, **fields: float | None) -> None:
        point: Point = {"iteration": iteration, "objective": None}
        for name, value in fields.items():
            if value is not None and math.isfinite(value):
                point[name] = value if isinstance(value, int) else float(value)  # NumPy's scalars are not JSON.
        self.latest = point
        if iteration >= self._next_kept:
            self.points.append(point)
            thinned = math.ceil(iteration * 2 ** (1 / POINTS_PER_DOUBLING))
            self._next_kept = iteration + 1 if iteration < KEEP_ALL_UNTIL else thinned

    def close(self) -> None:
        if self.latest is not None and self.latest is not self.points[-1]:
            self.points.append(self.latest)


class IterateLog:
    """The first iterates, up to `most_values` numbers, and the running sum of their steps."""

    def __init__(self, most_values: int) -> None:
        self._room = most_values
        self._iterates: list[Array] = []
        self._times: list[float] = []
        self.truncated = False

    def __len__(self) -> int:
        return len(self._iterates)

    def add(self, x: Array, step: float) -> None:
        self._room -= x.size
        self.truncated = self._room < 0
        if not self.truncated:
            self._iterates.append(x)
            self._times.append(step + (self._times[-1] if self._times else 0.0))

    def iterates(self) -> Array:
        return np.array(self._iterates) + 0.0

    def times(self) -> Array:
        return np.array(self._times)
