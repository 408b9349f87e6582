"""Time proxserve beside its peers, and measure the service. Exits with 1 if a target is missed."""

import argparse
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import (
    bare,
    completion,
    console,
    cores,
    files,
    first_use,
    glmnet,
    growth,
    lasso,
    linear_programs,
    load,
    logistic,
    memory,
    paths,
    programs,
    recovery,
    scale,
    service,
    small_requests,
    variation,
    worker,
)
from benchmarks.plot import draw
from benchmarks.report import Finding, print_summary

PARTS: dict[str, Callable[[argparse.Namespace], list[Finding]]] = {
    "lasso": lambda given: lasso.report(given.data),
    "logistic": lambda given: logistic.report(given.data),
    "paths": lambda given: paths.report(given.data, given.adelie),
    "glmnet": lambda given: glmnet.report(given.data),
    "completion": lambda given: completion.report(given.data),
    "fista": lambda _: bare.report(),
    "programs": lambda given: programs.report(given.data),
    "linear": lambda given: linear_programs.report(given.data),
    "variation": lambda _: variation.report(),
}
LINUX_PARTS = first_use, service, load, recovery, growth, cores, worker, scale, memory, files, small_requests, console
for module in LINUX_PARTS if sys.platform == "linux" else ():
    PARTS[module.__name__.rpartition(".")[2]] = lambda _, module=module: module.report()
ALIASES = {"speed": "lasso"}
PACKAGES = ("numpy", "numba", *lasso.PEERS, "piqp", "highspy", "scikit-image", "pyproximal")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with the real data that docs/benchmarks.md lists")
    parser.add_argument("--adelie", type=Path, help="the Python of an environment that has adelie")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, *ALIASES], help="run these parts")
    parser.add_argument("--plot", type=Path, help="draw the ratios to the peers into this file")
    arguments = parser.parse_args()
    if arguments.data is None:
        print("No data folder was given, so only generated problems run.")
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES), f"BLAS kernels: {kernels}", sep="; ")
    with threadpool_limits(1):
        findings = [found for name in arguments.only or PARTS for found in PARTS[ALIASES.get(name, name)](arguments)]
    print_summary(findings)
    if arguments.plot:
        draw(findings, arguments.plot)
    return 0 if all(finding.is_met for finding in findings) else 1


if __name__ == "__main__":
    sys.exit(main())
