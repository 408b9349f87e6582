"""The convergence trace and the recorded iterates of one solve."""

import math
from collections.abc import Callable

import numpy as np

from proxserve.arrays import Array

KEEP_ALL_UNTIL = 2000
POINTS_PER_DOUBLING = 100
_THINNING = 2 ** (1 / POINTS_PER_DOUBLING)
_OBJECTIVES = ("objective", "best_objective")

Point = dict[str, float | None]


class Trace:
    """Only ever appended to, so another thread can read it while the solve runs."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self.latest: Point | None = None
        self._next_kept = self._first = 0
        self._labels: Point = {}
        self.is_negated = False
        """The solve minimises the negative of the objective that is to be shown."""

    @property
    def iterations(self) -> int:
        """The number of the latest."""
        return self._first - 1 if self.latest is None else int(self.latest["iteration"] or 0)

    @property
    def next_kept(self) -> int:
        """The next iteration of the current solve that `add` would keep."""
        return self._next_kept - self._first

    def continue_at(self, iteration: int) -> None:
        """Earlier attempts had the numbers before this one."""
        self._first = iteration

    def begin(self, **labels: float) -> None:
        """Another solve follows. Its start counts as the next iteration, and its points carry these labels."""
        self._first, self._labels = self.iterations + 1, dict(labels)

    def mark(self, **fields: float) -> None:
        """A point for progress that was made elsewhere."""
        self.begin()
        self.add(0, **fields)
        self.close()

    def add(self, iteration: int, **fields: float | None) -> None:
        iteration += self._first
        point: Point = {"iteration": iteration, "objective": None, **self._labels}
        for name, value in fields.items():
            if value is not None and math.isfinite(value):
                value = 0.0 - value if self.is_negated and name in _OBJECTIVES else value
                point[name] = value if isinstance(value, int) else float(value)  # NumPy's scalars are not JSON.
        self.latest = point
        if iteration >= self._next_kept:
            self._keep(point, iteration)

    def extend(self, points: list[Point]) -> None:
        """Whole solves of one iteration each, numbered on from the latest, with finite figures."""
        for iteration, point in enumerate(points, self.iterations + 1):
            if iteration >= self._next_kept:
                self._keep(point, iteration)
            elif "fold" not in point:
                self.points.append(point)
        self.latest = points[-1]

    def _keep(self, point: Point, iteration: int) -> None:
        self.points.append(point)
        self._next_kept = iteration + 1 if iteration < KEEP_ALL_UNTIL else math.ceil(iteration * _THINNING)

    def close(self) -> None:
        """Keep the last point of a solve, unless it is one of the many that are fitted to folds."""
        if self.latest is not None and self.latest is not self.points[-1] and "fold" not in self._labels:
            self.points.append(self.latest)


class IterateLog:
    """The first iterates, up to `most_values` numbers, and the running sum of their steps."""

    def __init__(self, most_values: int, size: int) -> None:
        """`size` is that of the variable, which an iterate in factors stands for."""
        self._room, self._size = most_values, size
        self._iterates: list[Array] = []
        self._times: list[float] = []
        self.truncated = False

    def __len__(self) -> int:
        return len(self._iterates)

    def add(self, x: Array, step: float) -> None:
        self._room -= self._size
        self.truncated = self._room < 0
        if not self.truncated:
            self._iterates.append(x)
            self._times.append(step + (self._times[-1] if self._times else 0.0))

    def iterates(self, written_out: Callable[[Array], Array] = np.asarray) -> Array:
        return np.asarray(np.array(list(map(written_out, self._iterates))) + 0.0)

    def times(self) -> Array:
        return np.array(self._times)
