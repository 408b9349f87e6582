"""Netlib's MPS and QPS models at default settings, beside HiGHS called directly."""

import csv
import gzip
import math
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from benchmarks.report import Finding, print_header, print_row
from benchmarks.timing import median_seconds, milliseconds
from proxserve import solve

ACCURACY, LARGEST_RATIO = 1e-6, 2.0


def _highs() -> Any:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    return highs


def _models(folder: Path) -> Iterator[tuple[str, Any, str]]:
    for listing in folder.rglob("optimal.csv"):
        for row in csv.DictReader(listing.read_text().splitlines()):
            if "file" in row:
                text = listing.with_name(row["file"]).read_bytes()
                with TemporaryDirectory() as scratch:  # HiGHS goes by the suffix.
                    (path := Path(scratch, "model.mps")).write_bytes(
                        gzip.decompress(text) if ".gz" in row["file"] else text
                    )
                    (highs := _highs()).readModel(str(path))
                yield row["file"].partition(".")[0], highs.getModel(), row["objective"]


def _request(model: Any) -> dict[str, Any]:
    lp, hessian, size = model.lp_, model.hessian_, model.lp_.num_col_
    vectors = {
        "q": lp.col_cost_,
        "l": lp.row_lower_,
        "u": lp.row_upper_,
        "lower": lp.col_lower_,
        "upper": lp.col_upper_,
    }
    request = {"kind": "quadratic_program", "r": lp.offset_} | {name: np.array(each) for name, each in vectors.items()}
    request["A"] = sparse.csc_array(
        (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (lp.num_row_, size)
    )
    if hessian.dim_:
        request |= {
            "P": sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (size, size)),
            "triangle": "lower",
        }
    return request


def _direct(model: Any) -> None:
    (highs := _highs()).passModel(model)
    highs.run()


def report(folder: Path | None) -> list[Finding]:
    models = list(_models(folder)) if folder else []
    if not models:
        print("No linear programs were found: they are MPS files that an optimal.csv lists.\n")
        return []
    print_header("Model", "Variables", "Ends", "Method", "proxserve, ms", "HiGHS, ms", "Ratio")
    ratios, wrong = [], 0
    for name, model, published in models:
        result = solve(request := _request(model)).result
        if published == "infeasible":
            wrong += result.termination != published
        else:
            wrong += result.termination != "optimal" or not math.isclose(
                result.objective, float(published), rel_tol=ACCURACY
            )
        ours, theirs = median_seconds(partial(solve, request), partial(_direct, model), run=3)
        ratios.append(ours / theirs)
        size = f"{request['q'].size:,}"
        print_row(
            name, size, result.termination, result.method, milliseconds(ours), milliseconds(theirs), f"{ratios[-1]:.1f}"
        )
    return [
        Finding("Netlib's models, over HiGHS alone", statistics.geometric_mean(ratios), LARGEST_RATIO, is_cost=True),
        Finding("Netlib's models not as published", wrong, 0, is_cost=True, unit=""),
    ]
