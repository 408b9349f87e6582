"""Time lassos beside scikit-learn, skglm and celer, then measure a worker. Exits with 1 if a target is missed."""

import argparse
import sys
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import problems, speed, worker

PARTS = {"speed": speed.report, "worker": worker.report}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with riboflavin.npz, esl_prostate.csv and reuters.svm.gz")
    parser.add_argument("--only", choices=PARTS, help="run one part")
    arguments = parser.parse_args()
    if arguments.data is None:
        print("No data folder was given, so only generated problems run.")
    cases = [*problems.generated(), *(problems.real(arguments.data) if arguments.data else ())]
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    print(
        ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", *speed.PEERS)),
        f"BLAS kernels: {kernels}\n",
        sep="; ",
    )
    parts = (
        [arguments.only] if arguments.only else [name for name in PARTS if name == "speed" or sys.platform == "linux"]
    )
    with threadpool_limits(1):
        missed = [name for name in parts if not PARTS[name](cases)]
    if missed:
        print(f"\nMissed the target of: {', '.join(missed)}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
