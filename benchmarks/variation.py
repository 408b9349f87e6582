"""Total variation: denoising an image beside scikit-image and PyProximal, and how the exact 1-D prox scales."""

import math
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pylops
import pyproximal
from skimage import data, restoration

from benchmarks.report import Finding, print_header, print_row
from benchmarks.timing import median_seconds, milliseconds
from proxserve import solve
from proxserve.arrays import Array

WEIGHT, NOISE, EXCESSES, LEAST_RATIO = 0.1, 0.1, (1e-3, 1e-4), 3.0
MOST_ITERATIONS = 4096
SIZES, LARGEST_GROWTH = (10**5, 10**6, 10**7), 2.0

Denoise = Callable[[int], Array]


def _objective(x: Array, image: Array) -> float:
    down, across = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
    return float(0.5 * ((x - image) ** 2).sum() + WEIGHT * np.hypot(down, across).sum())


def _ours(point: Array, weight: float, tol: float) -> Array:
    answer = solve(
        {"kind": "prox", "point": point, "terms": [{"type": "total_variation", "weight": weight}]}, {"tol": tol}
    )
    if answer.result.termination != "optimal":
        raise SystemExit(f"proxserve ended {answer.result.termination}")
    return answer.x


def _peers(image: Array) -> Iterator[tuple[str, Denoise]]:
    """Each as a function of its iteration count."""
    yield "scikit-image, Chambolle", lambda count: restoration.denoise_tv_chambolle(image, WEIGHT, 0, count)
    yield "scikit-image, Bregman", lambda count: restoration.denoise_tv_bregman(image, 0.5 / WEIGHT, count, 0)

    def prox(count: int) -> Array:
        return pyproximal.TV(image.shape, WEIGHT, count, rtol=0).prox(image.ravel(), 1.0).reshape(image.shape)

    def primal_dual(step: float, count: int) -> Array:
        gradient = pylops.Gradient(image.shape, kind="forward")
        parts = pyproximal.L2(b=image.ravel()), pyproximal.L21(2, WEIGHT), gradient, image.ravel()
        return pyproximal.optimization.primaldual.PrimalDual(*parts, step, 1 / (8 * step), niter=count).reshape(
            image.shape
        )

    yield "PyProximal, TV prox", prox
    for step in 0.1, 0.05, 0.02:
        yield "PyProximal, primal-dual", partial(primal_dual, step)


def _seconds(denoise: Denoise, is_enough: Callable[[Array], bool]) -> float:
    """At the fewest iterations that are enough, to within 7 %."""
    high = 16
    while not is_enough(denoise(high)):
        if (high := 2 * high) > MOST_ITERATIONS:
            return math.inf
    low = high // 2
    while high - low > 0.07 * high:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(denoise(middle)) else (middle, high)
    return median_seconds(partial(denoise, high))[0]


def _report_denoising() -> Finding:
    image = data.camera() / 255 + NOISE * np.random.default_rng(0).standard_normal((512, 512))
    optimum, names = _objective(_ours(image, WEIGHT, 1e-8), image), list(dict(_peers(image)))
    print_header("Denoising, above the optimum", "proxserve", *names, "Fastest peer / proxserve")
    ratios = []
    for excess in EXCESSES:

        def is_enough(x: Array, excess: float = excess) -> bool:
            return _objective(x, image) <= optimum * (1 + excess)

        if not is_enough(_ours(image, WEIGHT, excess)):
            raise SystemExit(f"proxserve did not come within {excess:g}")
        peers = dict.fromkeys(names, math.inf)
        for name, denoise in _peers(image):
            peers[name] = min(peers[name], _seconds(denoise, is_enough))
        (ours,) = median_seconds(partial(_ours, image, WEIGHT, excess))
        ratios.append(min(peers.values()) / ours)
        cells = ("never" if time == math.inf else milliseconds(time) for time in (ours, *peers.values()))
        print_row(f"{excess:g}", *cells, f"{ratios[-1]:.1f}")
    return Finding("Denoising, beside the fastest peer", min(ratios), LEAST_RATIO)


def _report_scaling() -> Finding:
    print_header("The 1-D prox of", "Points", "Nanoseconds a point", "Bytes a point")
    rng, growths = np.random.default_rng(0), []
    signals: dict[str, Callable[[int], Array]] = {
        "steps and noise": lambda size: np.repeat(rng.standard_normal(size // 1000), 1000) + rng.standard_normal(size),
        "a smooth ramp": lambda size: np.linspace(0, 1, size) ** 2,
    }
    for name, signal in signals.items():
        costs = []
        for size in SIZES:
            work = partial(_ours, signal(size), 10.0, 1e-6)
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            costs.append((1e9 * median_seconds(work)[0] / size, peak / size))
            print_row(name, f"{size:,}", *(f"{cost:.0f}" for cost in costs[-1]))
        growths += [large / small for large, small in zip(costs[-1], costs[-2], strict=True)]
    return Finding("The 1-D prox per point, at ten times the points", max(growths), LARGEST_GROWTH, is_cost=True)


def report() -> list[Finding]:
    return [_report_denoising(), _report_scaling()]
