"""The Maros–Meszaros quadratic programs at default settings, beside PIQP called directly."""

import csv
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import piqp
from scipy import io, sparse

from benchmarks.report import Finding, print_header, print_row
from benchmarks.timing import median_seconds, milliseconds
from proxserve import solve

TIME_LIMIT, ACCURACY, FEASIBILITY, SHIFT = 10.0, 1e-5, 1e-6, 0.01
MOST_MISSES, LARGEST_RATIO = 1, 1.5

Program = dict[str, Any]


def _programs(folder: Path) -> Iterator[tuple[str, Program, float]]:
    for listing in folder.rglob("optimal.csv"):
        for row in csv.DictReader(listing.read_text().splitlines()):
            if (path := listing.with_name(f"{row.get('name')}.mat")).exists():
                arrays = io.loadmat(path)
                program = {name: sparse.csc_array(arrays[name], dtype=float) for name in "PA"}
                program |= {name: arrays[name].astype(float).ravel() for name in "qlu"}
                yield row["name"], {**program, "r": float(arrays["r"].item())}, float(row["objective"])


def _ours(program: Program, method: str = "auto", time_limit: float = TIME_LIMIT) -> Any:
    return solve({"kind": "quadratic_program", **program}, {"method": method, "time_limit": time_limit})


def _direct(program: Program) -> Callable[[], object]:
    """PIQP's set-up and solve alone. The last rows of these files are bounds, and it gets them as such."""
    size, A = program["q"].size, sparse.csr_matrix(program["A"])
    least, most = (
        np.where(np.abs(side) < 9e19, side, np.copysign(np.inf, side)) for side in (program["l"], program["u"])
    )
    equal, rows = (least == most)[:-size], A[:-size]
    unequal = ~equal & (np.isfinite(least) | np.isfinite(most))[:-size]
    constraints = rows[equal].tocsc(), least[:-size][equal], rows[unequal].tocsc()
    sides = least[:-size][unequal], most[:-size][unequal], least[-size:], most[-size:]
    P = sparse.csc_matrix(program["P"])

    def run() -> object:
        solver = piqp.SparseSolver()
        solver.setup(P, program["q"], *constraints, *sides)
        return solver.solve()

    return run


def _is_right(program: Program, x: Any, published: float) -> bool:
    """Recomputed here from x."""
    objective, rows = x @ (program["P"] @ x) / 2 + program["q"] @ x + program["r"], program["A"] @ x
    violation = np.maximum(program["l"] - rows, rows - program["u"]) / np.maximum(1, abs(program["A"]) @ np.abs(x))
    return bool(abs(objective - published) <= ACCURACY * max(1, abs(published)) and violation.max() <= FEASIBILITY)


def _shifted_mean(seconds: list[float]) -> float:
    return statistics.geometric_mean(time + SHIFT for time in seconds) - SHIFT


def report(folder: Path | None) -> list[Finding]:
    programs = list(_programs(folder)) if folder else []
    if not programs:
        print("No quadratic programs were found: they are NAME.mat files beside an optimal.csv.\n")
        return []
    _ours(programs[0][1], time_limit=1)  # Starts the PIQP process.
    print_header("Program", "Variables", "Ends", "proxserve, ms", "PIQP, ms")
    ours, theirs, missed, false = [], [], [], []
    for name, program, published in programs:
        answer = _ours(program)
        claimed, right = answer.result.termination == "optimal", _is_right(program, answer.x, published)
        missed += [name] * (not (claimed and right))
        false += [name] * (claimed and not right)
        times = median_seconds(partial(_ours, program), _direct(program), fewest=1 if answer.result.seconds > 2 else 3)
        # Ours stops at the limit, so PIQP is not charged for going on.
        ours.append(times[0])
        theirs.append(min(times[1], TIME_LIMIT))
        print_row(name, f"{program['q'].size:,}", answer.result.termination, *map(milliseconds, times))
    ratio = _shifted_mean(ours) / _shifted_mean(theirs)
    print(f"\nSolved {len(programs) - len(missed)} of {len(programs)}; missed: {missed}; falsely optimal: {false}")
    print(f"Shifted means: {1000 * _shifted_mean(ours):.1f} and {1000 * _shifted_mean(theirs):.1f} ms, {ratio:.2f}×")

    answers = [(_ours(program, "admm", 3), program, published) for _, program, published in programs]
    claims = [
        _is_right(program, answer.x, value)
        for answer, program, value in answers
        if answer.result.termination == "optimal"
    ]
    print(f"admm, 3 s each: {sum(claims)} solved; falsely optimal: {claims.count(False)}\n")
    return [
        Finding("Quadratic programs, over PIQP alone", ratio, LARGEST_RATIO, is_cost=True),
        Finding("Quadratic programs not solved", len(missed), MOST_MISSES, is_cost=True, unit=""),
        Finding("Quadratic programs falsely optimal", len(false) + claims.count(False), 0, is_cost=True, unit=""),
    ]
