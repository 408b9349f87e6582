"""Drawing a convergence trace, for `?format=svg` and the command line's `--plot`."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from proxserve.errors import shorten
from proxserve.schema.jobs.status import Job

Points = Sequence[dict[str, Any]]

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "proxserve",
}
_MEASURES = {
    "gap": "duality gap",
    "primal_residual": "primal residual",
    "dual_residual": "dual residual",
    "gradient_mapping_norm": "gradient mapping",
}
# Far enough inside float64's range for the margins and ticks of an axis.
_LARGEST_DRAWN, _SMALLEST_DRAWN = 1e150, 1e-150
_ONE_AT_A_TIME = threading.Lock()  # Matplotlib's settings are global.


@contextmanager
def drawing() -> Iterator[None]:
    with _ONE_AT_A_TIME, matplotlib.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", UserWarning)  # About a name in a script that the font lacks.
        yield


def trace_panels(points: Points) -> list[Callable[[Axes], None]]:
    """The objective, and beside it what is known of the distance from optimality. Of a path, where each λ ended."""
    if any("lambda_index" in point for point in points):
        pairs = zip(points, [*points[1:], {}], strict=True)
        points = [point for point, after in pairs if point.get("lambda_index") != after.get("lambda_index")]
    measured = [field for field in _MEASURES if sum(bool(point.get(field)) for point in points) > 1]

    def objective(axes: Axes) -> None:
        _over_iterations(axes, points, "objective", -_LARGEST_DRAWN)
        axes.set_title("Objective")

    def measures(axes: Axes) -> None:
        for field in measured:
            _over_iterations(axes, [point for point in points if point.get(field)], field, _SMALLEST_DRAWN)
        axes.set(title="Convergence", yscale="log")
        axes.legend(frameon=False)

    return [objective, measures] if measured else [objective]


def _over_iterations(axes: Axes, points: Points, field: str, least: float) -> None:
    known = [point for point in points if point.get(field) is not None]
    values = np.clip([point[field] for point in known], least, _LARGEST_DRAWN)
    iterations = [point["iteration"] for point in known]
    axes.plot(iterations, values, marker="." if len(known) < 50 else "", label=_MEASURES.get(field), gid=field)
    axes.set_xlabel("iteration")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def trace_svg(job: Job, points: Points) -> bytes:
    """It has its own background, and no script or outside reference."""
    name = "".join(mark if mark.isprintable() else " " for mark in shorten(job.name or job.id))
    state = f"{job.result.termination}, by {job.result.method}" if job.result else job.status
    file, panels = io.BytesIO(), trace_panels(points)
    with drawing():
        figure = Figure((9, 3.8), layout="constrained")
        for draw, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
            draw(axes)
        figure.suptitle(f"{name}: {state}", parse_math=False)
        figure.savefig(file, format="svg", metadata={"Title": f"Convergence of {name}", "Date": None, "Creator": None})
    return file.getvalue()
