"""Time proxserve beside its peers, and measure a worker. Exits with 1 if a target is missed."""

import argparse
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import (
    completion,
    files,
    logistic,
    memory,
    paths,
    problems,
    programs,
    scale,
    service,
    speed,
    variation,
    worker,
)


def _lassos(folder: Path | None) -> list[problems.Case]:
    return [*problems.generated(), *(problems.real(folder) if folder else ())]


PARTS: dict[str, Callable[[argparse.Namespace], bool]] = {
    "speed": lambda given: speed.report(_lassos(given.data)),
    "logistic": lambda given: logistic.report(given.data),
    "paths": lambda given: paths.report(given.data, given.adelie),
    "completion": lambda given: completion.report(given.data),
    "programs": lambda given: programs.report(given.data),
    "variation": lambda _: variation.report(),
    "worker": lambda given: worker.report(_lassos(given.data)),
    "scale": lambda _: scale.report(),
    "memory": lambda _: memory.report(),
    "service": lambda _: service.report(),
    "files": lambda _: files.report(),
}
LINUX_ONLY = ("worker", "scale", "memory", "service", "files")
PACKAGES = ("numpy", "numba", *speed.PEERS, "piqp", "scikit-image", "pyproximal")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with the real data that docs/benchmarks.md lists")
    parser.add_argument("--adelie", type=Path, help="the Python of an environment that has adelie")
    parser.add_argument("--only", choices=PARTS, help="run one part")
    arguments = parser.parse_args()
    if arguments.data is None:
        print("No data folder was given, so only generated problems run.")
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES), f"BLAS kernels: {kernels}\n", sep="; ")
    possible = [name for name in PARTS if name not in LINUX_ONLY or sys.platform == "linux"]
    parts = [arguments.only] if arguments.only else possible
    with threadpool_limits(1):
        missed = [name for name in parts if not PARTS[name](arguments)]
    if missed:
        print(f"\nMissed the target of: {', '.join(missed)}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
