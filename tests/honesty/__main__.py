"""`make honesty`: problems with exactly known answers, in awkward coordinates, and whether each claim is true."""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice

from tests.honesty.cases import FREQUENCIES, family_of
from tests.honesty.judge import PROVEN
from tests.honesty.tally import passes, summary, trial


def outcomes_of(seeds, processes):
    if processes == 1:
        yield from map(trial, seeds)
        return
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(trial, seeds, chunksize=10)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.honesty", description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--only", choices=FREQUENCIES, metavar="FAMILY", help=", ".join(FREQUENCIES))
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="list every case, not only those that fall short")
    options = parser.parse_args()
    seeds = (seed for seed in count(options.seed) if options.only in (None, family_of(seed)))
    started, outcomes = time.monotonic(), []
    for outcome in outcomes_of(islice(seeds, options.count), options.processes):
        outcomes.append(outcome)
        if options.verbose or (outcome.verdict != PROVEN and not outcome.is_excused):
            print(outcome, flush=True)
    print(f"\n{summary(outcomes)}\nIt took {time.monotonic() - started:.0f} s.")
    return 0 if passes(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
